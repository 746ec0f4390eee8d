"""The exact optimum: backward induction, or value iteration for a continuing task."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from perish_baselines.core import problem_of
from perish_baselines.reporting import task
from perish_baselines.solver.backup import backup
from perish_baselines.solver.convergence import MAX_SWEEPS, TOLERANCE, fixed_point
from perish_baselines.solver.limits import MAX_BYTES, check_solvable
from perish_baselines.solver.space import StateSpace
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.demand.summary import peak_demand
from perish_env.errors import NotApplicable, PerishError
from perish_env.validation import whole_number

_BINDS = 1e-4  # of the cost, or of one shortage: what one more unit of `max_order` must save
_DOUBLINGS = 6  # of the deepest backlog


@dataclass(frozen=True)
class Solution:
    """The optimal `cost`, and a bound on its `error`, which is 0 for a finite horizon."""

    cost: float
    error: float
    _space: StateSpace = field(repr=False)
    _orders: list[Array] = field(repr=False)  # by period: (states, signals)


def solve(
    env: Any,
    *,
    tolerance: float = TOLERANCE,
    max_sweeps: int = MAX_SWEEPS,
    max_bytes: float = MAX_BYTES,
) -> Solution:
    """Find the optimal cost. Ties go to the smaller order.

    Args:
        env: an env, a `Problem` or a scenario.
        tolerance: for a continuing task, the error bound to reach, as a share of the cost.
        max_sweeps: passes through the demand cycle after which not converging is an error.
        max_bytes: the memory to allow. The limit on work grows in proportion.

    Raises:
        ValueError: at once if the problem is too large or has no finite state space.
    """
    if not 0 < tolerance < 1:
        raise PerishError(f"tolerance={tolerance!r}: give a share between 0 and 1")
    problem, sweeps = problem_of(env), whole_number("max_sweeps", max_sweeps, 1)

    def solved(problem: Problem) -> Solution:
        return _deep_enough(problem, tolerance, sweeps, max_bytes)

    solution = solved(problem)
    _warn_if_bound(problem, solution, solved)
    return solution


def backward(space: StateSpace, values: Array | None = None) -> Iterator[tuple[Array, Array]]:
    """Each period's values and orders, last period first: of the horizon, or of one cycle."""
    problem = space.problem
    periods = problem.horizon or problem.process.cycle
    if values is None:
        signals = problem.process.stage(periods - 1).transition_matrix.shape[1]
        values = np.repeat(-problem.order_cost * space.positions()[:, None], signals, axis=1)
    for period in reversed(range(periods)):
        values, orders = backup(space, problem.process.stage(period), values)
        yield values, orders


def _deep_enough(problem: Problem, tolerance: float, sweeps: int, max_bytes: float) -> Solution:
    """Solve. A backlog has no bound, so its depth is doubled until that changes nothing."""
    depth, shallower = 0, np.inf
    if problem.backlog:
        peak = peak_demand(problem.process, problem.horizon)
        depth = int(2 * (problem.lead_time + 1) * (peak + 1))
    for _ in range(_DOUBLINGS + (problem.horizon or 1).bit_length()):
        check_solvable(problem, depth, max_bytes)
        solution = _on_space(StateSpace(problem, depth), tolerance, sweeps)
        slack = 4 * solution.error + 1e-10 * (1 + abs(solution.cost))
        if not depth or abs(solution.cost - shallower) <= slack:
            return solution
        depth, shallower = 2 * depth, solution.cost
    raise NotApplicable("the backlog grows without limit under the best policy; raise max_order")


def _on_space(space: StateSpace, tolerance: float, sweeps: int) -> Solution:
    problem = space.problem
    start, chances = (
        space.find(problem.layout.initial_inventory[None])[0],
        problem.process.first_signals(),
    )
    tables: list[Array] = []

    def sweep(last: Array | None, report: Callable[[float], None] = lambda share: None) -> Array:
        tables.clear()
        for values, orders in backward(space, None if last is None else last[..., 0]):
            tables.append(orders)
            report(len(tables) / (problem.horizon or 1))
            first = values
        return first[..., None]

    def at_start(values: Array) -> Array:
        return chances @ values[start]

    if problem.horizon is None:
        zeros = np.zeros((space.size, len(chances), 1))
        cost, error, _ = fixed_point(problem, sweep, zeros, at_start, tolerance, sweeps)
    else:
        with task("Solving") as report:
            cost, error = at_start(sweep(None, report)), np.zeros(1)
    return Solution(cost.item(), error.item(), space, tables[::-1])


def _warn_if_bound(
    problem: Problem, solution: Solution, solved: Callable[[Problem], Solution]
) -> None:
    """Where a larger `max_order` might pay, try one."""
    largest, material = problem.max_order, _BINDS * max(abs(solution.cost), problem.shortage_cost)
    if largest >= problem.layout.max_position or all(t.max() < largest for t in solution._orders):
        return
    if not (problem.backlog or problem.fixed_order_cost or problem.shelf_life):
        pmfs = [problem.process.marginal(t) for t in range(len(solution._orders))]
        short = sum(1.0 if pmf is None else pmf[largest + 1 :].sum() for pmf in pmfs)
        if problem.horizon is None and problem.discount < 1:
            short /= 1 - problem.discount
        if short * problem.shortage_cost <= material:
            return
    try:
        saving = solution.cost - solved(problem.replace(max_order=largest + 1)).cost
    except NotApplicable:
        finding = "may bind the optimum, which orders that much"
    else:
        if saving <= material:
            return
        finding = f"binds the optimum: one more unit would save {saving:.4g}"
    warnings.warn(f"max_order={largest} {finding}; raise max_order", stacklevel=3)
