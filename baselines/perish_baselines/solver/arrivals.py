"""Every way that a delivery with a random life can be spread over the ages."""

import numpy as np
from scipy.special import gammaln, xlogy

from perish_baselines.solver.grid import Grid, runs
from perish_env import Problem
from perish_env.arrays import Array


def splits(problem: Problem, deliveries: Array) -> tuple[Array, Array, Array]:
    """For each way: the index of its delivery, its units by age, and its multinomial chance."""
    largest = int(deliveries.max())
    grid = Grid(np.full(problem.lifetime, largest), largest)
    order = np.argsort(grid.totals, kind="stable")
    ways, sizes = grid.rows[order], grid.totals[order]
    terms = xlogy(ways, problem.ages_on_arrival[sizes]) - gammaln(ways + 1)
    chances = np.exp(gammaln(sizes + 1) + terms.sum(axis=1))
    first = np.searchsorted(sizes, np.arange(largest + 2))
    row, place = runs(np.diff(first)[deliveries])
    way = first[deliveries][row] + place
    return row, ways[way], chances[way]
