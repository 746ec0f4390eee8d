"""What a solved problem says about given states: the best order, Q, and the regret of an order."""

from functools import cached_property

import numpy as np

from perish_baselines.solver.backup import tie_margin
from perish_baselines.solver.induction import (
    ERRORS_APART,
    ROUNDING,
    Optimum,
    Settings,
    depths_to_try,
    optimum_at_depth,
)
from perish_baselines.solver.q_table import KeptQTable, QTable, groups
from perish_baselines.solver.states import check_inventory, check_period, check_signal
from perish_env.errors import NotApplicable
from perish_env.model.arrays import Floats, Ints
from perish_env.single.layout import State

_ENTRIES_AT_ONCE = 2**22  # of Q: 32 MB
# The error bound of an average cost is for one period, and a relative value adds up many.
_PERIODS_TO_MIX = 100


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
            NotApplicable: if a row is no state of the problem, or its backlog is too deep to solve.
            PerishError: if an order is not in the action space.
        """
        count = len(state.period)
        placed = self._problem.layout.checked_orders(orders, count).astype(np.int64)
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
            NotApplicable: if a row is no state of the problem, or its backlog is too deep to solve.
        """
        signal, period = self._checked(state)
        space = self._optimum.space
        if space.is_whole:
            return self._q_table(space.depth).costs(state.inventory, signal, period)
        return self._costs_at_enough_depth(state.inventory, signal, period)

    def least_costs(self, state: State) -> Floats:
        """V, shape (n,). It raises what `costs` does."""
        return self.costs(state).min(axis=1)

    def _cost_and_least(self, state: State, orders: Ints) -> tuple[Floats, Floats]:
        """Q of one order in each state, and V."""
        costs = self.costs(state)
        return costs[np.arange(len(costs)), orders], costs.min(axis=1)

    def _checked(self, state: State) -> tuple[Ints, Ints]:
        """Refuse what is no state. Return each signal's number, and each period's table."""
        problem = self._problem
        check_period(problem, state.period)
        check_inventory(problem, state.inventory)
        period = state.period % len(self._optimum.orders)
        check_signal(problem, state.signal, self._signal_shapes[period] - 1)
        return self._signal_numbers(state.signal, period), period

    def _costs_at_enough_depth(self, inventory: Floats, signal: Ints, period: Ints) -> Floats:
        """Cutting the states off at a depth gives those near that depth the wrong costs.

        So a row gets its costs from the first depth that agrees with half that depth, which is the
        test that solving applied to the start alone. No row's answer depends on the other rows.
        """
        layout = self._problem.layout
        needed = layout.backlog(inventory)
        what = "backlog"
        if layout.keeps:
            highest = layout.position(inventory) + layout.largest_order(inventory)
            needed = np.maximum(needed, highest)
            what = "backlog or position" if self._problem.backlog else "position"
        costs = np.empty((len(needed), layout.max_order + 1))
        pending = np.ones(len(needed), bool)
        tries = np.zeros(len(needed), np.int64)
        depth = self._optimum.space.depth // 2
        while pending.any():
            rows = np.flatnonzero(pending & (needed <= depth))
            if len(rows):
                too_deep = f"the value of a {what} of {needed[rows].max():g} is out of reach"
                if tries[rows].max() == depths_to_try(self._problem):
                    fix = "raise max_order" if self._problem.backlog else "give a max_position"
                    raise NotApplicable(f"{too_deep}: it is never cleared", fix)
                try:
                    deep_table = self._q_table(2 * depth)
                    shallow_table = self._q_table(depth)
                except NotApplicable as reason:
                    raise NotApplicable(too_deep, f"ask about a smaller {what}") from reason
                asked = (inventory[rows], signal[rows], period[rows])
                deep = deep_table.costs(*asked)
                difference = np.abs(deep - shallow_table.costs(*asked))
                error = max(deep_table.optimum.error, shallow_table.optimum.error)
                agrees = (difference <= self._accuracy(deep, error)).all(axis=1)
                costs[rows[agrees]] = deep[agrees]
                pending[rows[agrees]] = False
                tries[rows] += 1
            depth *= 2
        return costs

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
