"""Q for chosen states, without a table of all states and orders.

That table would take 3.4 GB for `platelets`. Each period's continuation takes 11 MB in all, and
steps 2 to 4 of the backup recover Q from it. Only the jobs that hold a chosen state are run.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from perish_baselines.reporting import task
from perish_baselines.solver.backup import Backup, Job, ShelfCosts
from perish_baselines.solver.induction import Optimum, Start, backup_of, salvage_values
from perish_baselines.solver.keeping import KeptBackup
from perish_baselines.solver.limits import Size
from perish_baselines.solver.space import Places, StateSpace
from perish_env.errors import NotApplicable, argument
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import kernel

_KEPT_BYTES = 5e8  # if the results of all jobs fit in this, none is run twice


class Asked(NamedTuple):
    """A question about n states."""

    inventory: Floats
    signal: Ints  # its number
    period: Ints  # below the horizon, or the cycle
    order: Floats  # the largest that is asked about; `max_position` does not cut it

    def rows(self, chosen: Ints) -> "Asked":
        return Asked._make(part[chosen] for part in self)


def groups(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct key, in rising order, with the rows that have it. No key may be negative."""
    if len(keys) == 0:
        return
    largest = int(keys.max())
    if keys.min() == largest:
        yield largest, np.arange(len(keys))
        return
    # NumPy sorts 8 and 16-bit numbers in linear time.
    by_key = np.argsort(keys.astype(np.min_scalar_type(largest)), kind="stable")
    for rows in np.split(by_key, np.flatnonzero(np.diff(keys[by_key])) + 1):
        yield int(keys[rows[0]]), rows


def _backups_of(optimum: Optimum, max_bytes: float) -> tuple[list[Any], float]:
    """Each period's backup, of the space's kind, and the bytes that they take."""
    space = optimum.space
    problem = space.problem
    stages = [problem.process.stage(period) for period in range(len(optimum.orders))]
    continuation_bytes = 8 * space.size * sum(s.transition_matrix.shape[0] for s in stages)
    if continuation_bytes > max_bytes:
        raise NotApplicable(
            f"the values are out of reach: they would take {continuation_bytes / 1e9:.2g} GB",
            f"solve with a larger {argument('max_bytes')}",
        )

    is_average = problem.horizon is None and problem.discount == 1
    values = _final_values(optimum, is_average)
    backups: list[Backup | KeptBackup] = []
    with task("Computing the values") as report:
        for stage in reversed(stages):
            if backups:
                values = backups[-1].decide().values
            if is_average:
                values = values - optimum.cost  # a period counts by its excess over the average
            backups.append(backup_of(space, stage, values))
            report(len(backups) / len(stages))
    return backups[::-1], continuation_bytes


class KeptQTable:
    """As `QTable`, for stock that keeps."""

    def __init__(self, optimum: Optimum, max_bytes: float) -> None:
        self.optimum = optimum
        self._backups: list[KeptBackup]
        self._backups, _ = _backups_of(optimum, max_bytes)

    def costs(self, asked: Asked) -> Floats:
        """As `QTable.costs`. The space must hold all that the largest order leads to."""
        layout = self.optimum.space.problem.layout
        largest = layout.largest_order(asked.inventory)
        orders = range(layout.max_order + 1)
        return np.column_stack(
            [self._costs_of(np.minimum(each, largest), asked) for each in orders]
        )

    def cost_and_least(self, asked: Asked) -> Floats:
        """As `QTable.cost_and_least`. The space need hold only what that one order leads to."""
        inventory = self.optimum.space.find(asked.inventory)
        best = np.empty(len(inventory))
        for period, rows in groups(asked.period):
            best[rows] = self.optimum.orders[period][inventory[rows], asked.signal[rows]]
        return np.column_stack([self._costs_of(asked.order, asked), self._costs_of(best, asked)])

    def _costs_of(self, orders: Floats, asked: Asked) -> Floats:
        costs = np.empty(len(orders))
        for period, rows in groups(asked.period):
            states = asked.inventory[rows], asked.signal[rows]
            costs[rows] = self._backups[period].costs(*states, orders[rows].astype(np.int64))
        return costs


