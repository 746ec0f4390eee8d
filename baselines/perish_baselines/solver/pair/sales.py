"""What one period's demand takes from two products, given the units on hand of each.

A product stands in only for one that is sold out. So with a and b units on hand, the probability
that i and j units are issued has four cases:

    i < a, j < b    nothing was substituted, so the demands were i and j
    i < a, j = b    the second sold out, and i is the first's own demand plus the overflow
    i = a, j < b    the same, the other way round
    i = a, j = b    all that remains

A customer overflows with the probability `acceptance`. Under a stock keeper every request does, if
it has a substitute. The two rules issue the same units, and differ only in who gets the last ones.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from perish_env import MultiProblem
from perish_env.model import flows as totals
from perish_env.model.arrays import Floats, Ints
from perish_env.multi import arrays

_ROUNDING = 1e-14  # a probability that is found by subtraction is 0 below this
_KEEPERS_WORK = 100  # of one term of `_standing_in_by_keeper`, in multiplications
_KEPT_PERIODS = 32


class _Side(NamedTuple):
    """One product's tables. The first axis of each is the *other* product's units on hand."""

    beside_sold_out: Floats  # [other, i]: P(the other sells out, and i are asked of this one)
    unsold: Floats  # [other, y]: the mean units that are left of this one's y oldest
    standing_in: Floats  # [other, own]: the mean units of this one that meet the other's demand


class Sales:
    """The tables of one period. `sales_in` makes them.

    Attributes:
        neither_sold_out: [i, j], the joint pmf of the two demands, up to the most units on hand.
        sides: each product's `_Side`.
        both_sold_out: [a, b], a probability.
        shelf_cost: [a, b], the period's expected cost without ordering and outdating.
        waste_cost: for each product, what outdating adds to that, as [other on hand, own oldest].
    """

    def __init__(self, problem: MultiProblem, period: int) -> None:
        self._problem = problem
        demand = _joint_pmf(problem, period)
        sizes = [most + 1 for most in _most_on_hand(problem)]
        self._mean_demand = [
            pmf @ np.arange(len(pmf)) for pmf in (demand.sum(axis=1), demand.sum(axis=0))
        ]
        self.neither_sold_out = _resized(demand, *sizes)
        self.sides = (
            _side(problem, 0, demand, own_size=sizes[0], other_size=sizes[1]),
            _side(problem, 1, demand.T, own_size=sizes[1], other_size=sizes[0]),
        )

        first, second = self.sides
        some_left = _sums_below(_sums_below(self.neither_sold_out, axis=0), axis=1)
        some_left += _sums_below(first.beside_sold_out, axis=1).T
        some_left += _sums_below(second.beside_sold_out, axis=1)
        self.both_sold_out = np.where(some_left < 1 - _ROUNDING, 1 - some_left, 0.0)

        on_hand = np.indices(sizes).reshape(2, -1).T
        none = np.zeros_like(on_hand)
        self.shelf_cost = self.flows(on_hand, none, none)[totals.COST].reshape(sizes)
        self.waste_cost = []
        for product, side in enumerate(self.sides):
            spared = 0.0 if problem.hold_outdated else problem.holding_cost[product]
            self.waste_cost.append((problem.outdating_cost[product] - spared) * side.unsold)

    def issued(self, first_on_hand: int, second_on_hand: int) -> Floats:
        """P(i, j | a, b), shape (a + 1, b + 1)."""
        a, b = first_on_hand, second_on_hand
        pmf = self.neither_sold_out[: a + 1, : b + 1].copy()
        pmf[:a, b] = self.sides[0].beside_sold_out[b, :a]
        pmf[a, :b] = self.sides[1].beside_sold_out[a, :b]
        pmf[a, b] = self.both_sold_out[a, b]
        return pmf

    def flows(self, on_hand: Ints, oldest: Ints, orders: Ints) -> Floats:
        """The mean of what `MultiProblem.advance` returns, without the credit at the horizon.

        Each argument has the shape (n, 2), and the result (flow_count, n).
        """
        problem = self._problem
        left, outdated, standing_in = np.empty((3, 2, len(on_hand)))
        for product, side in enumerate(self.sides):
            own = on_hand[:, product]
            other = on_hand[:, 1 - product]
            left[product] = side.unsold[other, own]
            outdated[product] = side.unsold[other, oldest[:, product]]
            standing_in[product] = side.standing_in[other, own]
        issued = on_hand.T - left
        substituted = standing_in[::-1]  # it counts under the product that was wanted
        demand = np.broadcast_to(np.array(self._mean_demand)[:, None], left.shape)
        met = issued - standing_in + substituted
        by_product = {
            "ordered": orders.T,
            "demand": demand,
            "shortage": np.maximum(demand - met, 0.0),
            "outdated": outdated,
            "held": left if problem.hold_outdated else left - outdated,
            "substituted": substituted,
            "issued": issued,
        }

        flows = np.empty((problem.flow_count, len(on_hand)))
        for name, amounts in by_product.items():
            flows[arrays.block(name, 2)] = amounts
            if name in totals.FLOWS:
                flows[totals.FLOWS.index(name)] = amounts.sum(axis=0)
        substitution_costs = [row[0].cost if row else 0.0 for row in problem.table]
        flows[arrays.SUBSTITUTED] = substituted.sum(axis=0)
        flows[arrays.SUBSTITUTION_COST] = np.dot(substitution_costs, substituted)
        flows[totals.COST] = (
            ordering_cost(problem, orders)
            + np.dot(problem.shortage_cost, by_product["shortage"])
            + np.dot(problem.holding_cost, by_product["held"])
            + np.dot(problem.outdating_cost, outdated)
            - np.dot(problem.price, issued)
            + flows[arrays.SUBSTITUTION_COST]
        )
        return flows


def ordering_cost(problem: MultiProblem, orders: Ints) -> Floats:
    """The cost of placing pairs of orders, shape (..., 2)."""
    return orders @ np.array(problem.order_cost) + problem.fixed_order_cost * orders.any(axis=-1)


def sales_in(problem: MultiProblem, period: int) -> Sales:
    """The tables of a period. Periods with the same demand share them."""
    return _kept_sales(problem, period % problem.demands.distinct_periods)


_kept_sales = lru_cache(maxsize=_KEPT_PERIODS)(Sales)


def sales_work(problem: MultiProblem) -> float:
    """About how many multiplications it takes to make the tables of every period."""
    demands = problem.demands
    widths = [stream.pmfs.shape[1] for stream in demands.streams]
    cube = float(widths[0] * widths[-1] * max(widths))
    most_on_hand = _most_on_hand(problem)
    work = sum(min(most, max(widths)) for most in most_on_hand) * cube
    if problem.substitution == "priority" and any(problem.table):
        work *= _KEEPERS_WORK
    filling = 10.0 * problem.flow_count * math.prod(most_on_hand)
    return (work + filling) * min(demands.distinct_periods, problem.horizon or math.inf)


def _most_on_hand(problem: MultiProblem) -> list[int]:
    return [life * largest for life, largest in zip(problem.lifetime, problem.max_order)]


def _joint_pmf(problem: MultiProblem, period: int) -> Floats:
    """The probability of each pair of demands."""
    demands = problem.demands
    pmfs = [stream.marginal(period) for stream in demands.streams]
    if demands.shares is None:
        return np.outer(*pmfs)
    size = len(pmfs[0])
    by_total = pmfs[0][:, None] * _binomials(size, demands.shares[0])  # [total, first]
    first, second = np.indices((size, size))
    return _resized(by_total, 2 * size, size)[first + second, first]


def _side(
    problem: MultiProblem, product: int, demand: Floats, own_size: int, other_size: int
) -> _Side:
    """`demand` is the joint pmf, as [own, other]. The sizes are the most units on hand, plus 1."""
    row = problem.table[1 - product]
    has_keeper = bool(row) and problem.substitution == "priority"
    overflow_share = 1.0 if has_keeper else sum(each.acceptance for each in row)
    overflow_pmfs = _binomials(demand.shape[1], overflow_share)  # [unserved, overflow]
    own_demand = np.arange(len(demand))

    beside_sold_out = np.zeros((other_size, own_size))
    by_keeper = np.zeros((other_size, own_size))
    for other in range(min(other_size, demand.shape[1])):
        unserved = demand[:, other:]
        with_overflow = unserved @ overflow_pmfs[: unserved.shape[1]]  # [own demand, overflow]
        asked = own_demand[:, None] + np.arange(with_overflow.shape[1])
        pmf = np.bincount(asked.ravel(), with_overflow.ravel(), own_size)
        beside_sold_out[other] = pmf[:own_size]
        if has_keeper:
            by_keeper[other] = _standing_in_by_keeper(unserved, other, own_size)

    other_is_left = _sums_below(_resized(demand.T, other_size, own_size), axis=0)
    unsold = _left_of_each_level(other_is_left + beside_sold_out)
    if has_keeper:
        return _Side(beside_sold_out, unsold, by_keeper)
    # A product serves its own customers first, so whatever more it issues is a substitute.
    unsold_alone = _left_of_each_level(_resized(demand.sum(axis=1)[None], 1, own_size))
    return _Side(beside_sold_out, unsold, np.maximum(unsold_alone - unsold, 0.0) * bool(row))


def _standing_in_by_keeper(unserved: Floats, other_on_hand: int, own_size: int) -> Floats:
    """The mean units that a keeper gives to the other product's requests, by own units on hand.

    Requests come in random order. By the time that the other product sells out, some of this one's
    own requests have been met. Their number is negative hypergeometric. Each later unit goes to the
    other's requests with the probability of their share among those that remain.

    Args:
        unserved: the joint pmf, as [own demand, the other's demand beyond its units on hand].
        other_on_hand: the other product's units.
        own_size: the length of the result.
    """
    own, beyond = np.nonzero(unserved[:, 1:])
    beyond += 1
    probability = unserved[own, beyond]
    log_sequences = _log_choose(own + beyond + other_on_hand, own)
    size = max(sum(unserved.shape), own_size)

    # The probability that this product's unit number t, from 0, stands in. It rises at the first
    # unit after the other has sold out, and falls when the requests end.
    changes = np.zeros(size)
    for met in range(len(unserved) if other_on_hand else 1):
        rows = np.flatnonzero(own >= met)
        remaining = own[rows] - met + beyond[rows]
        log_before = _log_choose(other_on_hand - 1 + met, met) if other_on_hand else 0.0
        log_after = _log_choose(remaining, beyond[rows])
        weight = probability[rows] * np.exp(log_before + log_after - log_sequences[rows])
        weight *= beyond[rows] / remaining
        changes[met] += weight.sum()
        changes -= np.bincount(met + remaining, weight, size)
    return _sums_below(changes.cumsum(), axis=0)[:own_size]


def _left_of_each_level(pmfs: Floats) -> Floats:
    """E (y - D)⁺ for each y, where each row is the pmf of a D."""
    return _sums_below(pmfs.cumsum(axis=1), axis=1)


def _sums_below(table: Floats, axis: int) -> Floats:
    """The sum of the entries before each one, along an axis."""
    return table.cumsum(axis=axis) - table


def _resized(table: Floats, rows: int, columns: int) -> Floats:
    """The table cut to this shape, or filled up to it with zeros."""
    kept = table[:rows, :columns]
    return np.pad(kept, [(0, rows - kept.shape[0]), (0, columns - kept.shape[1])])


def _binomials(size: int, share: float) -> Floats:
    """Row n is the pmf of the successes in n trials."""
    trials, successes = np.tril_indices(size)
    log_chance = xlogy(successes, share) + xlog1py(trials - successes, -share)
    pmfs = np.zeros((size, size))
    pmfs[trials, successes] = np.exp(_log_choose(trials, successes) + log_chance)
    return pmfs


def _log_choose(total: Ints | int, chosen: Ints | int) -> Floats:
    return gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1)
