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
from perish_env import Problem
from perish_env.arrays import Floats, Ints
from perish_env.compiled import in_threads, inline, kernel

_LANES = 4  # sizes of delivery that share a pass, and so the reading of its links
_WORTH_THREADS = 200_000  # entries of `cells`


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
        problem: a problem with a `shelf_life`.
        shelves: every shelf, with the oldest units first.
        stock_bounds: the most units of each age before a delivery, youngest first.
    """

    def __init__(self, problem: Problem, shelves: Grid, stock_bounds: Ints) -> None:
        self._totals = range(shelves.cap, 0, -1)  # under a cap, the most work comes first
        self._bases = _bases(shelves, stock_bounds)

        # Each row is for a size of delivery. Spare rows of zeros fill the lanes of the last pass.
        ages = problem.ages_on_arrival[: min(problem.layout.largest_delivery, shelves.cap) + 1]
        spare_rows = ((0, _LANES), (0, 0))
        not_fresh = ages[:, 1:].sum(axis=1, keepdims=True)
        self._fresh_pmf = np.pad(_binomial_pmfs(ages[:, :1], not_fresh), spare_rows)
        self._age_pmf = np.pad(ages[:, 1:] / np.where(not_fresh > 0, not_fresh, 1), spare_rows)

    def expect_ages(self, first_cell: Ints, cells: Floats, may_thread: bool) -> None:
        """In place: from the cost just after the ages are drawn to that expected just before.

        Afterwards, only the shelves that are a stock plus a fresh delivery have a meaning.
        """
        arguments = (first_cell, cells, *self._bases, self._fresh_pmf, self._age_pmf)
        if may_thread and cells.size > _WORTH_THREADS:
            in_threads(lambda total: _expect_ages(total, total + 1, *arguments), self._totals)
        else:
            _expect_ages(1, len(self._totals) + 1, *arguments)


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


@kernel
def _expect_ages(
    begin: int,
    end: int,
    first_cell: Ints,
    cells: Floats,
    first_base: Ints,
    base_shelf: Ints,
    surplus: Ints,
    links: Ints,
    fresh_pmf: Floats,
    age_pmf: Floats,
) -> None:
    """`Arrivals.expect_ages`, for the shelves whose total is from `begin` to `end`.

    The four arguments after `cells` are the fields of `Bases`. For a delivery of q, row q of
    `fresh_pmf` is f and row q of `age_pmf` is p. See steps.py for the casts to `np.uint64`.
    """
    tails = cells.shape[1]
    flat = cells.ravel()
    largest_delivery = fresh_pmf.shape[1] - 1
    largest_base_total = len(first_base) - 2
    widest_layer = 0
    for total in range(min(end, largest_base_total + 1)):
        widest_layer = max(widest_layer, first_base[total + 1] - first_base[total])
    layers = np.zeros((2, widest_layer, _LANES))  # B, for an even and an odd number of fresh units
    # By base, for the shelf that it makes at the present total:
    run_start = np.empty(len(base_shelf), np.uint64)  # its first entry of `flat`
    served = np.empty(len(base_shelf))  # D

    for total in range(begin, end):
        fewest_fresh = max(total - largest_base_total, 0)
        most_fresh = min(total, largest_delivery)
        if fewest_fresh > most_fresh:  # only an initial stock is this large
            continue
        lowest_base = first_base[total - most_fresh]
        bases_end = first_base[total - fewest_fresh + 1]
        # Shelves of one total have the same cells, and each entry of a run is a problem of its own.
        any_shelf = base_shelf[lowest_base] + most_fresh
        length = (first_cell[any_shelf + 1] - first_cell[any_shelf]) * tails
        if length == 0:
            continue
        for fresh in range(fewest_fresh, most_fresh + 1):
            for base in range(first_base[total - fresh], first_base[total - fresh + 1]):
                run_start[base] = first_cell[base_shelf[base] + fresh] * tails

        for entry in range(np.uint64(length)):
            for each in range(np.uint64(lowest_base), np.uint64(bases_end)):
                served[each] = flat[run_start[each] + entry]
            for size in range(max(fewest_fresh, 1), most_fresh + 1, _LANES):
                last_size = min(size + _LANES - 1, most_fresh)
                for fresh in range(fewest_fresh, last_size + 1):
                    start = np.uint64(first_base[total - fresh])
                    count = np.uint64(first_base[total - fresh + 1]) - start
                    _fill_layer(
                        layers, start, count, fresh, size, last_size,
                        served, surplus, links, fresh_pmf, age_pmf,
                    )  # fmt: skip
                    if fresh >= size:  # one lane has reached B(x, q)
                        for place in range(count):
                            expected = layers[fresh % 2, place, fresh - size]
                            flat[run_start[start + place] + entry] = expected


@inline
def _fill_layer(
    layers: Floats,
    start: np.uint64,
    count: np.uint64,
    fresh: int,
    size: int,
    last_size: int,
    served: Floats,
    surplus: Ints,
    links: Ints,
    fresh_pmf: Floats,
    age_pmf: Floats,
) -> None:
    """B(z, `fresh`) for the `count` bases z from `start`, and the deliveries from `size` up.

    The four lanes are written out, so that their sums stay in registers.
    """
    this = fresh % 2
    previous = 1 - this
    ages = links.shape[1] if fresh > 0 else 0
    weight0 = fresh_pmf[size, fresh]
    weight1 = fresh_pmf[size + 1, fresh]
    weight2 = fresh_pmf[size + 2, fresh]
    weight3 = fresh_pmf[size + 3, fresh]
    for place in range(count):
        base = start + place
        if fresh + surplus[base] > last_size:  # no delivery of these sizes leads here
            continue
        cost = served[base]
        sum0 = weight0 * cost
        sum1 = weight1 * cost
        sum2 = weight2 * cost
        sum3 = weight3 * cost
        for age in range(ages):
            aged = links[base, age]
            sum0 += age_pmf[size, age] * layers[previous, aged, 0]
            sum1 += age_pmf[size + 1, age] * layers[previous, aged, 1]
            sum2 += age_pmf[size + 2, age] * layers[previous, aged, 2]
            sum3 += age_pmf[size + 3, age] * layers[previous, aged, 3]
        layers[this, place, 0] = sum0
        layers[this, place, 1] = sum1
        layers[this, place, 2] = sum2
        layers[this, place, 3] = sum3
