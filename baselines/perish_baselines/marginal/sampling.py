"""The same curves as `recursion` gives, averaged over sampled demand paths instead."""

import numpy as np

from perish_baselines.marginal.recursion import HELD_FIRST, HOLDING, OUTDATING, SHORTAGE, lined_up
from perish_env import DemandProcess
from perish_env.arrays import Array
from perish_env.compiled import inline, kernel


class Draws:
    """Demand paths on fixed quasi-random numbers: the same signal always gives the same paths."""

    def __init__(self, process: DemandProcess, periods: int, count: int, seed: int = 0) -> None:
        from scipy.stats import qmc

        self.process, size = process, periods * process.noise_size
        if size <= qmc.Sobol.MAXDIM:
            noise = qmc.Sobol(size, seed=seed).random_base2((count - 1).bit_length())[:count]
        else:
            noise = np.random.default_rng(seed).random((count, size))
        self.noise = noise.clip(1e-12).reshape(count, periods, process.noise_size)

    def paths(self, period: Array, signal: Array) -> tuple[Array, Array]:
        """Demand (cases, draws, periods) for the distinct situations, and each row's case."""
        cases, case = np.unique(np.column_stack([period, signal]), axis=0, return_inverse=True)
        count, periods = self.noise.shape[:2]
        each = np.repeat(cases, count, axis=0)
        noise = np.tile(self.noise, (len(cases), 1, 1))
        demand, _ = self.process.sample(each[:, 0].astype(np.int64), each[:, 1:].copy(), noise)
        return demand.sum(axis=2).reshape(len(cases), count, periods), case.ravel()


@kernel
def sampled_curves(
    state: Array,
    ages: int,
    lead_time: int,
    holding_weights: Array,
    paths: Array,
    case: Array,
    step: Array,
    orders: int,
) -> Array:
    """As `exact_curves`, at the orders 0, step, 2·step, ... of each row."""
    rows, units, backlog = len(state), ages + lead_time, state.shape[1] > ages + lead_time
    curves, line = np.zeros((4, rows, orders)), np.zeros(units + 1)
    kinks = np.empty((4, orders + 1))
    for row in range(rows):
        lined_up(state, row, ages, lead_time, line)
        kinks[:] = 0.0
        excess = older = 0.0  # of C over S and of S over C, after the first demand
        per_step = 1 / step[row]
        for path in paths[case[row]]:
            gone = state[row, units] if backlog else 0.0
            for period in range(units + 1):
                gone += path[period]
                if period < lead_time and not backlog:
                    gone = min(gone, line[ages + period + 1])
                if period >= lead_time:
                    taken = max(gone - line[units], 0.0)
                    place = taken * per_step
                    if period == lead_time:
                        excess, older = excess + taken, older + max(line[units] - gone, 0.0)
                    if place >= orders - 1:
                        break
                    _kink(kinks, HOLDING, place, holding_weights[row, period - lead_time])
                    if period == lead_time:
                        _kink(kinks, HELD_FIRST, place, 1.0)
                    if period == units:
                        _kink(kinks, OUTDATING, place, 1.0)
                if period < units:
                    gone = max(gone, line[period + 1])
        for curve in (HOLDING, OUTDATING, HELD_FIRST):
            slope = value = 0.0
            for order in range(orders):
                curves[curve, row, order] = value
                slope += kinks[curve, order] / paths.shape[1]
                value += slope * step[row]
        for order in range(orders):
            short = excess / paths.shape[1] - order * step[row] + curves[HELD_FIRST, row, order]
            curves[SHORTAGE, row, order] = max(short, 0.0)
            curves[HELD_FIRST, row, order] += older / paths.shape[1]
    return curves


@inline
def _kink(kinks: Array, curve: int, place: float, weight: float) -> None:
    """Add weight·(q - place)+ to a curve. Sharing the kink out is exact at the grid's points."""
    below = int(place)
    kinks[curve, below] += weight * (below + 1 - place)
    kinks[curve, below + 1] += weight * (place - below)
