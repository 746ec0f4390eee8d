"""A lower bound on the optimal cost, for problems too large to solve.

With perfect hindsight nothing is short, held or outdated, and only the units sold are paid for.
This bound adds what uncertainty must cost. Let each period choose its stock y freely, knowing its
signal. It pays today's shortage and holding, and a K-th of the waste that y makes certain: whatever
K periods of demand leave of it. No outdated unit is charged more than K times, so the sum of these
one-period minima is below any policy's cost.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from perish_baselines.core import EVALUATION, SamplePaths, generator, period_weights, problem_of
from perish_baselines.marginal import Curves, MarginalCosts
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.demand.summary import peak_demand
from perish_env.errors import NotApplicable
from perish_env.layout import State
from perish_env.validation import whole_number

_PERIODS = 50_000  # sampled in all, if the number of episodes is not given
_SAMPLES = 16  # independent ones, each with its own signals and its own draws of demand


class LowerBound(NamedTuple):
    """A bound, not a policy's cost. `stderr` comes from sampling the signals and the demand."""

    value: float
    stderr: float
    hindsight: float  # the part that remains with perfect hindsight


def lower_bound(env: Any, *, episodes: int | None = None, seed: int = 0) -> LowerBound:
    """Bound the optimal cost of an env, a `Problem` or a scenario from below."""
    problem = problem_of(env)
    if problem.process.belief is not problem.process:
        raise NotApplicable("a bound needs the true law of demand, which replayed data lacks")
    free = problem.replace(
        continuous=not problem.process.whole_units,
        lead_time=0,
        initial_stock=(),
        max_position=None,
        shelf_life=None,
        max_order=max(math.ceil(peak_demand(problem.process, problem.horizon)), 1),
    )
    weights = period_weights(problem)
    count = whole_number(
        "episodes", _PERIODS // len(weights) + 1 if episodes is None else episodes, 1
    )
    each = -(-count // _SAMPLES) if problem.layout.signal_size else 1
    totals, bought = np.transpose(
        [_sample(free, weights, each, generator(seed, EVALUATION, n)) for n in range(_SAMPLES)]
    )
    if problem.horizon is not None or problem.discount < 1:
        bought -= problem.order_cost * problem.layout.initial_inventory.sum()
    totals += bought
    stderr = totals.std(ddof=1) / math.sqrt(_SAMPLES)
    return LowerBound(float(totals.mean()), float(stderr), float(bought.mean()))


def _sample(free: Problem, weights: Array, episodes: int, rng: np.random.Generator) -> Array:
    """The mean cost of uncertainty, and of buying what is demanded."""
    signals = SamplePaths.draw(free, rng, episodes, len(weights)).signal[:-1]
    period = np.repeat(np.arange(len(weights)), episodes)
    state = np.zeros((len(period), free.layout.inventory_size))
    now, seed = State(state, signals.reshape(len(period), -1), period), int(rng.integers(2**31))

    def least(costs: MarginalCosts, now: State) -> Array:
        excess = costs.holding_today + costs.outdating / free.lifetime
        return np.minimum((costs.shortage + excess).min(axis=1), excess[:, -1])  # or a larger y

    uncertainty, bought = Curves(free, seed=seed).reduce(now, least), np.zeros(len(period))
    if free.order_cost:  # with no stock and a shortage cost of 1, P is the mean demand
        unit = Curves(free.replace(order_cost=0, shortage_cost=1, outdating_cost=0), seed=seed)
        bought = free.order_cost * unit.reduce(now, lambda costs, _: costs.shortage[:, 0])
    return np.array([uncertainty, bought]) @ weights[period] / episodes