class QTable:
    """The cost to go of each order, on one state space. Making it takes one pass of backups."""

    def __init__(self, optimum: Optimum, max_bytes: float) -> None:
        assert isinstance(optimum.space, StateSpace)
        self.optimum = optimum
        self._space = space = optimum.space
        self._backups: list[Backup]
        self._backups, continuation_bytes = _backups_of(optimum, max_bytes)
        signals = sum(orders.shape[1] for orders in optimum.orders)
        job_bytes = 8 * Size.of(space.problem, space.depth).all_cells * signals
        self._keeps_jobs = job_bytes <= min(_KEPT_BYTES, max_bytes - continuation_bytes)
        self._kept: dict[tuple[int, int], list[ShelfCosts]] = {}  # by period and job

    def costs(self, asked: Asked) -> Floats:
        """Q of every order, shape (n, max_order + 1), for states of this space."""
        space = self._space
        places = space.places(asked.inventory)
        costs = np.empty((len(asked.period), len(space.order_costs)))
        for period, rows in groups(asked.period):
            self._fill_period(period, rows, asked.signal, places, costs)
        return costs

    def cost_and_least(self, asked: Asked) -> Floats:
        """Q of the order that is asked about, and V. Shape (n, 2)."""
        costs = self.costs(asked)
        of_order = costs[np.arange(len(costs)), asked.order.astype(np.int64)]
        return np.column_stack([of_order, costs.min(axis=1)])

    def _fill_period(
        self, period: int, rows: Ints, signal: Ints, places: Places, costs: Floats
    ) -> None:
        """Write the `rows` of `costs`, which are all in one period."""
        space = self._space
        backup = self._backups[period]
        head, tail = np.divmod(signal[rows], backup.tails)
        column = tail % backup.tails_at_once
        job_keys = places.block[rows] * backup.tails + (tail - column)

        for job_key, in_job in groups(job_keys):
            block, first_tail = divmod(job_key, backup.tails)
            job = backup.job(space.blocks[block], first_tail)
            by_head = dict(groups(head[in_job]))
            for shelf_costs in self._run(period, job_key, job, by_head):
                chosen = in_job[by_head[shelf_costs.head]]
                _read_costs(
                    shelf_costs.first_cell,
                    shelf_costs.cells,
                    space.order_costs,
                    places.shelf,
                    places.largest_order,
                    rows[chosen],
                    column[chosen],
                    costs,
                )

    def _run(
        self, period: int, job_key: int, job: Job, heads: Iterable[int]
    ) -> Iterable[ShelfCosts]:
        backup = self._backups[period]
        if not self._keeps_jobs:
            return backup.shelf_costs(job, heads)
        if (period, job_key) not in self._kept:
            results = backup.shelf_costs(job, range(backup.heads))
            self._kept[period, job_key] = [r._replace(cells=r.cells.copy()) for r in results]
        return [self._kept[period, job_key][head] for head in heads]


def _final_values(optimum: Optimum, is_average: bool) -> Floats:
    """The cost to go after the horizon, or as the next cycle starts: (inventories, signals)."""
    if optimum.relative_values is None:
        return salvage_values(optimum.space)
    # Value iteration leaves a constant open. The value of the start fixes it.
    start_value = 0.0 if is_average else optimum.cost
    constant = start_value - Start(optimum.space).mean(optimum.relative_values)
    return optimum.relative_values + constant


@kernel
def _read_costs(
    first_cell: Ints,
    cells: Floats,
    order_costs: Floats,
    shelf: Ints,
    largest_order: Ints,
    rows: Ints,
    columns: Ints,
    costs: Floats,
) -> None:
    """Step 5 of the backup without its minimum: fill `costs[rows]` from `columns` of `cells`."""
    for index in range(len(rows)):
        row = rows[index]
        cell_of_no_order = first_cell[shelf[row]]
        for order in range(len(order_costs)):
            placed = min(order, largest_order[row])
            cell = cell_of_no_order + placed
            costs[row, order] = order_costs[placed] + cells[cell, columns[index]]
