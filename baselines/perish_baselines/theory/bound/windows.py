"""A bound for problems of any size: each period chooses its inventory position y freely.

Let D_n be the demand of n periods from today, K the lifetime and L the lead time. Whatever the
issuing, the ages and the later orders:

- At least (y - D_L+K)+ units outdate within L + K periods.
- At least (y - D_L+1)+ units are held in the period of the order's arrival, or outdate before it.
- At least (D_L+1 - y)+ units are owed in that period, or are lost in the L + 1 periods up to it.

Each window of periods is charged for these three, at rates that share out every true cost among
the windows that can count it, and at the discount of the last period that it covers. So the sum of
each window's least charge is below any policy's cost.

Of stock that keeps, nothing outdates, so all of the second kind are held.

The same holds with L = 0 and y the stock on the shelf, whatever the true lead time. That can be
tighter where sales are lost. The periods before the first order arrives pay what they must.
"""

import math
from typing import NamedTuple

import numpy as np

from perish_baselines.core import SamplePaths
from perish_baselines.theory.bound.accounting import UnitCosts
from perish_baselines.theory.bound.coming import ComingDemand, Grid
from perish_baselines.theory.bound.sampling import (
    REPLICATES,
    Estimate,
    high_demand,
    signal_paths,
    weights_of_periods,
)
from perish_env import Problem
from perish_env.model.arrays import Floats, Ints
from perish_env.single.transition import HELD, SHORTAGE

WORK = 6e7  # entries of arrays, in all: about a second

_PERIODS = 50_000  # sampled in all, if the number of episodes is not given
_CHUNK = 2e6  # entries of arrays at a time
_FINE_POINTS = 1024  # on a grid that does not have every whole unit
_MOST_WHOLE_POINTS = 20_000
_OPENING_PERIODS = 200_000  # simulated in all


class Charges(NamedTuple):
    """What a window pays at each level of a grid, shape (n, points)."""

    shortage: Floats  # which falls with the level
    excess: Floats  # for holding and outdating, which rises with it


class Windows:
    """The charges of the windows that span `lead_time`, which is the problem's own or 0.

    Attributes:
        first_period: that of the first window that is charged. Earlier ones would count a
            shortage that `opening_cost` has.
        work: about how many array entries one window takes.
    """

    def __init__(self, problem: Problem, lead_time: int, grid: Grid) -> None:
        self._problem = problem
        self._lead_time = lead_time
        self._life = lead_time + (problem.lifetime or 1)
        self._grid = grid
        self.first_period = 0 if problem.backlog and lead_time else problem.lead_time

        costs = UnitCosts.of(problem)
        holding = min(costs.holding, costs.outdating / lead_time) if lead_time else costs.holding
        outdating = (costs.outdating - lead_time * holding) / self._life
        if problem.layout.keeps:
            holding, outdating = costs.holding, 0.0
        shortage = costs.shortage if problem.backlog else costs.shortage / (lead_time + 1)
        self._shortage_rate = shortage * problem.discount**lead_time
        self._holding_rate = holding * problem.discount**lead_time
        self._outdating_rate = max(outdating, 0.0) * problem.discount ** (self._life - 1)

        self._until_arrival = ComingDemand(problem, lead_time + 1, grid, needs_mean=True)
        self._until_expiry = ComingDemand(problem, self._life, grid, needs_mean=False)
        self.work = self._until_arrival.work + self._until_expiry.work
        self.is_exact = self._until_arrival.is_exact and self._until_expiry.is_exact

    def charges(self, period: Ints, signal: Floats, rng: np.random.Generator) -> Charges:
        periods_left = (self._problem.horizon or np.inf) - period
        arrival = self._until_arrival(period, signal, rng)
        short = arrival.mean[:, None] - self._grid.levels + arrival.leftover
        shortage = self._shortage_rate * short.clip(0)
        excess = self._holding_rate * arrival.leftover
        expires = periods_left >= self._life
        if self._life == self._lead_time + 1:
            excess += self._outdating_rate * arrival.leftover
        elif expires.any():
            expiry = self._until_expiry(period[expires], signal[expires], rng)
            excess[expires] += self._outdating_rate * expiry.leftover
        arrives = (periods_left > self._lead_time)[:, None]
        return Charges(shortage * arrives, excess.clip(0) * arrives)

    def least(self, period: Ints, signal: Floats, rng: np.random.Generator) -> Floats:
        """No level, on the grid or off it, has a smaller charge. Shape (n,)."""
        shortage, excess = self.charges(period, signal, rng)
        total = shortage + excess
        beyond_the_grid = excess[:, -1]
        if self._grid.step == 1 and self._problem.process.whole_units:  # every kink is a level
            return np.minimum(total.min(axis=1), beyond_the_grid)

        # The charge is convex, so between two levels it is above the line through the two before,
        # and above that through the two after.
        within = shortage[:, 1:] + excess[:, :-1]
        from_before = np.minimum(total[:, 1:-1], 2 * total[:, 1:-1] - total[:, :-2])
        from_after = np.minimum(total[:, 1:-1], 2 * total[:, 1:-1] - total[:, 2:])
        within[:, 1:] = np.maximum(within[:, 1:], from_before)
        within[:, :-1] = np.maximum(within[:, :-1], from_after)
        return np.minimum(within.min(axis=1), beyond_the_grid)


