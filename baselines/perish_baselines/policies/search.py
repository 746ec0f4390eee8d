"""Tuning a few parameters, on demand paths that no evaluation uses."""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from perish_baselines.core import SEARCH, SamplePaths, generator, period_weights, planning_problem
from perish_baselines.evaluation import BUDGET, Actor, exactly
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.errors import NotApplicable
from perish_env.layout import State
from perish_env.transition import COST

Point = tuple[float, ...]
Family = Callable[[State, Array], Array]  # orders, from a situation and the parameters
_PERIODS, _FEWEST_EPISODES = 100_000, 100


def search(
    problem: Problem, family: Family, starts: Iterable[Iterable[float]], reads_signal: bool = False
) -> Array:
    """Descend from the best start by simulation, then by exact evaluation where that is cheap."""
    problem = planning_problem(problem)
    if problem.forecast_horizon and not reads_signal:
        problem = problem.replace(forecast_horizon=0, max_order=problem.max_order)
    weights, layout = period_weights(problem), problem.layout
    episodes = max(_PERIODS // len(weights), min(_FEWEST_EPISODES, 10 * _PERIODS // len(weights)))
    paths = SamplePaths.draw(problem, generator(0, SEARCH), episodes, len(weights))

    def orders(now: State, parameters: Array) -> Array:
        return np.minimum(np.maximum(family(now, parameters), 0), problem.max_order)

    @cache
    def simulated(point: Point) -> float:
        parameters = np.array(point)
        flows = paths.play(problem, lambda now: orders(now, parameters))
        return float(weights @ [each[COST].sum() for each in flows])

    @cache
    def exact(point: Point) -> float:
        actor = Actor(lambda seen: orders(layout.state_of(seen), np.array(point)))
        return exactly(actor, problem, BUDGET / 10 / len(point) ** 2).cost

    mean = float(paths.demand.sum(axis=2).mean())
    finest = max(mean, 1e-6) / 64 if problem.continuous else 1.0
    points = [tuple(finest * np.rint(np.array(list(start)) / finest)) for start in starts]
    best, step = min(points, key=simulated), finest * 2 ** int(np.log2(max(mean / 4 / finest, 1)))
    while step >= finest:
        best, step = _descend(simulated, best, step), step / 2
    try:
        return np.array(_descend(exact, best, finest))
    except NotApplicable:
        return np.array(best)


def _descend(cost: Callable[[Point], float], best: Point, step: float) -> Point:
    """Move one parameter, or all together, by `step` for as long as that helps."""
    moves = step * np.vstack([np.ones(len(best)), np.eye(len(best))])
    while True:
        before = best
        for move in (*-moves, *moves):
            while cost(trial := tuple(best + move)) < cost(best) - 1e-9 * abs(cost(best)):
                best = trial
        if best == before:
            return best
