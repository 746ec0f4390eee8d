"""One period of one episode, in JAX.

This restates `single/transition.py`, whose docstring has the steps and the names. So `env.SUPPORT`
lists the features that it knows, and tests/perish_env/jax/test_env.py ties the two together.
Options are read while the program is traced, so each problem compiles only its own steps.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp

from perish_env.single.problem import Problem

_UNROLLED = 8  # ages. A longer shelf is a compiled loop, or compiling would take quadratic time.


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
    def __call__(self, delivery: jax.Array) -> jax.Array:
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
    stock = inventory[: layout.ages]
    on_order = inventory[layout.ages : layout.unit_columns]

    # 1. Place the order.
    if problem.max_position is not None:
        room = float(min(problem.max_position, 1e30)) - _total(inventory[: layout.unit_columns])
        order = _lesser(order, jnp.where(room < 0, zero, room))

    # 2. Take the delivery.
    pipeline = jnp.append(on_order, order)
    delivery, on_order = pipeline[0], pipeline[1:]
    if arrivals is None:
        shelf = jnp.append(delivery, stock)
    else:
        shelf = jnp.append(zero, stock) + arrivals(delivery)

    # 3. Serve demand.
    wanted = demands[0] + inventory[-1] if problem.backlog else demands[0]
    shelf, unmet = _issue(shelf, wanted, newest_first=problem.issuing == "lifo")
    if len(demands) == 2:
        shelf, also_unmet = _issue(shelf, demands[1], newest_first=True)
        unmet += also_unmet

    # 4. Age the stock, and charge the period.
    held = _total(shelf)
    stock, outdated = (held, zero) if layout.keeps else (shelf[:-1], shelf[-1])
    units = jnp.append(stock, on_order)
    owed = [unmet] if problem.backlog else []
    cost = costs.order_cost * order + costs.fixed_order_cost * (order > 0)
    cost += costs.shortage_cost * unmet + costs.holding_cost * held
    cost += costs.outdating_cost * outdated
    position = _total(units) - sum(owed, zero)
    cost -= jnp.where(is_last, problem.discount * costs.order_cost * position, 0.0)

    flows = {"ordered": order, "demand": sum(demands, zero), "shortage": unmet}
    flows |= {"outdated": outdated, "held": held, "cost": cost}
    return Played(jnp.hstack([units, *owed], dtype=inventory.dtype), flows)


def _issue(shelf: jax.Array, wanted: jax.Array, newest_first: bool) -> tuple[jax.Array, jax.Array]:
    """What is left of each age, and what is unmet."""

    def serve(wanted: jax.Array, units: jax.Array) -> tuple[jax.Array, jax.Array]:
        taken = _lesser(wanted, units)
        return wanted - taken, units - taken

    unmet, left = jax.lax.scan(serve, wanted, shelf, reverse=not newest_first, unroll=_UNROLLED)
    return left, unmet


def _total(units: jax.Array) -> jax.Array:
    """The sum from first to last. `jnp.sum` leaves the order, and so the rounding, to XLA."""
    zero = jnp.zeros((), units.dtype)
    if not len(units):  # `scan` refuses this under `jax.disable_jit`
        return zero
    return jax.lax.scan(lambda total, each: (total + each, None), zero, units, unroll=_UNROLLED)[0]


def _lesser(first: jax.Array, second: jax.Array) -> jax.Array:
    """`jnp.minimum`, but at a tie the whole gradient goes to the first."""
    return jnp.where(second < first, second, first)
