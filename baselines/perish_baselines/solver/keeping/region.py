"""Which states of stock that keeps are visited, and which orders are tried in them.

Take lost sales, no fixed cost, and demand that has the same pmf in every period. Let s_k be the
p / (p + h) quantile of k periods' demand, for the transformed unit costs p and h. Then the optimal
policy never lifts the sum of its k latest orders above s_k, nor its position above s_(L+1). These
are the bounds of Morton (1969), as Zipkin (2008) states them. Trying only such orders loses
nothing, in any state. A *depth* then adds room for states that other policies reach.

For any other problem we know no bound. There the position is cut off at the depth, as a backlog
is, and the depth is doubled until that changes nothing (induction.py).
"""

import math
from typing import NamedTuple

import numpy as np

from perish_baselines.core import TransformedCosts
from perish_env import Problem
from perish_env.demand import counts
from perish_env.model.arrays import Floats, Ints

_VAST = 1e30  # states


class Limits(NamedTuple):
    """Limits on the orders that are outstanding, and on the position."""

    one_order: int
    latest: Ints  # (lead_time - 1,): on the sum of the latest order, the latest two, and so on
    position: int


class Region(NamedTuple):
    """A set of states that no order which is tried can lead out of."""

    states: Limits
    orders: Limits  # an order above 0 is tried if these hold once it is placed
    backlog: int  # the deepest that is followed
    is_whole: bool  # whether the optimal policy is sure to be among those that are tried

    @classmethod
    def of(cls, problem: Problem, depth: int) -> "Region":
        layout = problem.layout
        if (bounds := morton_bounds(problem)) is not None:
            states = Limits(
                min(bounds.one_order + depth, layout.largest_delivery),
                bounds.latest + depth,
                int(min(bounds.position + depth, layout.max_position)),
            )
            return cls(states, bounds, backlog=0, is_whole=True)

        backlog = depth if problem.backlog else 0
        position = int(min(depth, layout.max_position))
        latest = np.full(max(problem.lead_time - 1, 0), position + backlog)
        states = Limits(layout.largest_delivery, latest, position)
        orders = Limits(problem.max_order, latest, position)
        return cls(states, orders, backlog, is_whole=position == layout.max_position)


def morton_bounds(problem: Problem) -> Limits | None:
    """The bounds on the optimal policy, or None where they are not proven, or are of no use."""
    if not problem.layout.keeps or problem.backlog or problem.fixed_order_cost:
        return None
    costs = TransformedCosts.of(problem)
    pmf = _pmf_of_every_period(problem)
    if pmf is None or costs.holding == 0:
        return None

    ratio = costs.shortage / (costs.shortage + costs.holding)
    if math.comb(int(counts.quantiles(pmf, ratio)) + problem.lead_time, problem.lead_time) > _VAST:
        return None  # the bounds are slow to find, and would hold at least so many states
    quantiles = []
    total: Floats = np.ones(1)
    for _ in range(problem.lead_time + 1):
        total = counts.trim(_convolved(total, pmf))
        quantiles.append(int(counts.quantiles(total, ratio)))
    bounds = Limits(quantiles[0], np.array(quantiles[:-2], np.int64), quantiles[-1])
    # A limit of the problem's own that cuts these could make it pay to order earlier.
    is_free = bounds.one_order <= problem.max_order
    return bounds if is_free and bounds.position <= problem.layout.max_position else None


def depth_beyond(bounds: Limits, on_order: Floats, position: Floats) -> int:
    """The least depth at which Morton's region holds n states.

    Args:
        bounds: Morton's.
        on_order: (n, lead_time - 1), the orders that are due after today, the latest last.
        position: (n,).
    """
    latest = on_order[:, ::-1].cumsum(axis=1)
    excesses = (on_order - bounds.one_order, latest - bounds.latest, position - bounds.position)
    return int(max(excess.max(initial=0) for excess in excesses))


def _pmf_of_every_period(problem: Problem) -> Floats | None:
    process = problem.process
    first = process.marginal(0)
    if first is None or process.signal_shape(0) != ():
        return None
    periods = range(1, problem.horizon or process.cycle)
    is_same = (np.array_equal(first, np.asarray(process.marginal(period))) for period in periods)
    return first if all(is_same) else None


def _convolved(first: Floats, second: Floats) -> Floats:
    if len(first) * len(second) < 1e8:
        return np.convolve(first, second)
    from scipy.signal import fftconvolve  # slow to import, and only huge demand needs it

    return fftconvolve(first, second).clip(0)