def window_bound(
    problem: Problem, rng: np.random.Generator, episodes: int | None = None, work: float = WORK
) -> Estimate:
    """Bound the cost beyond hindsight. It applies to every problem that `lower_bound` takes."""
    peak = high_demand(problem)
    lead_times = sorted({0, problem.lead_time})
    best = Estimate(0.0)
    for lead_time in lead_times:
        grid = _grid(problem, (lead_time + 1) * peak)
        windows = Windows(problem, lead_time, grid)
        found = _sum_of_windows(problem, windows, rng, episodes, work / len(lead_times))
        best = best.or_larger(found) if lead_time else found
    return best.plus(opening_cost(problem, rng))


def _grid(problem: Problem, highest: float) -> Grid:
    if problem.process.whole_units and highest < _MOST_WHOLE_POINTS:
        return Grid(1.0, int(1.25 * highest) + 8)
    return Grid(max(highest, 1e-9) / (_FINE_POINTS - 1), _FINE_POINTS)


def _sum_of_windows(
    problem: Problem, windows: Windows, rng: np.random.Generator, episodes: int | None, work: float
) -> Estimate:
    weights = weights_of_periods(problem)
    weights[: windows.first_period] = 0.0
    charged = np.flatnonzero(weights)
    if not len(charged):
        return Estimate(0.0)
    has_signal = problem.process.start(rng, 1).size > 0
    if not has_signal:  # then one episode stands for all
        episodes = 1
        distinct = len(charged) if problem.horizon else min(len(charged), problem.process.cycle)
        if windows.is_exact and distinct * windows.work <= work:
            least = _least_charges(problem, windows, charged, np.empty((len(charged), 0)), rng)
            return Estimate(float(least @ weights[charged]))

    affordable = max(int(work / windows.work / REPLICATES), 1)
    paths = math.ceil((episodes or _PERIODS / len(weights)) / REPLICATES)
    totals = []
    for _ in range(REPLICATES):
        period = np.repeat(charged, paths)
        signal = signal_paths(problem, rng, paths, len(weights))[charged].reshape(len(period), -1)
        weight = weights[period] / paths
        if len(_distinct(problem, period, signal)[0]) > affordable:
            # Evenly spaced draws, in proportion to the weights, leave the sum unbiased.
            cumulative = np.cumsum(weight)
            share = cumulative[-1] / affordable
            places = share * (np.arange(affordable) + rng.random(affordable))
            chosen = np.searchsorted(cumulative[:-1], places)
            period = period[chosen]
            signal = signal[chosen]
            weight = np.full(affordable, share)
        totals.append(float(_least_charges(problem, windows, period, signal, rng) @ weight))
    return Estimate.mean_of(totals)


def _distinct(problem: Problem, period: Ints, signal: Floats) -> tuple[Ints, Ints]:
    """One row for each distinct window, and which of those each row is."""
    day = period if problem.horizon else period % problem.process.cycle
    keys = np.column_stack([day, signal])
    _, rows, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return rows, which.ravel()


def _least_charges(
    problem: Problem, windows: Windows, period: Ints, signal: Floats, rng: np.random.Generator
) -> Floats:
    rows, which = _distinct(problem, period, signal)
    chunks = np.array_split(rows, min(math.ceil(len(rows) * windows.work / _CHUNK), len(rows)))
    least = [windows.least(period[chunk], signal[chunk], rng) for chunk in chunks]
    return np.concatenate(least)[which]


def opening_cost(problem: Problem, rng: np.random.Generator) -> Estimate:
    """The shortage and holding before the first order arrives, which no policy changes."""
    weights = weights_of_periods(problem)[: problem.lead_time]
    if not weights.any():
        return Estimate(0.0)
    costs = UnitCosts.of(problem)
    episodes = _OPENING_PERIODS // len(weights)
    paths = SamplePaths.draw(problem, rng, episodes, len(weights))
    totals = np.zeros(episodes)
    for weight, flows in zip(weights, paths.play(problem, lambda state: np.zeros(episodes))):
        totals += weight * (costs.shortage * flows[SHORTAGE] + costs.holding * flows[HELD])
    return Estimate.mean_of(totals)
