"""The ways to split a delivery over the ages, for methods that list a period's outcomes.

The solver itself has no need of them: see arrivals.py.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from perish_baselines.solver.grid import Grid, runs
from perish_env import Problem
from perish_env.model.arrays import Floats, Ints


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
    grid = Grid(np.full(problem.layout.ages + 1, largest), largest)
    by_size = np.argsort(grid.totals, kind="stable")
    by_age = grid.rows[by_size]
    sizes = grid.totals[by_size]
    log_terms = xlogy(by_age, problem.ages_on_arrival[sizes]) - gammaln(by_age + 1)
    probability = np.exp(gammaln(sizes + 1) + log_terms.sum(axis=1))

    first_of_size = np.searchsorted(sizes, np.arange(largest + 2))
    delivery, place = runs(np.diff(first_of_size)[deliveries])
    way = first_of_size[deliveries][delivery] + place
    return Splits(delivery, by_age[way], probability[way])
