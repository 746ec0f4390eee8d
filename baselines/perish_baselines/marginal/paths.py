"""Sampled paths of the coming demand, for processes whose pmfs are not known."""

from typing import NamedTuple

import numpy as np

from perish_env import DemandProcess
from perish_env.demand.autoregressive import Lagged
from perish_env.model.arrays import Floats, Ints

_SMALLEST_UNIFORM = 1e-12  # a quantile function may be infinite at 0
_KNOTS_PER_DEVIATION = 8
_KNOTS_PER_MEAN = 32  # at least: paths bend where a surprise takes the mean demand close to 0
_NUMBERS_KEPT = 8_000_000  # in all the paths that are kept from one decision for the next


class DemandPaths(NamedTuple):
    """Coming demand for a batch of states. Those with the same period and signal are one case."""

    demand: Floats  # (cases, draws, periods)
    case: Ints  # (rows,)


class Draws:
    """Demand paths on fixed quasi-random numbers: the same signal always gives the same paths.

    Attributes:
        noise: the uniform numbers, shape (draws, periods, process.noise_size).
    """

    def __init__(self, process: DemandProcess, periods: int, count: int) -> None:
        from scipy.stats import qmc  # slow to import, and the exact curves do not need it

        self.process = process
        dimensions = periods * process.noise_size
        if dimensions <= qmc.Sobol.MAXDIM:
            exponent = (count - 1).bit_length()  # Sobol points come in powers of 2
            noise = qmc.Sobol(dimensions, seed=0).random_base2(exponent)[:count]
        else:
            noise = np.random.default_rng(0).random((count, dimensions))
        self.noise = noise.clip(_SMALLEST_UNIFORM).reshape(count, periods, process.noise_size)
        # A subclass may depend on the period or the signal in any way, so it is always sampled.
        self._lagged = _LaggedPaths(process, self.noise) if type(process) is Lagged else None

    def paths(self, period: Ints, signal: Floats) -> DemandPaths:
        """The total demand of each coming period, given each row's period and signal."""
        by_stream, case = self.by_stream(period, signal)
        if self.process.streams == 1:
            return DemandPaths(np.ascontiguousarray(by_stream[..., 0]), case)
        return DemandPaths(by_stream.sum(axis=3), case)

    def by_stream(self, period: Ints, signal: Floats) -> tuple[Floats, Ints]:
        """As `paths`, but the demand has shape (cases, draws, periods, streams)."""
        cases, case = distinct_rows(np.column_stack([period, signal]))
        first_period = cases[:, 0].astype(np.int64)
        first_signal = cases[:, 1:]
        if self._lagged is None:
            return _sampled(self.process, first_period, first_signal, self.noise), case
        return self._lagged(first_period, first_signal[:, 0]), case


def distinct_rows(table: Floats) -> tuple[Floats, Ints]:
    """A table's distinct rows, and which of them each row is. `np.unique` is far slower."""
    order = np.lexsort(table.T)
    ordered = table[order]
    is_new = np.ones(len(table), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    number = np.empty(len(table), np.int64)
    number[order] = np.cumsum(is_new) - 1
    return ordered[is_new], number


def _sampled(process: DemandProcess, period: Ints, signal: Floats, noise: Floats) -> Floats:
    """Each case's demand on each draw of `noise`, shape (cases, draws, periods, streams)."""
    cases = len(period)
    draws, periods, _ = noise.shape
    demand, _ = process.sample(
        np.repeat(period, draws), np.repeat(signal, draws, axis=0), np.tile(noise, (cases, 1, 1))
    )
    return demand.reshape(cases, draws, periods, process.streams)


class _LaggedPaths:
    """Paths of autoregressive demand, each sampled once and kept.

    Large demand is slow to draw, and has many signals. On fixed noise, though, a path is nearly a
    straight line in the signal. So paths are sampled only at evenly spaced signals, the *knots*,
    and interpolated between them. Small demand is sampled at the signal itself.
    """

    def __init__(self, process: Lagged, noise: Floats) -> None:
        self._process = process
        self._noise = noise
        self._kept: dict[tuple[int, float], Floats] = {}  # by the day of the cycle and the signal
        deviations = np.sqrt(process.means * process.dispersions)
        spacings = np.minimum(deviations / _KNOTS_PER_DEVIATION, process.means / _KNOTS_PER_MEAN)
        self._spacing = int(min(spacings[process.means > 0], default=0))

    def __call__(self, period: Ints, surprise: Floats) -> Floats:
        """Each case's paths, shape (cases, draws, periods, 1)."""
        draws, periods, _ = self._noise.shape
        days = period % self._process.cycle
        demand = np.empty((len(period), draws, periods, 1))
        for case, (day, signal) in enumerate(zip(days.tolist(), surprise.tolist())):
            demand[case] = self._interpolated(day, signal)
        return demand

    def _interpolated(self, day: int, signal: float) -> Floats:
        if self._spacing <= 1:
            return self._at(day, signal)
        past_the_knot = signal % self._spacing
        knot = round(signal - past_the_knot)
        below = self._at(day, knot)
        above = self._at(day, knot + self._spacing)
        return np.rint(below + past_the_knot / self._spacing * (above - below))

    def _at(self, day: int, signal: float) -> Floats:
        paths = self._kept.get((day, signal))
        if paths is None:
            if len(self._kept) * self._noise.size > _NUMBERS_KEPT:
                self._kept.clear()
            first_signal = np.full((1, 1), signal, float)
            paths = _sampled(self._process, np.array([day]), first_signal, self._noise)[0]
            self._kept[day, signal] = paths
        return paths
