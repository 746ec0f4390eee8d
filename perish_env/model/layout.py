"""The state of an episode, its observation, and the spaces of any model.

observation = | inventory | signal | cycle_day | horizon_left |
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from perish_env.errors import PerishError
from perish_env.model.arrays import Array, ArrayLike, Bools, Floats, Ints, Observations
from perish_env.model.compiled import lean_kernel

Bounds = Mapping[str, tuple[float, float]]
"""Columns by name, each with its lowest and its highest value."""

LARGEST_SHOWN = 2.0**24
"""An observation shows no more of a backlog, or of stock that keeps. float32 is exact up to it."""


class State(NamedTuple):
    """The states of n episodes at the start of a period."""

    inventory: Floats  # (n, inventory_size)
    signal: Floats  # (n, signal_size): what is known about the coming demand
    period: Ints  # (n,), from 0; in a continuing task only its place in the cycle matters

    def rows(self, chosen: slice | Array) -> "State":
        """The states that a slice, a mask or an array of indices picks."""
        return State(self.inventory[chosen], self.signal[chosen], self.period[chosen])


class ModelLayout:
    """The meaning and the bounds of each column of an observation. Each model has a subclass.

    Attributes:
        horizon: the periods in an episode, or None.
        cycle: the periods after which demand's distribution repeats.
        continuous: whether quantities are fractional.
        keeps: whether the stock never outdates.
        order_shape: () if an order is one number, and otherwise (products,).
        max_order: the largest order, of that shape.
        order_life: the periods after its own in which an order can still be used. For stock that
            keeps, it is one more than the lead time: a later order could serve all the rest.
        backlog_column: the column of the units that are owed, or None if sales are lost.
        initial_inventory: where an episode starts, shape (inventory_size,).
        inventory_size: the columns that the transition changes.
        signal_size: the columns of the signal.
        names, low, high: each column's name and bounds.
    """

    horizon: int | None
    cycle: int
    continuous: bool = False
    keeps: bool = False
    order_shape: tuple[int, ...] = ()
    max_order: int | Ints
    order_life: int
    backlog_column: int | None = None
    initial_inventory: Floats

    def _set_columns(self, inventory: Bounds, signal: Bounds) -> None:
        self.inventory_size = len(inventory)
        self.signal_size = len(signal)
        columns = [
            *inventory.items(),
            *signal.items(),
            ("cycle_day", (0.0, max(self.cycle - 1.0, 1.0))),
            ("horizon_left", (0.0, 1.0)),
        ]
        self.names = tuple(name for name, _ in columns)
        self.low = np.array([low for _, (low, _) in columns], np.float32)
        self.high = np.array([high for _, (_, high) in columns], np.float32)

    def action_space(self) -> spaces.Space[Any]:
        raise NotImplementedError

    def checked_orders(self, actions: ArrayLike, count: int) -> Floats:
        """Check a batch of actions and return them as floats, shape (count, *order_shape)."""
        raise NotImplementedError

    def largest_order(self, inventory: Floats) -> Floats:
        """The largest order that would not be cut, shape (n, *order_shape)."""
        raise NotImplementedError

    def action_masks(self, inventory: Floats) -> Bools:
        """Which whole orders would not be cut, in a row for each inventory, for MaskablePPO."""
        raise NotImplementedError

    def checked_inventory(self, stock: ArrayLike, name: str) -> Floats:
        """The inventory that a user's `stock` stands for. `name` is what an error calls it."""
        raise NotImplementedError

    def observation_space(self) -> spaces.Space[Any]:
        return spaces.Box(self.low, self.high)

    def interface(self) -> dict[str, Any]:
        """What fixes the meaning of an observation and an action, as JSON data."""
        return {
            "observation": list(self.names),
            "cycle": self.cycle,
            "horizon": self.horizon,
            "continuous": self.continuous,
            "max_order": np.asarray(self.max_order).tolist(),
        }

    def check_interface(self, made_for: Mapping[str, Any], who: str) -> None:
        """Refuse a policy that was made for another `interface`. A smaller `max_order` is safe."""
        for aspect, found in self.interface().items():
            needed = made_for[aspect]
            is_safe = aspect == "max_order" and _is_within(needed, found)
            if needed != found and not is_safe:
                raise PerishError(
                    f"{who} was made for another observation or action: it needs "
                    f"{aspect}={needed}, and this problem has {found}",
                    "make or train one for this problem",
                )

    def starting_inventory(self, options: Mapping[str, Any] | None) -> Floats:
        """The inventory that `reset(options=options)` starts from."""
        for name in options or {}:
            if name != "initial_stock" and not str(name).startswith("minari"):
                raise PerishError(f"unknown reset option {name!r}", "the option is 'initial_stock'")
        if not options or options.get("initial_stock") is None:
            return self.initial_inventory
        return self.checked_inventory(options["initial_stock"], "initial_stock")

    def observe(self, state: State) -> Observations:
        """The observation of each state. A hidden entry after the signal is left out."""
        inventory, signal, period = state
        observations = np.empty((len(inventory), len(self.names)), np.float32)
        _observe(inventory, signal, period, self.cycle, self.horizon or 0, observations)
        return observations

    def as_batch(self, observation: ArrayLike) -> Array:
        """Check one observation or several, and return them with shape (n, columns)."""
        given = np.asarray(observation)
        if given.dtype.kind not in "iuf" or given.shape[-1:] != self.low.shape:
            raise PerishError(
                f"an observation of shape {given.shape} does not fit this problem",
                f"give the {len(self.names)} entries {', '.join(self.names)}",
            )
        if np.isnan(given).any():
            raise PerishError("the observation holds NaN", "give numbers")
        return given.reshape(-1, len(self.names))

    def state_of(self, observations: Array) -> State:
        """Take apart a batch of observations, each first moved to the nearest valid one."""
        values = np.clip(observations, self.low, self.high).astype(float)
        inventory = values[:, : self.inventory_size]
        signal = values[:, self.inventory_size : -2]
        cycle_day, horizon_left = values[:, -2], values[:, -1]
        if self.horizon is None:
            period = np.rint(cycle_day) % self.cycle
        else:
            period = np.minimum(np.rint(self.horizon * (1 - horizon_left)), self.horizon - 1)
        inventory = inventory.copy() if self.continuous else np.rint(inventory)
        return State(inventory, signal.copy(), period.astype(np.int64))


def _is_within(orders: ArrayLike, limits: ArrayLike) -> bool:
    return np.shape(orders) == np.shape(limits) and bool(np.less_equal(orders, limits).all())


@lean_kernel
def _observe(
    inventory: Floats,
    signal: Floats,
    period: Ints,
    cycle: int,
    horizon: int,
    observations: Observations,
) -> None:
    rows, inventory_size = inventory.shape
    clock = observations.shape[1] - 2  # the column of `cycle_day`
    signal_size = clock - inventory_size
    for column in range(inventory_size):
        for row in range(rows):
            observations[row, column] = min(inventory[row, column], LARGEST_SHOWN)
    for column in range(signal_size):
        for row in range(rows):
            observations[row, inventory_size + column] = signal[row, column]

    # Rows are mostly in the same period, and division is slow, so the clock is reused.
    clock_period = -1
    cycle_day = 0.0
    horizon_left = 1.0
    for row in range(rows):
        if period[row] != clock_period:
            clock_period = period[row]
            cycle_day = float(clock_period % cycle)
            if horizon:
                horizon_left = (horizon - clock_period) / horizon
        observations[row, clock] = cycle_day
        observations[row, clock + 1] = horizon_left
