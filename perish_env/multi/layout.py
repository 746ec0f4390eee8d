"""The columns of several products' state and observation, and the spaces that they live in.

    observation = | first product | second product | ... | cycle_day | horizon_left |

Each product has the columns that it would have alone: its stock of ages 1 to K-1, youngest first,
and then its units on order, with those due today first.
"""

from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from perish_env.errors import PerishError
from perish_env.model import ModelLayout
from perish_env.model.arrays import ArrayLike, Bools, Floats, Ints
from perish_env.model.compiled import lean_kernel


class Dimensions(Protocol):
    """The fields of a `MultiProblem` that decide its layout."""

    products: tuple[str, ...]
    lifetime: tuple[int, ...]
    lead_time: tuple[int, ...]
    max_order: tuple[int, ...]
    shelf_life: tuple[tuple[float, ...], ...]
    horizon: int | None


class MultiLayout(ModelLayout):
    """The layout of a `MultiProblem`. It has the attributes of `ModelLayout`, and these.

    Attributes:
        products: their names.
        columns: each product's columns of the inventory.
    """

    max_order: Ints

    def __init__(self, problem: Dimensions, cycle: int) -> None:
        self.products = problem.products
        self.horizon = problem.horizon
        self.cycle = cycle
        self.order_shape = (len(problem.products),)
        self.max_order = np.array(problem.max_order, np.int64)

        bounds: dict[str, tuple[float, float]] = {}
        self.columns: list[slice] = []
        for product, name in enumerate(problem.products):
            first = len(bounds)
            largest = float(problem.max_order[product])
            for age in range(1, problem.lifetime[product]):
                # With a random life, each delivery can add to any age.
                deliveries = age if problem.shelf_life[product] else 1
                bounds[f"stock_age_{age}[{name}]"] = (0.0, deliveries * largest)
            for due in range(problem.lead_time[product]):
                bounds[f"on_order_{due}[{name}]"] = (0.0, largest)
            self.columns.append(slice(first, len(bounds)))
        self._set_columns(bounds, {})
        self.order_life = max(each.stop - each.start for each in self.columns)
        self.initial_inventory = np.zeros(self.inventory_size)

        self._owners = np.zeros((self.inventory_size, len(self.products)))
        for product, columns in enumerate(self.columns):
            self._owners[columns, product] = 1.0

    def action_space(self) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(self.max_order + 1)

    def position(self, inventory: Floats) -> Floats:
        """Each product's stock plus its units on order, shape (n, products)."""
        return inventory @ self._owners

    def largest_order(self, inventory: Floats) -> Floats:
        return np.tile(self.max_order.astype(float), (len(inventory), 1))

    def action_masks(self, inventory: Floats) -> Bools:
        """No order is ever cut. The masks of all products lie end to end in each row."""
        return np.ones((len(inventory), int((self.max_order + 1).sum())), bool)

    def checked_inventory(self, stock: ArrayLike, name: str) -> Floats:
        """`stock` has the inventory's own columns, which begin the observation."""
        fix = f"give {self.inventory_size} whole numbers, as the observation begins"
        try:
            inventory = np.array(stock, dtype=float)
        except (TypeError, ValueError):
            raise PerishError(f"{name}={stock!r:.80} is not a stock", fix) from None
        if inventory.shape != (self.inventory_size,) or (inventory != np.floor(inventory)).any():
            raise PerishError(f"{name}={stock!r:.80} is not a stock", fix)
        if (inventory < 0).any() or (inventory > self.high[: self.inventory_size]).any():
            cause = f"{name}={stock!r:.80} is outside the observation space"
            raise PerishError(cause, "give less, or raise max_order")
        return inventory

    def checked_orders(self, actions: ArrayLike, count: int) -> Floats:
        return self._checked(actions, (count, len(self.products)))

    def checked_order(self, action: ArrayLike) -> Floats:
        """Check the action of a single env, and return it as floats, shape (products,)."""
        return self._checked(action, self.order_shape)

    def _checked(self, actions: ArrayLike, shape: tuple[int, ...]) -> Floats:
        try:
            given = np.asarray(actions)
        except ValueError:  # rows of different lengths
            given = np.empty(0)
        if given.dtype.kind not in "iuf" or given.shape != shape:
            in_each = f", in each of {shape[0]} rows" if len(shape) > 1 else ""
            raise PerishError(
                f"action={actions!r:.80} does not fit the action space",
                f"give an order for each of the {len(self.products)} products{in_each}",
            )
        orders = given.astype(float, order="C")
        wrong = _first_invalid(orders, self.max_order)
        if wrong >= 0:
            product = wrong % len(self.products)
            raise PerishError(
                f"an order of {orders.flat[wrong]:g} for {self.products[product]!r} is outside "
                "the action space",
                f"order a whole number from 0 to its max_order of {self.max_order[product]}",
            )
        return orders


@lean_kernel
def _first_invalid(orders: Floats, max_order: Ints) -> int:
    """The flat index of the first order that is not in the action space, or -1."""
    product = 0
    for place, order in enumerate(orders.flat):
        if not (0 <= order <= max_order[product] and order == np.floor(order)):
            return place
        product = product + 1 if product + 1 < len(max_order) else 0
    return -1
