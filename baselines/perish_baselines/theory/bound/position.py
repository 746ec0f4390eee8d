"""The windows' charges, joined by the cost of ordering: a bound for fixed costs, at any size.

Without an order, the level y of `windows` is at most yesterday's less yesterday's demand, and never
need be below 0, where its charge only rises. So let a period take any level up to that for nothing,
or any level at all for the fixed cost. This relaxes every policy, and has one number for its state.
The signals are revealed, as in `revealed` but with no penalty, and each path is solved exactly. The
top of the grid stands for every higher level: it is short of nothing, and demand does not lower it.

Where sales are lost, the position falls by less than the demand. There the level is the stock on
the shelf, and a delivery pays the fixed cost when it arrives, which is no earlier than it is paid.
"""

import math

import numpy as np
from scipy import fft

from perish_baselines.theory.bound.coming import Grid
from perish_baselines.theory.bound.sampling import (
    INSTEAD,
    REPLICATES,
    Estimate,
    demand_sample,
    high_demand,
    is_average_cost,
    signal_paths,
    weights_of_periods,
)
from perish_baselines.theory.bound.windows import WORK, Windows, opening_cost
from perish_env import NotApplicable, Problem
from perish_env.model.arrays import Floats

_MOST_PATHS = 1024
_LONGEST = 5_000  # periods in a path. Each costs some calls from Python.


def position_bound(
    problem: Problem, rng: np.random.Generator, episodes: int | None = None, work: float = WORK
) -> Estimate:
    """Bound the cost beyond hindsight.

    Raises:
        NotApplicable: if the demand does not allow it, or it is too much work.
    """
    process = problem.process
    first_signal = process.start(rng, 1)
    if process.pmf_given_signals(np.zeros(1, np.int64), first_signal) is None:
        raise NotApplicable("the demand has no pmf given the signals", INSTEAD)
    lead_time = problem.lead_time if problem.backlog else 0
    grid = _grid(problem, lead_time)
    windows = Windows(problem, lead_time, grid)

    weights = weights_of_periods(problem)
    end = len(weights)
    first = windows.first_period
    if is_average_cost(problem):
        first = int(np.flatnonzero(weights)[0])
    work_of_a_path = max(end - first, 1) * (windows.work + 4 * grid.points)
    if not first_signal.size and windows.is_exact:
        paths = 1
    else:
        paths = max(episodes or min(int(2 * work / work_of_a_path), _MOST_PATHS), REPLICATES)
    if end > _LONGEST or min(paths, REPLICATES) * work_of_a_path > 4 * work:
        raise NotApplicable("the position has too many levels", INSTEAD)

    signals = signal_paths(problem, rng, paths, end)
    values = np.zeros((paths, grid.points))
    for number in reversed(range(first, end)):
        period = np.full(paths, number)
        pmfs = process.pmf_given_signals(period, signals[number])
        assert pmfs is not None
        shortage, excess = windows.charges(period, signals[number], rng)
        shortage[:, -1] = 0.0
        at_level = shortage + excess + problem.discount * _after_demand(values, pmfs)
        with_no_order = np.minimum.accumulate(at_level, axis=1)
        values = np.minimum(with_no_order, with_no_order[:, -1:] + problem.fixed_order_cost)

    if is_average_cost(problem):  # the level after the warm-up is not known, and the top is best
        return Estimate.mean_of(values[:, -1] / (end - first))
    in_stock = min(math.ceil(problem.layout.initial_inventory.sum()), grid.points - 1)
    found = Estimate.mean_of(problem.discount**first * values[:, in_stock])
    return found.plus(opening_cost(problem, rng))


def _grid(problem: Problem, lead_time: int) -> Grid:
    """Levels up to one at which much must outdate."""
    mean = demand_sample(problem).mean()
    peak = high_demand(problem)
    return Grid(1.0, int(2 * (lead_time + problem.layout.ages + 1) * mean + 2 * peak) + 8)


def _after_demand(values: Floats, pmfs: Floats) -> Floats:
    """The mean value of what demand leaves of each level. Both have a row for each path."""
    points = values.shape[1]
    pmfs = pmfs[:, :points]
    length = fft.next_fast_len(points + pmfs.shape[1], real=True)
    when_empty = values[:, :1]
    spectrum = fft.rfft(values - when_empty, length) * fft.rfft(pmfs, length)
    after = when_empty + fft.irfft(spectrum, length)[:, :points]
    after[:, -1] = values[:, -1]
    return after
