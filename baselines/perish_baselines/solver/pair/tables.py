"""The optimum of two products, and what it says about given states."""

from typing import NamedTuple

import numpy as np

from perish_baselines.reporting import task
from perish_baselines.solver.convergence import fixed_point
from perish_baselines.solver.induction import Settings
from perish_baselines.solver.pair.backup import Backup
from perish_baselines.solver.pair.limits import check_solvable
from perish_baselines.solver.pair.sales import sales_in
from perish_baselines.solver.pair.shelves import Numbering
from perish_baselines.solver.q_table import groups
from perish_baselines.solver.states import check_inventory, check_period
from perish_env import MultiProblem
from perish_env.model.arrays import Array, Floats, Ints
from perish_env.single.layout import State

_ENTRIES_AT_ONCE = 2**20  # of Q


class _Solved(NamedTuple):
    """One period of the horizon, or of the demand's cycle."""

    backup: Backup
    continuation: Floats
    orders: Array  # as in `Decisions`


class PairTables:
    """Solves a problem of two products, and then has the methods of `Tables`.

    Attributes:
        cost, error: as in `Solution`.
    """

    def __init__(self, problem: MultiProblem, settings: Settings) -> None:
        check_solvable(problem, settings.max_bytes)
        self._problem = problem
        self._numberings = Numbering(problem, 0), Numbering(problem, 1)
        periods = problem.horizon or problem.layout.cycle
        distinct = [
            Backup(problem, self._numberings, sales_in(problem, period))
            for period in range(min(periods, problem.demands.distinct_periods))
        ]
        backups = [distinct[period % len(distinct)] for period in range(periods)]
        if problem.horizon is None:
            values = self._iterate(backups, settings)
        else:
            values = self._salvage_values()

        is_average = problem.horizon is None and problem.discount == 1
        self._periods: list[_Solved] = []
        with task("Solving") as report:
            for backup in reversed(backups):
                if is_average:
                    values -= self.cost  # a period counts by its excess over the average
                continuation = backup.continuation(values)
                values, orders = backup.decide(continuation)
                self._periods.append(_Solved(backup, continuation, orders))
                report(len(self._periods) / periods)
        self._periods.reverse()
        if problem.horizon is not None:
            self.cost: float = float(values[0, 0])  # an episode starts empty
            self.error: float = 0.0

    def _iterate(self, backups: list[Backup], settings: Settings) -> Floats:
        """Find the cost of a continuing task, and return the values at the start of a cycle."""

        # `fixed_point` has a last axis for several quantities, and here there is only the cost.
        def sweep(values: Floats) -> Floats:
            values = values[..., 0]
            for backup in reversed(backups):
                values = backup.decide(backup.continuation(values)).values
            return values[..., None]

        zeros = np.zeros((*(each.inventories for each in self._numberings), 1))
        problem = self._problem
        cost, error, values = fixed_point(
            problem, sweep, zeros, lambda each: each[0, 0], settings.tolerance, settings.max_sweeps
        )
        self.cost = cost.item()
        self.error = error.item()
        # Value iteration leaves a constant open. The value of the start fixes it.
        start_value = 0.0 if problem.discount == 1 else self.cost
        return values[..., 0] + (start_value - values[0, 0, 0])

    def _salvage_values(self) -> Floats:
        """The cost to go after the horizon: a credit for each unit that is left or on order."""
        credits = []
        for numbering, columns, order_cost in zip(
            self._numberings, self._problem.layout.columns, self._problem.order_cost
        ):
            units = np.zeros(1)
            for _ in range(columns.stop - columns.start):
                units = np.add.outer(units, np.arange(numbering.orders)).ravel()
            credits.append(order_cost * units)
        return -np.add.outer(*credits)

    def best_orders(self, state: State) -> Floats:
        """The optimal policy's orders, shape (n, 2). The inventory must be within its bounds."""
        inventories = self._numbers(state.inventory)
        pairs = np.empty(len(inventories), np.int64)
        for period, rows in groups(state.period % len(self._periods)):
            pairs[rows] = self._periods[period].orders[inventories[rows, 0], inventories[rows, 1]]
        return np.column_stack(np.divmod(pairs, self._numberings[1].orders)).astype(float)

    def regrets(self, state: State, orders: Floats) -> Floats:
        """What each pair of orders, shape (n, 2), costs beyond the best: never negative."""
        self._check(state)
        placed = self._problem.layout.checked_orders(orders, len(state.period))
        best = self.best_orders(state)
        differs = (placed != best).any(axis=1)
        others = state.rows(differs)
        regrets = np.zeros(len(placed))
        regrets[differs] = self._q(others, placed[differs]) - self._q(others, best[differs])
        return np.maximum(regrets, 0.0)

    @property
    def batch_size(self) -> int:
        """So many rows of `costs` take little memory."""
        first, second = self._numberings
        return max(_ENTRIES_AT_ONCE // (first.orders * second.orders), 1)

    def costs(self, state: State) -> Floats:
        """Q, the cost to go, shape (n, the first's orders, the second's orders)."""
        self._check(state)
        shape = [each.orders for each in self._numberings]
        every_pair = np.indices(shape).reshape(2, -1).T
        count = len(state.period)
        repeated = state.rows(np.repeat(np.arange(count), len(every_pair)))
        return self._q(repeated, np.tile(every_pair, (count, 1))).reshape(count, *shape)

    def least_costs(self, state: State) -> Floats:
        """V, shape (n,)."""
        return self.costs(state).min(axis=(1, 2))

    def _check(self, state: State) -> None:
        check_period(self._problem, state.period)
        check_inventory(self._problem, state.inventory)

    def _q(self, state: State, orders: Array) -> Floats:
        inventories = self._numbers(state.inventory)
        whole_orders = np.array(orders, np.int64, order="C")
        costs = np.empty(len(orders))
        for period, rows in groups(state.period % len(self._periods)):
            backup, continuation, _ = self._periods[period]
            costs[rows] = backup.costs(continuation, inventories[rows], whole_orders[rows])
        return costs

    def _numbers(self, inventory: Floats) -> Ints:
        """The number of each product's inventory, shape (n, 2)."""
        parts = zip(self._numberings, self._problem.layout.columns)
        return np.column_stack([each.number(inventory[:, columns]) for each, columns in parts])
