"""What a solved problem says about given states: the best order, Q, and the regret of an order."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from perish_baselines.solver.backup import tie_margin
from perish_baselines.solver.induction import (
    ERRORS_APART,
    ROUNDING,
    Optimum,
    Settings,
    optimum_at_depth,
)
from perish_baselines.solver.q_table import Asked, KeptQTable, QTable, groups
from perish_baselines.solver.states import check_inventory, check_period, check_signal
from perish_env.errors import NotApplicable
from perish_env.model.arrays import Floats, Ints
from perish_env.single.layout import State

_ENTRIES_AT_ONCE = 2**22  # of Q: 32 MB
# The error bound of an average cost is for one period, and a relative value adds up many.
_PERIODS_TO_MIX = 100

Reader = Callable[[QTable | KeptQTable, Asked], Floats]
"""Gives some costs of n states from a table, shape (n, k)."""


class Tables:
    """A solution's answers for batches of states, in cost units. Rows may be of any periods.

    The best orders come from solving. All else is computed on first use, and kept.
    """

    def __init__(self, optimum: Optimum, settings: Settings) -> None:
        self._optimum = optimum
        self._settings = settings
        self._problem = optimum.space.problem
        self._q_tables: dict[int, QTable | KeptQTable] = {}  # by the depth

    def best_orders(self, state: State) -> Floats:
        """The optimal policy's orders, shape (n,).

        A policy must answer any observation, so this refuses nothing. The inventory must be within
        the layout's bounds. Above the highest position that was solved it orders nothing. An
        impossible signal, or a deeper backlog, counts as the nearest that is in the table.
        """
        fits = self._optimum.space.has_room_for(state.inventory)
        if fits.all():
            return self._look_up_orders(state, self._optimum)
        orders = np.zeros(len(fits))
        orders[fits] = self._look_up_orders(state.rows(fits), self._optimum)
        return orders

    def regrets(self, state: State, orders: Floats) -> Floats:
        """What each order costs beyond the best one, shape (n,): never negative.

        It is exactly 0 for `best_orders`, wherever those are optimal to the solver's accuracy.

        Raises:
            NotApplicable: if a row is no state of the problem, or is too far out to solve.
            PerishError: if an order is not in the action space.
        """
        count = len(state.period)
        placed = self._problem.layout.checked_orders(orders, count)
        regrets = np.empty(count)
        for start in range(0, count, self.batch_size):
            rows = slice(start, start + self.batch_size)
            batch = state.rows(rows)
            cost, least = self._cost_and_least(batch, placed[rows])
            excess = np.maximum(cost - least, 0.0)
            is_chosen = placed[rows] == self.best_orders(batch)
            is_noise = excess <= self._accuracy(least, self._optimum.error)
            regrets[rows] = np.where(is_chosen & is_noise, 0.0, excess)
        return regrets

    @property
    def batch_size(self) -> int:
        """So many rows of `costs` take little memory."""
        return _ENTRIES_AT_ONCE // (self._problem.max_order + 1)

    def costs(self, state: State) -> Floats:
        """Q, the cost to go of each order, shape (n, max_order + 1).

        Raises:
            NotApplicable: if a row is no state of the problem, or is too far out to solve.
        """
        largest = self._problem.layout.largest_order(state.inventory)
        return self._read(state, largest, lambda table, asked: table.costs(asked))

    def least_costs(self, state: State) -> Floats:
        """V, shape (n,). It raises what `costs` does."""
        return self._cost_and_least(state, np.zeros(len(state.period)))[1]

    def _cost_and_least(self, state: State, orders: Floats) -> Floats:
        """Q of one order in each state, and V. Shape (2, n)."""
        placed = np.minimum(orders, self._problem.layout.largest_order(state.inventory))
        return self._read(state, placed, lambda table, asked: table.cost_and_least(asked)).T

    def _read(self, state: State, orders: Floats, read: Reader) -> Floats:
        """Check some states, and read their costs from a table that holds what `orders` lead to."""
        problem = self._problem
        check_period(problem, state.period)
        check_inventory(problem, state.inventory)
        period = state.period % len(self._optimum.orders)
        check_signal(problem, state.signal, self._signal_shapes[period] - 1)
        signal = self._signal_numbers(state.signal, period)
        return self._read_checked(Asked(state.inventory, signal, period, orders), read)

    def _read_checked(self, asked: Asked, read: Reader) -> Floats:
        """Cutting the states off at a depth gives those near that depth the wrong costs.

        So a row gets its costs from the first depth that agrees with half that depth, which is the
        test that solving applied to the start alone. No row's answer depends on the other rows.
        """
        space = self._optimum.space
        if space.is_whole or not len(asked.period):
            return read(self._q_table(space.depth), asked)

        layout = self._problem.layout
        needed = layout.backlog(asked.inventory)
        what = "backlog"
        if layout.keeps:
            needed = np.maximum(needed, layout.position(asked.inventory) + asked.order)
            what = "backlog or position" if self._problem.backlog else "position"
        settled_rows, settled_costs = [], []
        pending = np.ones(len(needed), bool)
        depth = space.depth // 2
        while pending.any():
            rows = np.flatnonzero(pending & (needed <= depth))
            if len(rows):
                try:
                    deep_table = self._q_table(2 * depth)
                    shallow_table = self._q_table(depth)
                except NotApplicable as reason:
                    cause = f"the value of a {what} of {needed[rows].max():g} is out of reach"
                    fix = f"ask about a smaller {what}"
                    raise NotApplicable(f"{cause} ({reason.cause})", fix) from None
                deep = read(deep_table, asked.rows(rows))
                difference = np.abs(deep - read(shallow_table, asked.rows(rows)))
                error = max(deep_table.optimum.error, shallow_table.optimum.error)
                agrees = (difference <= self._accuracy(deep, error)).all(axis=1)
                settled_rows.append(rows[agrees])
                settled_costs.append(deep[agrees])
                pending[rows[agrees]] = False
            depth *= 2
        return np.concatenate(settled_costs)[np.argsort(np.concatenate(settled_rows))]

    def _q_table(self, depth: int) -> QTable | KeptQTable:
        if depth not in self._q_tables:
            optimum = self._optimum
            if depth != optimum.space.depth:
                optimum = optimum_at_depth(self._problem, depth, self._settings)
            kind = KeptQTable if self._problem.layout.keeps else QTable
            self._q_tables[depth] = kind(optimum, self._settings.max_bytes)
        return self._q_tables[depth]

    def _accuracy(self, costs: Floats, error: float) -> Floats:
        """How far apart two computations of `costs` may be, given the solver's error bound."""
        problem = self._problem
        if problem.horizon is None and problem.discount == 1:
            error *= _PERIODS_TO_MIX
        rounding = ROUNDING * (1 + abs(self._optimum.cost) + np.abs(costs))
        return ERRORS_APART * error + tie_margin(problem) + rounding

    def _look_up_orders(self, state: State, optimum: Optimum) -> Floats:
        tables = optimum.orders
        period = state.period % len(tables)
        inventory = optimum.space.find(state.inventory)
        signal = self._signal_numbers(state.signal, period)
        orders = np.empty(len(period))
        for number, rows in groups(period):
            orders[rows] = tables[number][inventory[rows], signal[rows]]
        return orders

    @cached_property
    def _signal_shapes(self) -> Ints:
        """How many values each entry of the signal can take, shape (periods, entries)."""
        periods = range(len(self._optimum.orders))
        return np.array([self._problem.process.signal_shape(each) for each in periods], np.int64)

    def _signal_numbers(self, signal: Floats, period: Ints) -> Ints:
        """Number the signals row-major. `np.ravel_multi_index` would take only 32 or 64 entries."""
        digits = np.maximum(signal.astype(np.int64), 0)
        numbers = np.zeros(len(signal), np.int64)
        for entry, sizes in enumerate(self._signal_shapes.T):
            size = sizes[period]
            numbers = numbers * size + np.minimum(digits[:, entry], size - 1)
        return numbers
