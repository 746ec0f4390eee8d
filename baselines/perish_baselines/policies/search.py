"""Tuning a rule's parameters by a local search, on demand paths that no evaluation uses."""

import contextlib
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from perish_baselines.core import SEARCH, SamplePaths, generator, period_weights, planning_problem
from perish_baselines.evaluation import BUDGET, Actor, exactly
from perish_baselines.reporting import task
from perish_env import NotApplicable, Problem
from perish_env.model import Model
from perish_env.model.arrays import ArrayLike, Floats
from perish_env.single.layout import State
from perish_env.single.transition import COST

ParametricRule = Callable[[State, Floats], Floats]
"""Gives the orders, shape (n, *order_shape), from a batch of states and the rule's parameters."""
Point = tuple[float, ...]
"""The parameters that are searched, each counted in its own unit."""

_PERIODS = 100_000  # simulated for each point
_FEWEST_EPISODES = 100  # unless they would take over ten times as many periods
_CONTINUOUS_STEPS = 64  # in one period's mean demand
_IMPROVEMENT = 1e-9  # the share of the cost that a move must save
# Orders are rounded, so one step of one parameter often changes nothing. The other parameters
# lead off such a plateau. When some of them are fixed, longer strides have to.
_LONG_STRIDES = (1, 2, 4, 8, 16)


def search(
    problem: Model,
    rule: ParametricRule,
    given: Floats,
    starts: Sequence[ArrayLike],
    *,
    units: ArrayLike = 1.0,
    reads_signal: bool = False,
    periods: int = _PERIODS,
    ridge: bool = False,
) -> Floats:
    """Descend from the best start by simulation, then by exact evaluation where that is cheap.

    Args:
        problem: the problem to tune for.
        rule: the family of policies.
        given: the parameters, with NaN for each one to search. The others stay as they are.
        starts: whole sets of parameters to start from, of which only the searched ones are read.
        units: for each parameter, the change that counts as one unit of stock in a step.
        reads_signal: whether the rule does. If not, the search spares itself the forecasts.
        periods: about how many to simulate for each set of parameters.
        ridge: whether a step of the last parameter may pay only once the others have followed.

    Returns:
        `given`, with the values that were found in place of NaN.
    """
    is_free = np.isnan(given)
    free_units = np.broadcast_to(units, given.shape)[is_free]
    problem = _problem_to_simulate(problem, reads_signal)
    weights = period_weights(problem)
    paths = _search_paths(problem, len(weights), periods)

    def parameters_at(point: Point) -> Floats:
        parameters = given.copy()
        parameters[is_free] = free_units * point
        return parameters

    def orders(state: State, parameters: Floats) -> Floats:
        return np.minimum(np.maximum(rule(state, parameters), 0), problem.layout.max_order)

    @cache
    def simulated_cost(point: Point) -> float:
        parameters = parameters_at(point)
        played = paths.play(problem, lambda state: orders(state, parameters))
        return float(weights @ [flows[COST].sum() for flows in played])

    @cache
    def exact_cost(point: Point) -> float:
        parameters = parameters_at(point)
        actor = Actor(
            lambda observations: orders(problem.layout.state_of(observations), parameters)
        )
        budget = BUDGET / 10 / len(point) ** 2  # more parameters take more evaluations
        return exactly(actor, problem, budget).cost

    steps = _steps(problem, mean_demand=float(paths.demand.sum(axis=2).mean()))
    finest = steps[-1]
    strides = (1,) if is_free.all() else _LONG_STRIDES
    free_starts = np.array(starts)[:, is_free] / free_units
    best = min(map(tuple, finest * np.rint(free_starts / finest)), key=simulated_cost)
    with task("Searching for the parameters") as report:
        for number, step in enumerate(steps, 1):
            best = _descend(simulated_cost, best, step, strides)
            if ridge and is_free.all():
                best = _follow_ridge(simulated_cost, best, step)
            report(number / (len(steps) + 1))
        with contextlib.suppress(NotApplicable):  # exact evaluation is not cheap here
            best = _descend(exact_cost, best, finest, strides)
    return parameters_at(best)


def _problem_to_simulate(problem: Model, reads_signal: bool) -> Model:
    if not isinstance(problem, Problem):
        return problem
    planned = planning_problem(problem)
    if planned.forecast_horizon and not reads_signal:
        return planned.replace(forecast_horizon=0, max_order=planned.max_order)
    return planned


def _search_paths(problem: Model, episode_length: int, periods: int) -> SamplePaths:
    fewest = min(_FEWEST_EPISODES, 10 * periods // episode_length)
    episodes = max(periods // episode_length, fewest, 1)
    return SamplePaths.draw(problem, generator(0, SEARCH), episodes, episode_length)


def _steps(problem: Model, mean_demand: float) -> list[float]:
    """Steps that halve, from at most a quarter of the mean demand down to the finest."""
    finest = max(mean_demand, 1e-6) / _CONTINUOUS_STEPS if problem.layout.continuous else 1.0
    halvings = int(np.log2(max(mean_demand / 4 / finest, 1)))
    return [finest * 2**power for power in range(halvings, -1, -1)]


def _follow_ridge(cost: Callable[[Point], float], best: Point, step: float) -> Point:
    """Step the last parameter and descend in the others, for as long as that helps."""

    def moved(point: Point, move: float) -> Point:
        last = point[-1] + move
        return (*_descend(lambda others: cost((*others, last)), point[:-1], step, (1,)), last)

    for move in (-step, step):
        while cost(trial := moved(best, move)) < cost(best) - _IMPROVEMENT * abs(cost(best)):
            best = trial
    return best


def _descend(
    cost: Callable[[Point], float], best: Point, step: float, strides: Sequence[int]
) -> Point:
    """Move all parameters together, or one, by a stride of steps for as long as that helps."""
    upward = np.vstack([np.ones(len(best)), np.eye(len(best))])
    directions = np.vstack([-upward, upward])
    moves = [stride * step * direction for stride in strides for direction in directions]
    while True:
        before = best
        for move in moves:
            trial = tuple(best + move)
            while cost(trial) < cost(best) - _IMPROVEMENT * abs(cost(best)):
                best = trial
                trial = tuple(best + move)
        if best == before:
            return best
