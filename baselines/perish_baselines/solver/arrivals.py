"""A random life on arrival: step 4 of the backup, and the ways to split a delivery over the ages.

The rest of the solver puts a delivery on the shelf as if it were all fresh, and calls only
`Arrivals.expect_ages` to correct for that.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from perish_baselines.solver.grid import Grid, runs
from perish_env import Problem
from perish_env.arrays import Floats, Ints
from perish_env.compiled import kernel


class Splits(NamedTuple):
    """Every way to spread some deliveries over the ages. A delivery's ways are adjacent."""

    delivery: Ints  # (ways,): an index into the deliveries that were given
    by_age: Ints  # (ways, lifetime): the units of each age, fresh ones first
    probability: Floats  # (ways,)


def splits(problem: Problem, deliveries: Ints) -> Splits:
    """List the splits of deliveries of these sizes.

    This restates the transition, where each unit draws its age by itself. So a split is
    multinomial.
    """
    largest = int(deliveries.max())
    grid = Grid(np.full(problem.lifetime, largest), largest)
    by_size = np.argsort(grid.totals, kind="stable")
    by_age = grid.rows[by_size]
    sizes = grid.totals[by_size]
    log_terms = xlogy(by_age, problem.ages_on_arrival[sizes]) - gammaln(by_age + 1)
    probability = np.exp(gammaln(sizes + 1) + log_terms.sum(axis=1))

    first_of_size = np.searchsorted(sizes, np.arange(largest + 2))
    delivery, place = runs(np.diff(first_of_size)[deliveries])
    way = first_of_size[deliveries][delivery] + place
    return Splits(delivery, by_age[way], probability[way])


def split_count(lifetime: int, largest_delivery: int) -> float:
    """The number of splits of all deliveries up to the largest, or 1e30 if there are more."""
    return float(min(math.comb(largest_delivery + lifetime, lifetime), 10**30))


class Arrivals:
    """The transition matrix from a shelf whose delivery counts as fresh to the real shelves.

    Args:
        problem: a problem with a `shelf_life`.
        shelves: every shelf, with the oldest units first.
        before_delivery: the shelves that a period can start with, shape (stocks, lifetime).
    """

    def __init__(self, problem: Problem, shelves: Grid, before_delivery: Ints) -> None:
        start_shelf = shelves.find(before_delivery)
        in_order = np.argsort(start_shelf)
        start_shelf = start_shelf[in_order]
        before_delivery = before_delivery[in_order]

        room = shelves.cap - before_delivery.sum(axis=1)
        stock, delivered = runs(np.minimum(problem.layout.largest_delivery, room) + 1)
        ways = splits(problem, delivered)
        as_if_fresh = (start_shelf[stock] + delivered)[ways.delivery]
        real_shelves = before_delivery[stock[ways.delivery]] + ways.by_age[:, ::-1]

        # The matrix, in CSR form.
        self._first_link = np.searchsorted(as_if_fresh, np.arange(len(shelves) + 1))
        self._real_shelf = shelves.find(real_shelves)
        self._probability = ways.probability

    def expect_ages(self, first_cell: Ints, cells: Floats) -> Floats:
        """From the cost just after the ages are drawn, make a table of that expected before."""
        return _expect_ages(
            first_cell, cells, self._first_link, self._real_shelf, self._probability
        )


@kernel
def _expect_ages(
    first_cell: Ints, cells: Floats, first_link: Ints, real_shelf: Ints, probability: Floats
) -> Floats:
    tails = cells.shape[1]
    expected = np.zeros(cells.shape)
    after = cells.ravel()
    before = expected.ravel()
    for shelf in range(len(first_cell) - 1):
        target = np.uint64(first_cell[shelf] * tails)
        length = np.uint64((first_cell[shelf + 1] - first_cell[shelf]) * tails)
        for link in range(first_link[shelf], first_link[shelf + 1]):
            source = np.uint64(first_cell[real_shelf[link]] * tails)
            weight = probability[link]
            for entry in range(length):
                before[target + entry] += weight * after[source + entry]
    return expected
