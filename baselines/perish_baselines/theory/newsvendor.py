"""The newsvendor levels, in terms of which the paper's section 6 states its conditions.

A period's newsvendor level is the stock that would be best if that period stood alone: the
p / (p + h) quantile of its demand, given its signal, where p and h are the transformed shortage
and holding costs. The paper writes it as y with a bar. It is infinite when h = 0.
"""

from typing import NamedTuple

import numpy as np

from perish_baselines.core import TransformedCosts
from perish_env import DemandProcess, Problem
from perish_env.demand import counts
from perish_env.demand.announced import Announced
from perish_env.demand.continuous import Continuous
from perish_env.model.arrays import Floats

_SMALLEST_GAMMA = 1e-9  # a condition divides by it
_UNREACHED = -1  # in place of a level, for a signal to which no path leads


class NewsvendorLevels(NamedTuple):
    """The worst that the levels do along any path of signals.

    Attributes:
        highest_so_far: the highest level up to each period, shape (horizon,). It is infinite
            where the levels are not known.
        largest_fall: the most by which a level is below an earlier one, or None if not known.
        gamma: the paper's γ, the largest probability that a period's demand is at most the
            highest level so far. It bounds the probability that stock is left over.
    """

    highest_so_far: Floats
    largest_fall: float | None
    gamma: float


def newsvendor_levels(problem: Problem) -> NewsvendorLevels:
    """The levels of a problem that has a horizon."""
    process = problem.process
    horizon = problem.horizon
    assert horizon is not None
    costs = TransformedCosts.of(problem)
    ratio = costs.shortage / (costs.shortage + costs.holding) if costs.holding else 1.0
    if ratio == 1:
        return NewsvendorLevels(np.full(horizon, np.inf), largest_fall=0.0, gamma=1.0)
    if isinstance(process, Continuous):
        return _of_continuous_demand(process, horizon, ratio)
    if process.signal_shape(0) is None:
        return NewsvendorLevels(np.full(horizon, np.inf), largest_fall=None, gamma=1.0)
    return _of_finite_chain(process, horizon, ratio)


def _of_continuous_demand(process: Continuous, horizon: int, ratio: float) -> NewsvendorLevels:
    periods = np.arange(horizon)
    levels = np.broadcast_to(process.evaluate("ppf", periods, ratio), horizon)
    highest_so_far = np.maximum.accumulate(levels)
    gamma = float(process.evaluate("cdf", periods, highest_so_far).max())
    largest_fall = float((highest_so_far - levels).max())
    return NewsvendorLevels(highest_so_far, largest_fall, max(gamma, _SMALLEST_GAMMA))


def _of_finite_chain(process: DemandProcess, horizon: int, ratio: float) -> NewsvendorLevels:
    """Carry forward, for each signal, the highest level on any path that leads to it.

    Heads and tails are those of `DemandStage`. Where demand depends on the head alone, any head is
    taken to be able to follow any path, so one number is carried and the chain is never built.
    """
    highest_so_far = np.zeros(horizon)
    largest_fall = 0.0
    gamma = _SMALLEST_GAMMA
    inherited = np.zeros(1)  # the highest earlier level: one for each signal, or one for all
    for period in range(horizon):
        if isinstance(process, Announced):
            pmfs = process.given_count(period)
        else:
            pmfs = process.stage(period).pmfs
        heads, tails, width = pmfs.shape
        pmfs = pmfs.reshape(heads * tails, width)
        follows_the_chain = tails > 1
        if not follows_the_chain:
            inherited = inherited.max(keepdims=True)
        elif period == 0:
            inherited = np.where(process.first_signals() > 0, 0, _UNREACHED)

        levels = counts.quantiles(pmfs, ratio)
        highest = np.where(inherited == _UNREACHED, _UNREACHED, np.maximum(inherited, levels))
        highest_so_far[period] = highest.max()
        largest_fall = max(largest_fall, float((highest - levels).max()))
        is_covered = np.arange(width) <= highest[:, None]
        gamma = max(gamma, float((pmfs * is_covered).sum(axis=1).max()))

        if follows_the_chain:
            by_tail = highest.reshape(heads, tails).max(axis=0)
            can_follow = process.stage(period).transition_matrix.toarray() > 0
            inherited = np.where(can_follow, by_tail[:, None], _UNREACHED).max(axis=0)
        else:
            inherited = highest.max(keepdims=True)
    return NewsvendorLevels(highest_so_far, largest_fall, min(gamma, 1.0))
