"""Tuning many parameters at once by an evolution strategy, on paths that no evaluation uses.

A local search would move one parameter at a time, and stall where orders are rounded. Here each
episode is played twice on the same demand, with all parameters moved at random one way and then the
other. The differences in cost estimate the gradient of a smoothed cost, which is then descended.
"""

import math

import numpy as np

from perish_baselines.core import SEARCH, SamplePaths, generator
from perish_baselines.policies.search import ParametricRule
from perish_baselines.reporting import task
from perish_env import MultiProblem
from perish_env.model.arrays import Floats
from perish_env.model.flows import COST
from perish_env.single.layout import State

_STEPS = 200
_PERIODS_A_STEP = 16_000  # for each of the two directions
_FEWEST_EPISODES = 16
_LIVES_AN_EPISODE = 20  # where a continuing task is cut off
_FIRST_STRIDE, _LAST_STRIDE = 0.5, 0.02  # of a step, in each parameter's unit
_FIRST_SPREAD, _LAST_SPREAD = 0.7, 0.15  # of the random moves, likewise
_MEMORY = 0.9  # of the running mean square that scales each parameter's step


def evolve(
    problem: MultiProblem, rule: ParametricRule, given: Floats, start: Floats, units: Floats
) -> Floats:
    """Find the parameters that are NaN in `given`, and return all of them.

    Args:
        problem: the problem to tune for.
        rule: the family of policies. It gets a row of parameters for each state.
        given: the parameters, with NaN for each one to search. The others stay as they are.
        start: where the search begins.
        units: for each parameter, a change that has a small but clear effect.
    """
    is_free = np.isnan(given)
    parameters = np.where(is_free, start, given)
    if not is_free.any():
        return parameters
    problem = _with_a_horizon(problem)
    rng = generator(0, SEARCH)
    strides = np.geomspace(_FIRST_STRIDE, _LAST_STRIDE, _STEPS)
    spreads = np.geomspace(_FIRST_SPREAD, _LAST_SPREAD, _STEPS)
    mean_square = np.zeros(len(given))
    with task("Searching for the parameters") as report:
        for step, (stride, spread) in enumerate(zip(strides, spreads), 1):
            gradient = _gradient(problem, rule, parameters, spread * units * is_free, rng)
            mean_square = _MEMORY * mean_square + (1 - _MEMORY) * gradient**2
            scale = np.sqrt(mean_square / (1 - _MEMORY**step))
            direction = np.divide(gradient, scale, out=np.zeros(len(given)), where=scale > 0)
            parameters = parameters - stride * units * direction
            report(step / _STEPS)
    return parameters


def _with_a_horizon(problem: MultiProblem) -> MultiProblem:
    """A horizon credits the stock that is left, so short episodes do not favour small orders."""
    if problem.horizon is not None:
        return problem
    layout = problem.layout
    cycles = math.ceil(_LIVES_AN_EPISODE * (layout.order_life + 1) / layout.cycle)
    return problem.replace(horizon=cycles * layout.cycle, max_order=problem.max_order)


def _gradient(
    problem: MultiProblem,
    rule: ParametricRule,
    parameters: Floats,
    spreads: Floats,
    rng: np.random.Generator,
) -> Floats:
    """The gradient of the smoothed cost, up to a positive factor for each parameter."""
    assert problem.horizon is not None
    episodes = max(_PERIODS_A_STEP // problem.horizon, _FEWEST_EPISODES)
    paths = SamplePaths.draw(problem, rng, episodes, problem.horizon)
    twice = SamplePaths(*(np.concatenate([part, part], axis=1) for part in paths))
    moves = spreads * rng.standard_normal((episodes, len(parameters)))
    trials = parameters + np.concatenate([moves, -moves])

    def orders(state: State) -> Floats:
        return np.clip(rule(state, trials), 0, problem.layout.max_order)

    costs = np.zeros(2 * episodes)
    for period, flows in enumerate(twice.play(problem, orders)):
        costs += problem.discount**period * flows[COST]
    return (costs[:episodes] - costs[episodes:]) @ moves / np.square(spreads).sum()
