"""What the solver takes on, decided from counts and means, before any work is done."""

from typing import NamedTuple

import numpy as np

from perish_baselines.core import signal_count
from perish_baselines.solver.backup import TAILS_AT_ONCE
from perish_baselines.solver.grid import grid_size
from perish_baselines.solver.keeping import kept_need
from perish_baselines.solver.random_life.arrivals import has_random_ages
from perish_baselines.solver.space import Bounds
from perish_env import Problem
from perish_env.demand.process import DemandStage
from perish_env.errors import NotApplicable
from perish_env.features import Support
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import cores

MAX_BYTES = 4e9
MAX_OPERATIONS = 2e11  # a minute or two
UNASKED_BYTES = MAX_BYTES / 3  # for an optimum that is only wanted as a yardstick

_USUAL_SWEEPS = 50  # of a continuing task
_OPERATIONS_PER_BLOCK = 3e4  # what Python's overhead for a block is worth, in each backup
_CYCLES_TO_SETTLE = 2000
_ROUNDING = 1e-11
_ASTRONOMICAL = 1e300  # larger counts are cut to this, so that they stay floats

SUPPORT = Support(
    method="the solver",
    features=(
        *("lead_time", "lifo", "two_streams", "fixed_order_cost", "max_position"),
        *("shelf_life", "continuing", "initial_stock", "backlog", "keeps"),
    ),
    instead="compare with 'tb' and lower_bound() instead",
)


class OutOfReach(NotApplicable):
    """The problem is of a kind that the solver takes, but too large."""


class Need(NamedTuple):
    """What solving a problem takes."""

    states: float  # in a period
    memory: float  # an estimate of the peak, in bytes
    operations: float


class Size(NamedTuple):
    """How large a `StateSpace` would be. Each count is for one signal."""

    inventories: float
    shelves: float
    blocks: float
    cells: float  # of the largest block
    all_cells: float  # of all blocks, which is about the inventories times the orders

    @classmethod
    def of(cls, problem: Problem, depth: int) -> "Size":
        bounds = Bounds.of(problem)

        def count(*parts: Ints) -> float:
            return grid_size(np.concatenate(parts), bounds.position)

        backlog_inventories = depth * count(bounds.pipeline) if depth else 0.0
        backlog_cells = depth * (bounds.delivery + 1)
        return cls(
            inventories=count(bounds.stock, bounds.pipeline) + backlog_inventories,
            shelves=count(bounds.shelf) + depth,
            blocks=count(bounds.pipeline[1:]),
            cells=count(bounds.shelf, bounds.pipeline[:1]) + backlog_cells,
            all_cells=count(bounds.shelf, bounds.pipeline) + backlog_inventories,
        )


def period_count(problem: Problem) -> int:
    """The periods that need a table of their own: those of the horizon, or of one demand cycle."""
    return problem.horizon or problem.process.cycle


def check_supported(problem: Problem) -> None:
    """Refuse a problem that has a feature unknown to the solver, or no finite state space."""
    SUPPORT.check(problem)
    if problem.process.signal_shape(0) is None:
        raise NotApplicable("the optimum needs a finite chain of demand signals", SUPPORT.instead)


def check_solvable(problem: Problem, depth: int, max_bytes: float) -> None:
    """Refuse a problem that is not supported, or too large at `depth`."""
    check_supported(problem)
    states, memory, operations = need_of(problem, depth, max_bytes)
    if memory <= max_bytes and operations <= MAX_OPERATIONS * max_bytes / MAX_BYTES:
        return
    if max(states, memory, operations) < _ASTRONOMICAL:
        amount = (
            f"{states:.3g} states a period would take about {memory / 1e9:.2g} GB and "
            f"{operations:.1g} operations"
        )
    else:
        amount = f"there are at least {min(states, _ASTRONOMICAL):.3g} states a period"
    fields = "lead_time, max_order" if problem.lead_time else "max_order"
    if not problem.layout.keeps:
        fields = f"lifetime, {fields}"
    raise OutOfReach(
        f"the optimum is out of reach: {amount}",
        f"lower {fields} or forecast_horizon, or {SUPPORT.instead}",
    )


def check_clears(problem: Problem, depth: int, max_sweeps: int) -> None:
    """Refuse an average cost where a backlog never clears, or stock would outlast the sweeps."""
    if problem.horizon or problem.discount < 1 or not depth:
        return
    stages = [problem.process.stage(day) for day in range(problem.process.cycle)]
    mean = _long_run_demand(stages, problem.process.first_signals())
    if problem.backlog and problem.shortage_cost:
        # If the orders only just match the demand, any noise makes the backlog a random walk.
        is_random = any(stage.pmfs.max() < 1 for stage in stages)
        if mean > problem.max_order * (1 - _ROUNDING if is_random else 1 + _ROUNDING):
            raise NotApplicable(
                f"the backlog grows without limit under any policy: max_order={problem.max_order} "
                f"is not above the mean demand of {mean:.6g}",
                "raise max_order, or give a horizon or a discount",
            )
    if problem.layout.keeps and (problem.holding_cost or problem.order_cost):
        stock = min(depth, problem.layout.max_position)
        if 0 < mean * len(stages) * max_sweeps < stock:
            raise OutOfReach(
                f"value iteration needs over {max_sweeps:,} sweeps to sell a stock of {stock:,.0f}",
                "raise max_sweeps",
            )


