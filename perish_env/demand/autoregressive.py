"""Demand whose mean follows yesterday's demand."""

import numpy as np
from pydantic import Field

from perish_env.arrays import Array
from perish_env.demand import counts
from perish_env.demand.process import DemandProcess
from perish_env.demand.spec import Cycle, DemandSpec, Mean, Variance, aligned

_WARM_UP = 12  # periods run before the first, so that an episode starts near the long-run law


class Lagged(DemandProcess):
    """The signal is yesterday's demand less its mean."""

    def __init__(self, means: Array, variances: Array, correlation: float) -> None:
        self.means, self.correlation, self.cycle = means, correlation, len(means)
        self.dispersions = np.divide(variances, means, out=np.ones(self.cycle), where=means > 0)
        self.top = 10.0 * max(map(counts.count_support, means, variances))
        self.signal_bounds = {"last_surprise": (-float(np.ceil(means.max())), self.top)}

    def centre(self, period: Array, signal: Array) -> Array:
        """Today's mean given the signal. It is at least a twentieth of the usual mean."""
        usual = self.means[period % self.cycle]
        return np.maximum(usual + self.correlation * signal[:, 0], usual / 20) * (usual > 0)

    def start(self, rng: np.random.Generator, count: int) -> Array:
        noise = rng.random((count, _WARM_UP, 1))
        return self.sample(np.full(count, -_WARM_UP), np.zeros((count, 1)), noise)[1][:, -1].copy()

    def step(self, period: Array, signal: Array, noise: Array) -> tuple[Array, Array]:
        day = period % self.cycle
        centre = self.centre(period, signal)
        demand = counts.draw_counts(centre, self.dispersions[day], noise[:, 0].copy())
        return demand, np.minimum(demand - self.means[day], self.top)[:, None]

    def signals_of(self, period: Array, demand: Array, forecasts: Array | None) -> Array:
        surprise = np.minimum(demand - self.means[period % self.cycle], self.top)
        return np.append(0.0, surprise[:-1])[:, None]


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
