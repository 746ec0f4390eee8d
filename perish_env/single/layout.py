"""The columns of one product's state and observation, and the spaces that they live in.

    observation = | stock by age | on order | backlog | signal | cycle_day | horizon_left |
                  |<----------- inventory ----------->|

Stock is of ages 1 to K-1, youngest first, or is one column if it keeps. Units on order come with
those due today first. The backlog has a column only if the problem has one.
"""

from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from perish_env.demand import DemandProcess
from perish_env.errors import PerishError
from perish_env.model.arrays import Array, ArrayLike, Bools, Floats
from perish_env.model.compiled import lean_kernel
from perish_env.model.layout import LARGEST_SHOWN, ModelLayout, State

__all__ = ["Layout", "State", "checked_orders"]


class Dimensions(Protocol):
    """The fields of a `Problem` that decide its layout."""

    lifetime: int | None
    lead_time: int
    horizon: int | None
    backlog: bool
    continuous: bool
    max_order: int
    max_position: int | None
    initial_stock: tuple[float, ...]
    shelf_life: Any


class Layout(ModelLayout):
    """The layout of a `Problem`. It has the attributes of `ModelLayout`, and these.

    Attributes:
        ages: the columns of stock, which is the lifetime less 1, or 1 if it keeps.
        unit_columns: the columns that count units: the stock, then the units on order.
        has_unbounded_stock: whether the stock keeps, and no `max_position` limits it.
        largest_delivery: the most that can arrive in one period.
    """

    max_order: int

    def __init__(self, problem: Dimensions, process: DemandProcess) -> None:
        self.horizon = problem.horizon
        self.cycle = process.cycle
        self.continuous = problem.continuous
        self.max_order = problem.max_order
        self.max_position = problem.max_position or np.inf
        self.lead_time = problem.lead_time

        self.keeps = problem.lifetime is None
        self.has_unbounded_stock = self.keeps and problem.max_position is None
        self.ages = 1 if problem.lifetime is None else problem.lifetime - 1
        self.unit_columns = self.ages + self.lead_time
        self.backlog_column = self.unit_columns if problem.backlog else None
        self.inventory_size = self.unit_columns + (1 if problem.backlog else 0)
        self.order_life = self.unit_columns

        self.initial_inventory = self._inventory_of(problem.initial_stock, "initial_stock")
        on_order = self.initial_inventory[self.ages : self.unit_columns]
        self.largest_delivery = int(np.ceil(on_order.max(initial=self.max_order)))

        inventory_bounds = self._inventory_bounds(random_life=problem.shelf_life is not None)
        self._set_columns(inventory_bounds, process.signal_bounds)

    def _inventory_bounds(self, random_life: bool) -> dict[str, tuple[float, float]]:
        most_in_stock = {"stock": LARGEST_SHOWN} if self.keeps else self._most_by_age(random_life)
        bounds = {name: (0.0, min(most, self.max_position)) for name, most in most_in_stock.items()}
        for due in range(self.lead_time):
            bounds[f"on_order_{due}"] = (0.0, min(self.largest_delivery, self.max_position))
        if self.backlog_column is not None:
            bounds["backlog"] = (0.0, LARGEST_SHOWN)
        return bounds

    def _most_by_age(self, random_life: bool) -> dict[str, float]:
        by_age = {}
        most = 0.0
        for age in range(self.ages):
            if age == 0 or random_life:  # with a random life, a delivery can add to any age
                most += self.largest_delivery
            most = max(most, np.ceil(self.initial_inventory[age]))
            by_age[f"stock_age_{age + 1}"] = most
        return by_age

    def action_space(self) -> spaces.Space[Any]:
        if self.continuous:
            return spaces.Box(0.0, float(self.max_order), (1,), np.float32)
        return spaces.Discrete(self.max_order + 1)

    def checked_inventory(self, stock: ArrayLike, name: str) -> Floats:
        """The inventory for a list in the order of `initial_stock`, within the observation space.

        `name` is what an error calls the list.
        """
        inventory = self._inventory_of(stock, name)
        if (inventory > self.high[: self.inventory_size]).any():
            raise PerishError(
                f"{_as_typed(name, stock)} is outside the observation space",
                "make it the problem's own initial_stock, or raise max_order",
            )
        return inventory

    def _inventory_of(self, stock: ArrayLike, name: str) -> Floats:
        """`stock` runs from the latest order to the oldest units. The orders may be left out."""
        given = _as_typed(name, stock)
        try:
            units = np.array(stock, dtype=float)
        except (TypeError, ValueError):
            raise PerishError(f"{given} is not a stock", "give a list of numbers") from None
        if units.ndim != 1 or len(units) not in (0, self.ages, self.unit_columns):
            fix = f"give {self.ages} numbers (lifetime - 1)"
            if self.keeps:
                fix = "give 1 number, the stock"
            if not self.unit_columns:
                fix = "leave it out, because with a lifetime of 1 nothing is left from yesterday"
            if self.lead_time:
                fix += f", or {self.unit_columns} with the units on order first"
            raise PerishError(f"{given} has the wrong length", fix)
        is_whole = (units == np.floor(units)).all()
        if not (units >= 0).all() or not (is_whole or self.continuous):
            fix = f"give {_kind_of_number(self.continuous)}s from 0"
            raise PerishError(f"{given} is not a stock", fix)
        if units.sum() > self.max_position:
            cause = f"{given} is more than max_position={self.max_position}"
            raise PerishError(cause, "lower the one, or raise the other")
        orders = max(len(units) - self.ages, 0)
        inventory = np.zeros(self.inventory_size)
        inventory[: len(units)] = np.append(units[orders:], units[:orders][::-1])
        return inventory

    def backlog(self, inventory: Floats) -> Floats:
        """The units owed, shape (n,). They are 0 where sales are lost."""
        if self.backlog_column is None:
            return np.zeros(len(inventory))
        return inventory[:, self.backlog_column]

    def position(self, inventory: Floats) -> Floats:
        """The inventory position, shape (n,): stock plus units on order, less the backlog."""
        signs = np.zeros(self.inventory_size)
        signs[: self.unit_columns] = 1.0
        if self.backlog_column is not None:
            signs[self.backlog_column] = -1.0
        return inventory @ signs

    def pooled(self, inventory: Array) -> Array:
        """Inventories with the same future, in which today's delivery is in stock if that keeps."""
        if not (self.keeps and self.lead_time):
            return inventory
        pooled = inventory.copy()
        pooled[:, 0] += inventory[:, 1]
        pooled[:, 1] = 0
        return pooled

    def largest_order(self, inventory: Floats) -> Floats:
        """The largest order that would not be cut, shape (n,)."""
        return np.clip(self.max_position - self.position(inventory), 0, self.max_order)

    def action_masks(self, inventory: Floats) -> Bools:
        """Which whole orders would not be cut, shape (n, max_order + 1)."""
        return np.arange(self.max_order + 1) <= self.largest_order(inventory)[:, None]

    def checked_orders(self, actions: ArrayLike, count: int) -> Floats:
        return checked_orders(actions, count, self.max_order, self.continuous)