def _long_run_demand(stages: list[DemandStage], shares: Floats) -> float:
    """The mean demand of a period, given the first signals' `shares`. NaN if it is slow to find."""
    for _ in range(_CYCLES_TO_SETTLE):
        total = 0.0
        later = shares
        for stage in stages:
            by_head_and_tail = later.reshape(len(stage.pmfs), -1)
            total += (by_head_and_tail * (stage.pmfs @ np.arange(stage.pmfs.shape[2]))).sum()
            if stage.lifo_pmf is not None:
                total += stage.lifo_pmf @ np.arange(len(stage.lifo_pmf))
            later = by_head_and_tail.sum(axis=0) @ stage.transition_matrix
        if np.abs(later - shares).sum() < _ROUNDING:
            return total / len(stages)
        shares = (shares + later) / 2  # a periodic chain would never settle on full steps
    return np.nan


def need_of(problem: Problem, depth: int, max_bytes: float = MAX_BYTES) -> Need:
    """What solving takes. Past `max_bytes`, the operations are counted only roughly."""
    signals = _signal_counts(problem, max_bytes)
    sweeps = 1 if problem.horizon else _USUAL_SWEEPS
    need = _need_if_it_keeps if problem.layout.keeps else _need_if_it_ages
    states, memory, operations = need(problem, depth, signals, max_bytes)
    return Need(states, memory, operations * sweeps)


def _need_if_it_ages(problem: Problem, depth: int, signals: list[float], max_bytes: float) -> Need:
    size = Size.of(problem, depth)
    memory = _memory(problem, size, signals)
    operations = size.all_cells * sum(signals)
    if memory <= max_bytes:  # otherwise even one stage of the demand may be too large to build
        terms = _demands_per_cell(problem, depth) + _age_terms_per_cell(problem)
        operations = max(operations * terms, size.blocks * len(signals) * _OPERATIONS_PER_BLOCK)
    return Need(size.inventories * max(signals), memory, operations)


def _need_if_it_keeps(problem: Problem, depth: int, signals: list[float], max_bytes: float) -> Need:
    size = kept_need(problem, depth)
    orders = 2 * size.inventories * sum(signals)
    values = 24 * size.inventories * max(signals)  # three arrays
    memory = orders + values + size.table_bytes
    operations = size.cells
    if memory <= max_bytes:
        operations += size.moves * min(problem.process.stage(0).pmfs.shape[2], size.shelves) / 4
    return Need(size.inventories * max(signals), memory, operations * sum(signals))


def _signal_counts(problem: Problem, max_bytes: float) -> list[float]:
    """The number of signals in each period. One that rules the problem out stands for the rest."""
    periods = period_count(problem)
    counts: list[float] = []
    for period in range(periods):
        count = float(min(signal_count(problem, period), _ASTRONOMICAL))
        if count > max_bytes:
            return counts + [count] * (periods - period)
        counts.append(count)
    return counts


def _memory(problem: Problem, size: Size, signals: list[float]) -> float:
    """An estimate of the peak, in bytes."""
    orders = 2 * size.inventories * sum(signals)
    values = 40 * size.inventories * max(signals)  # five arrays
    shelves = size.shelves * (140 + 40 * problem.layout.ages)
    blocks = size.blocks * (600 + 30 * problem.lead_time)
    cells = 24 * size.cells * min(max(signals), TAILS_AT_ONCE) * cores()  # three tables a thread
    arrivals = 0.0
    if has_random_ages(problem):
        arrivals = 40 * (Bounds.of(problem).delivery + 1) ** 2  # the pmfs of the fresh units
    return orders + values + shelves + blocks + cells + arrivals


def _demands_per_cell(problem: Problem, depth: int) -> float:
    """The terms in one cell's expectation over demand."""
    stage = problem.process.stage(0)
    if stage.unit_ratio is not None:
        return 1
    layout = problem.layout
    fullest_shelf = min((layout.ages + 1) * problem.max_order, layout.max_position)
    return min(stage.pmfs.shape[2], fullest_shelf + depth) * problem.process.streams


def _age_terms_per_cell(problem: Problem) -> float:
    """The terms in one cell's expectation over the ages, for all sizes of delivery."""
    if not has_random_ages(problem):
        return 0
    # A shelf takes part only for the deliveries that could lead to it, which are about half.
    return (problem.layout.ages + 1) * Bounds.of(problem).delivery / 2
