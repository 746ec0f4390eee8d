"""A random life on arrival: step 4 of the backup.

The rest of the solver puts a delivery on the shelf as if it were all fresh, and calls only
`Arrivals.expect_ages` to correct for that. This restates the transition, where each unit draws its
age by itself.

A delivery of 20 units can split over 8 ages in 888,030 ways, so the splits are never listed. Write
a shelf as (z, n), with n fresh units and the others z, and let D be its cost. Of a delivery of q,
the number that stays fresh is binomial, with pmf f. Each other unit takes age a with probability
p_a. So the expectation can be taken over one unit at a time, as in Horner's rule:

    B(z, 0) = f(0) D(z, 0)
    B(z, n) = f(n) D(z, n) + Σ p_a B(z plus a unit of age a, n - 1)

Unrolled, B(x, q) is the sum over n of f(n) times the mean of D once q - n units have taken an age.
That is the expected cost of stock x with a delivery of q. Both f and p depend on q, so each size
of delivery has its own B, and it costs one term for each shelf and age.

The recursion keeps a shelf's total, and reads only shelves with one fresh unit less. So it runs for
one total at a time, through *layers* of shelves that have the same number of fresh units. Only two
layers of B exist at once, which keeps it in the processor's cache.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from perish_baselines.solver.grid import Grid
from perish_baselines.solver.random_life.arrival_steps import (
    LANES,
    expect_ages_of_runs,
    expect_ages_of_single_entries,
)
from perish_env import Problem
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import in_threads

_WORTH_THREADS = 200_000  # entries of `cells`


def has_random_ages(problem: Problem) -> bool:
    """Whether a unit can arrive other than fresh."""
    return problem.shelf_life is not None and problem.layout.ages > 0


class Bases(NamedTuple):
    """The shelves (z, 0) with no fresh unit, in order of their total.

    Fresh units are the last digit of a shelf's number, so (z, n) is n shelves further on. A layer
    is the bases of one total, each with the same n.
    """

    first: Ints  # (their largest total + 2,): the first base of each total, then their number
    shelf: Ints  # (bases,): each one's number as a shelf
    surplus: Ints  # (bases,): its units beyond the bounds of a stock, which a delivery must bring
    # (bases, lifetime - 1): the base with one more unit of age 1, 2, ..., by its place in its layer
    links: Ints


class Arrivals:
    """The expectation over the ages of a delivery.

    Args:
        problem: a problem that `has_random_ages`.
        shelves: every shelf, with the oldest units first.
        stock_bounds: the most units of each age before a delivery, youngest first.
    """

    def __init__(self, problem: Problem, shelves: Grid, stock_bounds: Ints) -> None:
        self._has_lead_time = problem.lead_time > 0
        self._bases = _bases(shelves, stock_bounds)
        largest_delivery = min(problem.layout.largest_delivery, shelves.cap)
        largest_base_total = len(self._bases.first) - 2
        self._totals = range(1, min(largest_base_total + largest_delivery, shelves.cap) + 1)

        # Each row is for a size of delivery. Spare rows of zeros fill the lanes of the last pass.
        ages = problem.ages_on_arrival[: largest_delivery + 1]
        spare_rows = ((0, LANES), (0, 0))
        not_fresh = ages[:, 1:].sum(axis=1, keepdims=True)
        self._fresh_pmf = np.pad(_binomial_pmfs(ages[:, :1], not_fresh), spare_rows)
        self._age_pmf = np.pad(ages[:, 1:] / np.where(not_fresh > 0, not_fresh, 1), spare_rows)

    def expect_ages(self, first_cell: Ints, cells: Floats, may_thread: bool) -> None:
        """In place: from the cost just after the ages are drawn to that expected just before.

        Afterwards, only the shelves that are a stock plus a fresh delivery have a meaning.
        """
        tables = (*self._bases, self._fresh_pmf, self._age_pmf)

        def work(totals: range) -> None:
            if self._has_lead_time or cells.shape[1] > 1:
                expect_ages_of_runs(totals.start, totals.stop, first_cell, cells, *tables)
            else:
                expect_ages_of_single_entries(totals.start, totals.stop, cells.ravel(), *tables)

        if may_thread and cells.size > _WORTH_THREADS:
            # Under a cap, the largest totals are the most work, so they start first.
            in_threads(work, [range(total, total + 1) for total in reversed(self._totals)])
        else:
            work(self._totals)


def _binomial_pmfs(success: Floats, failure: Floats) -> Floats:
    """Row q is the pmf of the successes in q trials. Both probabilities have shape (rows, 1)."""
    successes = np.arange(len(success))
    trials = successes[:, None]
    failures = np.maximum(trials - successes, 0)
    log_ways = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    return np.tril(np.exp(log_ways + xlogy(successes, success) + xlogy(failures, failure)))


def _bases(shelves: Grid, stock_bounds: Ints) -> Bases:
    shelf = np.flatnonzero(shelves.rows[:, -1] == 0)
    shelf = shelf[np.argsort(shelves.totals[shelf], kind="stable")]
    total = shelves.totals[shelf]
    units = shelves.rows[shelf]
    first = np.searchsorted(total, np.arange(total[-1] + 2))
    surplus = np.maximum(units[:, :-1] - stock_bounds[::-1], 0).sum(axis=1)

    place_of_shelf = np.zeros(len(shelves), np.uint32)
    place_of_shelf[shelf] = np.arange(len(shelf)) - first[total]
    # A link that would leave the grid stays 0. No delivery to a real stock follows it.
    links = np.zeros((len(shelf), len(stock_bounds)), np.uint32)
    for link, column in enumerate(reversed(range(len(stock_bounds)))):
        has_room = (units[:, column] < shelves.bounds[column]) & (total < shelves.cap)
        with_unit = units[has_room]
        with_unit[:, column] += 1
        links[has_room, link] = place_of_shelf[shelves.find(with_unit)]
    return Bases(first, shelf, surplus.astype(np.int32), links)