def checked_orders(actions: ArrayLike, count: int, max_order: int, continuous: bool) -> Floats:
    """Check a batch of actions for one product, and return them as floats, shape (count,)."""
    given = np.asarray(actions)
    if given.dtype.kind not in "iuf" or given.shape not in ((count,), (count, 1)):
        raise PerishError(
            f"action={actions!r:.80} does not fit the action space",
            f"give {count} number(s), one for each env",
        )
    orders = given.astype(float).ravel()
    if _count_invalid(orders, max_order, continuous):
        wrong = next(
            order for order in orders[:, None] if _count_invalid(order, max_order, continuous)
        )
        raise PerishError(
            f"action={wrong.item():g} is outside the action space",
            f"order a {_kind_of_number(continuous)} from 0 to max_order={max_order}",
        )
    return orders


def _kind_of_number(continuous: bool) -> str:
    return "number" if continuous else "whole number"


@lean_kernel
def _count_invalid(orders: Floats, max_order: int, continuous: bool) -> int:
    """How many orders are not in the action space. It has no branch, so it is vectorised."""
    invalid = 0
    for row in range(len(orders)):
        order = orders[row]
        in_range = (order >= 0) & (order <= max_order)
        valid = in_range & (continuous | (order == np.floor(order)))
        invalid += not valid
    return invalid


def _as_typed(name: str, stock: object) -> str:
    """A stock as its giver would type it. `name` is a keyword, or a flag of the command line."""
    if name.startswith("--") and isinstance(stock, list):
        return f"{name} {','.join(f'{units:g}' for units in stock):.80}"
    return f"{name}={stock!r:.80}"
