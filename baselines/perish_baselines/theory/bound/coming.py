"""What the demand of the coming periods leaves of each level of stock."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from perish_baselines.theory.bound.sampling import demand_sample, draw_work, stratified
from perish_env import Problem
from perish_env.demand.process import PredictiveDistribution
from perish_env.model.arrays import Floats, Ints

_DRAWS = 256  # paths of demand for each signal
_DRAWS_WITH_NO_SIGNAL = 2048
_STRETCH = 8  # periods that are drawn at once
_MAX_SEQUENCES = 16  # in a mixture; beyond that, sampling is cheaper
_NEGLIGIBLE = 1e-13  # a probability


class Grid(NamedTuple):
    """The levels 0, step, 2·step, ..."""

    step: float
    points: int

    @property
    def levels(self) -> Floats:
        return self.step * np.arange(self.points)


class Total(NamedTuple):
    """The total demand D of some periods, for each of n signals."""

    mean: Floats  # (n,)
    leftover: Floats  # (n, points): E(y - D)+ at each level y of a grid


class ComingDemand:
    """The total demand of a number of periods, given the signal in the first.

    It is exact where the process has an `outlook` and the grid has every whole unit. Otherwise it
    is an unbiased sample. The least of sampled costs is on average below the least of the true
    ones, so sampling errs downwards.

    Attributes:
        is_exact: whether nothing is sampled.
        work: about how many array entries one signal takes.
    """

    def __init__(self, problem: Problem, periods: int, grid: Grid, needs_mean: bool) -> None:
        """Without `needs_mean`, a sampled mean counts only the demand up to the grid's top."""
        signal = problem.process.start(np.random.default_rng(0), 1)
        self._needs_mean = needs_mean
        self._process = problem.process
        self._periods = periods
        self._grid = grid
        self._draws = _DRAWS if signal.size else _DRAWS_WITH_NO_SIGNAL
        # The sum stops once it has surely passed the grid.
        usual = demand_sample(problem).mean() + 1e-9
        summed = min(periods, _STRETCH + 2 * grid.step * grid.points / usual)
        self.work = int(grid.points + draw_work(problem) * self._draws * summed)
        self.is_exact = False
        has_hidden_entries = signal.shape[1] > problem.layout.signal_size
        if grid.step != 1 or has_hidden_entries:
            return
        distribution = self._process.outlook(np.zeros(1, np.int64), signal, periods)
        if distribution is None or distribution.weight.size > _MAX_SEQUENCES:
            return
        self.is_exact = True
        self.work = int(distribution.weight.size * summed * 2 * grid.points)

    def __call__(self, period: Ints, signal: Floats, rng: np.random.Generator) -> Total:
        if self.is_exact:
            distribution = self._process.outlook(period, signal, self._periods)
            assert distribution is not None
            mean, pmf = self._convolved(distribution)
        else:
            mean, pmf = self._sampled(period, signal, rng)
        leftover = np.zeros_like(pmf)
        leftover[:, 1:] = self._grid.step * pmf[:, :-1].cumsum(axis=1).cumsum(axis=1)
        return Total(mean, leftover)

    def _convolved(self, distribution: PredictiveDistribution) -> tuple[Floats, Floats]:
        """The mean (n,), and the probability of each level of the grid (n, points)."""
        points = self._grid.points
        used, index = np.unique(distribution.pmf_index, return_inverse=True)
        index = index.reshape(distribution.pmf_index.shape)
        pmfs = distribution.pmfs[used]
        means = (pmfs @ np.arange(pmfs.shape[1]))[index].sum(axis=2)

        table = np.zeros((len(pmfs), points))
        table[:, : pmfs.shape[1]] = pmfs[:, :points]
        length = fft.next_fast_len(points + min(pmfs.shape[1], points), real=True)
        spectra = fft.rfft(table, length)
        total = table[index[..., 0]]
        for ahead in range(1, self._periods):
            if total.sum(axis=2).max() < _NEGLIGIBLE:
                total = np.zeros_like(total)
                break
            spectrum = fft.rfft(total, length) * spectra[index[..., ahead]]
            total = fft.irfft(spectrum, length)[..., :points]
        weight = distribution.weight
        return (weight * means).sum(axis=1), np.einsum("ns,nsd->nd", weight, total)

    def _sampled(
        self, period: Ints, signal: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """As `_convolved`. Sharing a draw between its two neighbours is exact at the levels."""
        rows = len(period)
        points = self._grid.points
        period = np.tile(period, self._draws)
        signal = np.tile(signal, (self._draws, 1))
        total = np.zeros((self._draws, rows))
        for ahead in range(0, self._periods, _STRETCH):
            if not self._needs_mean and total.min() >= self._grid.step * points:
                break
            stretch = min(_STRETCH, self._periods - ahead)
            noise = stratified(rng, self._draws, rows, stretch, self._process.noise_size)
            noise = noise.reshape(len(period), stretch, -1)
            demand, signals = self._process.sample(period + ahead, signal, noise)
            total += demand.sum(axis=(1, 2)).reshape(total.shape)
            signal = signals[:, -1].copy()
        place = np.minimum(total / self._grid.step, points)
        below = place.astype(np.int64)
        share_above = (place - below).ravel()
        width = points + 2
        cell = (below + width * np.arange(rows)).ravel()
        counts = np.bincount(cell, 1 - share_above, rows * width)
        counts += np.bincount(cell + 1, share_above, rows * width)
        return total.mean(axis=0), counts.reshape(rows, width)[:, :points] / self._draws
