"""Demand whose mean follows yesterday's demand."""

import numpy as np
from pydantic import Field

from perish_env.demand import counts
from perish_env.demand.process import DemandProcess, LagChain
from perish_env.demand.spec import Cycle, DemandSpec, Mean, Variance, aligned
from perish_env.model.arrays import Floats, Ints

_WARM_UP = 12  # periods run before the first, so that an episode starts near the steady state


class Lagged(DemandProcess):
    """The signal is yesterday's surprise: its demand less the usual mean of its day.

    Args:
        means, variances: the usual moments on each day of the cycle.
        correlation: the share of a surprise that carries over into the next day's mean.
    """

    def __init__(self, means: Floats, variances: Floats, correlation: float) -> None:
        self.means = means
        self.correlation = correlation
        self.cycle = len(means)
        self.dispersions = np.divide(variances, means, out=np.ones(self.cycle), where=means > 0)
        self._largest_surprise = 10.0 * max(map(counts.count_support, means, variances))
        self.signal_bounds = {
            "last_surprise": (-float(np.ceil(means.max())), self._largest_surprise)
        }

    def start(self, rng: np.random.Generator, count: int) -> Floats:
        noise = rng.random((count, _WARM_UP, 1))
        _, signals = self.sample(np.full(count, -_WARM_UP), np.zeros((count, 1)), noise)
        return signals[:, -1].copy()

    def step(self, period: Ints, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        day = period % self.cycle
        mean = self._conditional_mean(day, signal[:, 0])
        demand = counts.draw_counts(mean, self.dispersions[day], noise[:, 0].copy())
        return demand, self._surprise(day, demand)[:, None]

    def signals_of(self, period: Ints, demand: Floats, forecasts: Floats | None) -> Floats:
        surprise = self._surprise(period % self.cycle, demand)
        return np.append(0.0, surprise[:-1])[:, None]

    def lag_chain(self, size: int) -> LagChain:
        demand = np.arange(size, dtype=float)
        surprises = [self._surprise(np.full(size, day), demand) for day in range(self.cycle)]
        matrices = np.array(
            [self._pmfs(day, surprises[day - 1], size) for day in range(self.cycle)]
        )
        [first] = self._pmfs(-_WARM_UP % self.cycle, np.zeros(1), size)
        for period in range(1 - _WARM_UP, 0):
            first = first @ matrices[period % self.cycle]
        return LagChain(first, matrices, np.roll(surprises, 1, axis=0))

    def _pmfs(self, day: int, last_surprise: Floats, size: int) -> Floats:
        """The probability of each demand below `size` after each surprise, shape (n, size)."""
        means = self._conditional_mean(np.full(len(last_surprise), day), last_surprise)
        table = np.zeros((len(means), size))
        for row, mean in zip(table, means):
            pmf = counts.count_pmf(mean, mean * self.dispersions[day])[:size]
            row[: len(pmf)] = pmf
        return table

    def _conditional_mean(self, day: Ints, last_surprise: Floats) -> Floats:
        """Today's mean. It is at least a twentieth of the usual one, and 0 where that is 0."""
        usual = self.means[day]
        mean = np.maximum(usual + self.correlation * last_surprise, usual / 20)
        return np.where(usual > 0, mean, 0.0)

    def _surprise(self, day: Ints, demand: Floats) -> Floats:
        return np.minimum(demand - self.means[day], self._largest_surprise)


class Autoregressive(DemandSpec):
    """Negative binomial demand around `mean + correlation·(yesterday's demand - its mean)`.

    `variance` is the variance after a day that met its mean; it grows in proportion to the mean.
    """

    kind = "autoregressive"
    mean: Cycle[Mean]
    variance: Cycle[Variance] | None = None
    correlation: float = Field(gt=-1, lt=1)

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        means, variances = aligned(mean=self.mean, variance=self.variance or self.mean)
        counts.check_dispersed(means, variances)
        return Lagged(means, variances, self.correlation)
