"""The curves of `recursion`, averaged over sampled demand. It restates the transition too.

On one path, what is left of an order of q is (q - taken)+, where `taken` is the demand that
reaches the order: (C - S)+ in the terms of `line`. So each path adds one kink to a curve, and
summing the kinks twice gives the curve at every order.
"""

from typing import NamedTuple

import numpy as np

from perish_baselines.marginal.line import CURVES, HELD, HELD_ON_ARRIVAL, OUTDATED, SHORT, line_up
from perish_env import DemandProcess
from perish_env.arrays import Floats, Ints
from perish_env.compiled import inline, kernel

_SMALLEST_UNIFORM = 1e-12  # a quantile function may be infinite at 0


class DemandPaths(NamedTuple):
    """Coming demand for a batch of states. Those with the same period and signal are one case."""

    demand: Floats  # (cases, draws, periods)
    case: Ints  # (rows,)


class Draws:
    """Demand paths on fixed quasi-random numbers: the same signal always gives the same paths.

    Attributes:
        noise: the uniform numbers, shape (draws, periods, process.noise_size).
    """

    def __init__(self, process: DemandProcess, periods: int, count: int, seed: int = 0) -> None:
        from scipy.stats import qmc  # slow to import, and the exact curves do not need it

        self.process = process
        dimensions = periods * process.noise_size
        if dimensions <= qmc.Sobol.MAXDIM:
            exponent = (count - 1).bit_length()  # Sobol points come in powers of 2
            noise = qmc.Sobol(dimensions, seed=seed).random_base2(exponent)[:count]
        else:
            noise = np.random.default_rng(seed).random((count, dimensions))
        self.noise = noise.clip(_SMALLEST_UNIFORM).reshape(count, periods, process.noise_size)

    def paths(self, period: Ints, signal: Floats) -> DemandPaths:
        """The total demand of each coming period, given each row's period and signal."""
        draws, periods, _ = self.noise.shape
        cases, case = np.unique(np.column_stack([period, signal]), axis=0, return_inverse=True)
        starts = np.repeat(cases, draws, axis=0)
        first_period = starts[:, 0].astype(np.int64)
        first_signal = starts[:, 1:].copy()
        noise = np.tile(self.noise, (len(cases), 1, 1))
        by_stream, _ = self.process.sample(first_period, first_signal, noise)
        demand = by_stream.sum(axis=2).reshape(len(cases), draws, periods)
        return DemandPaths(demand, case.ravel())


@kernel
def sampled_curves(
    units: Floats,
    backlog: Floats,
    lost_sales: bool,
    ages: int,
    lead_time: int,
    holding_weights: Floats,
    demand: Floats,
    case: Ints,
    step: Floats,
    points: int,
) -> Floats:
    """As `exact_curves`, on `DemandPaths`, at the orders 0, step, 2·step, ... of each row."""
    rows = len(units)
    draws = demand.shape[1]
    last_period = ages + lead_time
    curves = np.zeros((CURVES, rows, points))
    line = np.zeros(last_period + 1)
    kinks = np.empty((CURVES, points + 1))
    for row in range(rows):
        line_up(units, row, ages, lead_time, line)
        ahead = line[last_period]  # S
        points_per_unit = 1 / step[row]
        kinks[:] = 0.0
        # These two are summed over the paths, in the period of the order's arrival.
        short_without_order = 0.0
        older_left = 0.0
        for path in demand[case[row]]:
            gone = backlog[row]  # C
            for period in range(last_period + 1):
                gone += path[period]
                if period < lead_time and lost_sales:
                    gone = min(gone, line[ages + period + 1])
                if period >= lead_time:
                    taken = max(gone - ahead, 0.0)
                    if period == lead_time:
                        short_without_order += taken
                        older_left += max(ahead - gone, 0.0)
                    place = taken * points_per_unit
                    if place >= points - 1:  # even the largest order is used up
                        break
                    _add_kink(kinks, HELD, place, holding_weights[row, period - lead_time])
                    if period == lead_time:
                        _add_kink(kinks, HELD_ON_ARRIVAL, place, 1.0)
                    if period == last_period:
                        _add_kink(kinks, OUTDATED, place, 1.0)
                if period < last_period:
                    gone = max(gone, line[period + 1])

        for curve in (HELD, OUTDATED, HELD_ON_ARRIVAL):
            slope = 0.0
            value = 0.0
            for point in range(points):
                curves[curve, row, point] = value
                slope += kinks[curve, point] / draws
                value += slope * step[row]
        for point in range(points):
            left = curves[HELD_ON_ARRIVAL, row, point]
            short = short_without_order / draws - point * step[row] + left
            curves[SHORT, row, point] = max(short, 0.0)
            curves[HELD_ON_ARRIVAL, row, point] += older_left / draws
    return curves


@inline
def _add_kink(kinks: Floats, curve: int, place: float, weight: float) -> None:
    """Add weight·(q - place)+ to a curve. Sharing the kink out is exact at the grid's points."""
    below = int(place)
    kinks[curve, below] += weight * (below + 1 - place)
    kinks[curve, below + 1] += weight * (place - below)
