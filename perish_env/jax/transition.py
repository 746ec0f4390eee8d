"""One period of one episode, in JAX.

This restates `single/transition.py`, whose docstring has the steps and the names. So `env.SUPPORT`
lists the features that it knows, and tests/perish_env/jax/test_env.py ties the two together.
Options are read while the program is traced, so each problem compiles only its own steps.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp

from perish_env.single.problem import Problem


class UnitCosts(Protocol):
    """The costs of `Params`. They may be traced."""

    @property
    def order_cost(self) -> float: ...
    @property
    def fixed_order_cost(self) -> float: ...
    @property
    def shortage_cost(self) -> float: ...
    @property
    def holding_cost(self) -> float: ...
    @property
    def outdating_cost(self) -> float: ...


class Arrivals(Protocol):
    def __call__(self, delivery: jax.Array) -> list[jax.Array]:
        """The units of a delivery at each age."""


class Played(NamedTuple):
    inventory: jax.Array  # tomorrow's
    flows: dict[str, jax.Array]  # by the names of an env's `info`


def play_period(
    problem: Problem,
    costs: UnitCosts,
    inventory: jax.Array,
    order: jax.Array,
    demands: list[jax.Array],
    is_last: jax.Array | bool,
    arrivals: Arrivals | None = None,
) -> Played:
    """Play one period.

    Args:
        problem: gives the options.
        costs: take the place of the problem's own.
        inventory: shape (inventory_size,).
        order: from 0 to `max_order`.
        demands: one for each stream.
        is_last: whether the horizon ends with this period.
        arrivals: None if every unit arrives fresh.
    """
    layout = problem.layout
    zero = jnp.zeros((), inventory.dtype)
    stock = list(inventory[: layout.ages])
    on_order = list(inventory[layout.ages : layout.unit_columns])

    # 1. Place the order.
    if problem.max_position is not None:
        room = float(min(problem.max_position, 1e30)) - sum(stock + on_order, zero)
        order = _lesser(order, jnp.where(room < 0, zero, room))

    # 2. Take the delivery.
    delivery, *on_order = [*on_order, order]
    shelf = [delivery, *stock]
    if arrivals is not None:
        shelf = [old + new for old, new in zip([zero, *stock], arrivals(delivery))]

    # 3. Serve demand.
    wanted = demands[0] + inventory[-1] if problem.backlog else demands[0]
    shelf, unmet = _issue(shelf, wanted, newest_first=problem.issuing == "lifo")
    if len(demands) == 2:
        shelf, also_unmet = _issue(shelf, demands[1], newest_first=True)
        unmet += also_unmet

    # 4. Age the stock, and charge the period.
    held = sum(shelf, zero)
    *stock, outdated = [held, zero] if layout.keeps else shelf
    owed = [unmet] if problem.backlog else []
    cost = costs.order_cost * order + costs.fixed_order_cost * (order > 0)
    cost += costs.shortage_cost * unmet + costs.holding_cost * held
    cost += costs.outdating_cost * outdated
    position = sum(stock + on_order, zero) - sum(owed, zero)
    cost -= jnp.where(is_last, problem.discount * costs.order_cost * position, 0.0)

    flows = {"ordered": order, "demand": sum(demands, zero), "shortage": unmet}
    flows |= {"outdated": outdated, "held": held, "cost": cost}
    return Played(jnp.array(stock + on_order + owed, inventory.dtype), flows)


def _issue(
    shelf: list[jax.Array], wanted: jax.Array, newest_first: bool
) -> tuple[list[jax.Array], jax.Array]:
    """What is left of each age, and what is unmet."""
    left = list(shelf)
    for age in range(len(shelf)) if newest_first else reversed(range(len(shelf))):
        taken = _lesser(wanted, shelf[age])
        left[age] = shelf[age] - taken
        wanted = wanted - taken
    return left, wanted


def _lesser(first: jax.Array, second: jax.Array) -> jax.Array:
    """`jnp.minimum`, but at a tie the whole gradient goes to the first."""
    return jnp.where(second < first, second, first)
