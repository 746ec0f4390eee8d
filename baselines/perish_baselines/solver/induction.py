"""The optimum from backups in sequence: backward induction, or value iteration."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from perish_baselines.reporting import task
from perish_baselines.solver.backup import Backup, Decisions
from perish_baselines.solver.convergence import TOLERANCE, NotConverged, fixed_point
from perish_baselines.solver.keeping import KeptBackup, KeptSpace, depth_beyond, morton_bounds
from perish_baselines.solver.limits import (
    check_clears,
    check_solvable,
    check_supported,
    period_count,
)
from perish_baselines.solver.space import StateSpace
from perish_env import Problem
from perish_env.demand.process import DemandStage
from perish_env.demand.summary import peak_demand
from perish_env.model.arrays import Floats, Ints

ROUNDING = 1e-10  # the share of a cost that floating point may account for
# Two solves of the same cost can differ by the sum of their error bounds. They stop at the same
# tolerance, so that is about twice either bound. It is doubled again, because one solve may stop
# further inside the tolerance than the other.
ERRORS_APART = 4

Space = StateSpace | KeptSpace


class Settings(NamedTuple):
    """The keywords of `solve`."""

    tolerance: float
    max_sweeps: int
    max_bytes: float


class Optimum(NamedTuple):
    """The optimum on one state space."""

    space: Space
    cost: float  # from the problem's start
    error: float  # a bound on the error of `cost`
    orders: list[Ints]  # for each period, (inventories, signals)
    # For a continuing task: the first period's values up to a constant, (inventories, signals).
    relative_values: Floats | None


def find_optimum(problem: Problem, settings: Settings) -> Optimum:
    """Solve. What has no bound is cut off at a *depth*, which doubles until that changes nothing.

    That is a backlog, and the position of stock that keeps. If the cost keeps changing, the
    doubling ends in a refusal for the size or for the sweeps.
    """
    check_supported(problem)
    optimum = optimum_at_depth(problem, _first_depth(problem), settings)
    while not optimum.space.is_whole:
        shallower_cost, shallower_error = optimum.cost, optimum.error
        optimum = optimum_at_depth(problem, 2 * optimum.space.depth, settings)
        change = abs(optimum.cost - shallower_cost)
        noise = shallower_error + optimum.error + ROUNDING * (1 + abs(optimum.cost))
        if change <= noise and not optimum.space.is_whole:
            return optimum._replace(error=optimum.error + change)
    return optimum


def _first_depth(problem: Problem) -> int:
    layout = problem.layout
    if not (problem.backlog or layout.keeps):
        return 0
    start = layout.initial_inventory[None]
    if (bounds := morton_bounds(problem)) is not None:
        return depth_beyond(bounds, start[:, 2:], layout.position(start))
    peak = peak_demand(problem.process, problem.horizon)
    if problem.backlog:  # two depths could agree if a rare, huge demand were far beyond both
        peak = max(peak, peak_demand(problem.process, problem.horizon, rare=1e-12) // 4)
    if not layout.keeps:
        return int(2 * (problem.lead_time + 1) * (peak + 1))
    # Under a fixed cost a whole `max_order` must fit, or two depths could both rule out ordering.
    order = problem.max_order if problem.fixed_order_cost else peak
    depth = int(start.sum() + order + peak + 2)
    return depth if 2 * depth < layout.max_position else int(layout.max_position)


def optimum_at_depth(problem: Problem, depth: int, settings: Settings) -> Optimum:
    """Solve the problem in which demand that would take the backlog beyond `depth` is lost.

    `keeping/region.py` says what the depth is for stock that keeps.
    """
    check_solvable(problem, depth, settings.max_bytes)
    check_clears(problem, depth, settings.max_sweeps)
    space = KeptSpace(problem, depth) if problem.layout.keeps else StateSpace(problem, depth)
    if problem.horizon is not None:
        return _backward_induction(space)
    if space.is_whole:
        return _value_iteration(space, settings)

    # A loose tolerance would hide what the cut changes. The error that is reported in the end
    # adds up three of these: the deeper solve's, and the change, which is within those of both.
    tolerance = min(settings.tolerance, TOLERANCE) / 3
    try:
        return _value_iteration(space, settings._replace(tolerance=tolerance))
    except NotConverged as refusal:
        what = "backlog" if problem.backlog else "position"
        cause = f"with the {what} cut off at {depth:,}, {refusal.cause}"
        raise NotConverged(cause, "discount more, or give a horizon") from None


def backup_of(space: Space, stage: DemandStage, next_values: Floats) -> Backup | KeptBackup:
    """The backup of one period, of the kind that suits the space."""
    if isinstance(space, KeptSpace):
        return KeptBackup(space, stage, next_values)
    return Backup(space, stage, next_values)


def backward(space: Space, values: Floats | None = None) -> Iterator[Decisions]:
    """Each period's values and orders, last period first: of the horizon, or of one cycle.

    `values` (inventories, signals) is the cost to go after the last period, by default the salvage.
    """
    process = space.problem.process
    if values is None:
        values = salvage_values(space)
    for period in reversed(range(period_count(space.problem))):
        decisions = backup_of(space, process.stage(period), values).decide()
        values = decisions.values
        yield decisions


def salvage_values(space: Space) -> Floats:
    """The cost to go after the horizon, shape (inventories, signals).

    Units that are left or on order are credited at the order cost, and a backlog is charged at it.
    The env counts this, discounted, in the last period's cost.
    """
    problem = space.problem
    last_stage = problem.process.stage(period_count(problem) - 1)
    signals = last_stage.transition_matrix.shape[1]
    by_state = -problem.order_cost * space.positions()
    return np.repeat(by_state[:, None], signals, axis=1)


class Start:
    """The distribution of an episode's first state."""

    def __init__(self, space: Space) -> None:
        problem = space.problem
        self.inventory = space.find(problem.layout.initial_inventory[None])[0]
        self.signal_probabilities = problem.process.first_signals()

    def mean(self, values: Floats) -> Floats:
        """The expectation of `values`, which has shape (inventories, signals, ...)."""
        return self.signal_probabilities @ values[self.inventory]


def _backward_induction(space: Space) -> Optimum:
    orders = []
    with task("Solving") as report:
        for decisions in backward(space):
            orders.append(decisions.orders)
            report(len(orders) / period_count(space.problem))
    cost = Start(space).mean(decisions.values).item()
    return Optimum(space, cost, 0.0, orders[::-1], relative_values=None)


def _value_iteration(space: Space, settings: Settings) -> Optimum:
    orders: list[Ints] = []  # of the latest sweep

    # `fixed_point` has a last axis for several quantities, and here there is only the cost.
    def sweep(values: Floats) -> Floats:
        orders.clear()
        for decisions in backward(space, values[..., 0]):
            orders.append(decisions.orders)
        return decisions.values[..., None]

    start = Start(space)
    zeros = np.zeros((space.size, len(start.signal_probabilities), 1))
    cost, error, values = fixed_point(
        space.problem, sweep, zeros, start.mean, settings.tolerance, settings.max_sweeps
    )
    return Optimum(space, cost.item(), error.item(), orders[::-1], values[..., 0])
