"""A lower bound on the optimal cost, for problems too large to solve.

With perfect hindsight nothing is short, held or outdated, and only the units sold are paid for.
This bound adds what uncertainty must cost. Let each period choose its stock y freely, knowing its
signal. It pays today's shortage and holding, and a K-th of the waste that y makes certain: whatever
K periods of demand leave of it, for a lifetime K. No outdated unit is charged more than K times, so
the sum of these one-period minima is below any policy's cost.
"""

import math
from typing import NamedTuple

import numpy as np

from perish_baselines.core import (
    EVALUATION,
    EnvLike,
    SamplePaths,
    generator,
    period_weights,
    problem_of,
)
from perish_baselines.marginal import Curves, MarginalCosts
from perish_env import Problem
from perish_env.arrays import Floats
from perish_env.demand.summary import peak_demand
from perish_env.features import Support
from perish_env.layout import State
from perish_env.validation import whole_number

SUPPORT = Support(
    "the lower bound",
    (
        *("backlog", "continuous", "continuing", "initial_stock"),
        # These only restrict the choice of y or add to the cost, so the bound holds without them.
        *("lead_time", "max_position", "fixed_order_cost", "lifo", "two_streams", "shelf_life"),
    ),
    "compare policies with each other instead",
)

_PERIODS = 50_000  # sampled in all, if the number of episodes is not given
_SAMPLES = 16  # independent ones, each with its own signals and its own draws of demand


class LowerBound(NamedTuple):
    """A cost that no policy can beat, as `lower_bound` returns it. It is no policy's cost.

    Attributes:
        value: the bound, in the units of `evaluate(...).cost`.
        stderr: its standard error, which comes from sampling the signals and the demand.
        hindsight: the part that would remain with perfect hindsight: buying what is demanded.

    Example:
        >>> from perish_baselines import lower_bound
        >>> from perish_env import Problem
        >>> always_two = {"kind": "pmf", "pmf": [0, 0, 1]}
        >>> lower_bound(Problem(horizon=5, order_cost=3, demand=always_two))
        LowerBound(value=30.0, stderr=0.0, hindsight=30.0)
    """

    value: float
    stderr: float
    hindsight: float


def lower_bound(env: EnvLike, *, episodes: int | None = None, seed: int = 0) -> LowerBound:
    """Bound the optimal cost from below, without solving the problem.

    Args:
        env: an env, a `Problem` or a scenario.
        episodes: the paths of signals to sample. The default makes about 50,000 periods in all.
        seed: for that sample.

    Returns:
        The bound, with its standard error.

    Raises:
        NotApplicable: if demand is replayed, if the problem has a feature that the bound does not
            know, or if it is too large for the marginal costs.
        PerishError: if `episodes` is not a whole number from 1.

    Example:
        >>> from perish_baselines import lower_bound, solve
        >>> 0 < lower_bound("markov").value < solve("markov").cost
        True
    """
    problem = problem_of(env)
    SUPPORT.check(problem)
    weights = period_weights(problem)
    if episodes is None:
        episodes = _PERIODS // len(weights) + 1
    episodes_per_sample = math.ceil(whole_number("episodes", episodes, 1) / _SAMPLES)
    if not problem.layout.signal_size:  # every episode would be the same
        episodes_per_sample = 1

    relaxed = _relaxed(problem)
    samples = [
        _sample(relaxed, weights, episodes_per_sample, generator(seed, EVALUATION, number))
        for number in range(_SAMPLES)
    ]
    uncertainty, purchases = np.transpose(samples)
    is_average_cost = problem.horizon is None and problem.discount == 1
    if not is_average_cost:
        purchases -= problem.order_cost * problem.layout.initial_inventory.sum()
    totals = uncertainty + purchases
    stderr = totals.std(ddof=1) / math.sqrt(_SAMPLES)
    return LowerBound(float(totals.mean()), float(stderr), float(purchases.mean()))


def _relaxed(problem: Problem) -> Problem:
    """The problem in which an order, placed on an empty shelf, is the free choice of y."""
    return problem.replace(
        continuous=not problem.process.whole_units,
        lead_time=0,
        initial_stock=(),
        max_position=None,
        shelf_life=None,
        max_order=max(math.ceil(peak_demand(problem.process, problem.horizon)), 1),
    )


def _sample(relaxed: Problem, weights: Floats, episodes: int, rng: np.random.Generator) -> Floats:
    """The mean cost of uncertainty, and that of buying what is demanded. Shape (2,)."""
    signals = SamplePaths.draw(relaxed, rng, episodes, len(weights)).signal[:-1]
    period = np.repeat(np.arange(len(weights)), episodes)
    inventory = np.zeros((len(period), relaxed.layout.inventory_size))
    empty = State(inventory, signals.reshape(len(period), -1), period)
    seed = int(rng.integers(2**31))

    def least_cost(costs: MarginalCosts, state: State) -> Floats:
        excess = costs.holding_today + costs.outdating / relaxed.lifetime
        on_the_curve = (costs.shortage + excess).min(axis=1)
        beyond_the_curve = excess[:, -1]  # a larger y costs at least this
        return np.minimum(on_the_curve, beyond_the_curve)

    uncertainty = Curves(relaxed, seed=seed).reduce(empty, least_cost)
    purchases: Floats = np.zeros(len(period))
    if relaxed.order_cost:
        # With no stock, no order and a shortage cost of 1, the shortage cost is the mean demand.
        unit_shortage = relaxed.replace(order_cost=0, shortage_cost=1, outdating_cost=0)
        curves = Curves(unit_shortage, seed=seed)
        mean_demand = curves.reduce(empty, lambda costs, _: costs.shortage[:, 0])
        purchases = relaxed.order_cost * mean_demand
    return np.array([uncertainty, purchases]) @ weights[period] / episodes
