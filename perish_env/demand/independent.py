"""Whole-unit demand that is independent from period to period and has no signal."""

import math
from typing import Annotated, Any

import numpy as np
import scipy.sparse
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

from perish_env.arrays import Array
from perish_env.demand import counts
from perish_env.demand.process import (
    DemandProcess,
    DemandStage,
    PredictiveDistribution,
    periods_ahead,
)
from perish_env.demand.spec import (
    MAX_CYCLE,
    MAX_MEAN,
    Cycle,
    Demand,
    DemandSpec,
    Mean,
    Variance,
    aligned,
    build_demand,
    common_cycle,
)
from perish_env.errors import PerishError


class Independent(DemandProcess):
    """Period t has row `t % len(pmfs)` of a table of pmfs."""

    def __init__(self, pmfs: Array, repeats: bool = True) -> None:
        self.pmfs = pmfs
        self.cycle = len(pmfs) if repeats else 1
        self._draw = counts.Sampler(pmfs)

    def sample(self, period: Array, signal: Array, noise: Array) -> tuple[Array, Array]:
        law = periods_ahead(period, noise.shape[1]) % len(self.pmfs)
        return self._draw(law, noise[..., 0])[..., None], np.empty((*law.shape, 0))

    def outlook(self, period: Array, signal: Array, periods: int) -> PredictiveDistribution:
        return PredictiveDistribution.independent(
            self.pmfs, periods_ahead(period, periods) % len(self.pmfs)
        )

    def marginal(self, period: int) -> Array:
        return self.pmfs[period % len(self.pmfs)]

    def signal_shape(self, period: int) -> tuple[int, ...]:
        return ()

    def stage(self, period: int) -> DemandStage:
        return DemandStage(
            self.marginal(period)[None, None], scipy.sparse.identity(1, format="csr")
        )


class Streams(Independent):
    """Two independent streams: the first is served oldest first, the second newest first."""

    streams = noise_size = 2

    def __init__(self, fifo: Independent, lifo: Independent) -> None:
        self.fifo, self.lifo = fifo, lifo
        periods = range(common_cycle(len(fifo.pmfs), len(lifo.pmfs)))
        totals = [np.convolve(fifo.marginal(t), lifo.marginal(t)) for t in periods]
        super().__init__(counts.stack([counts.trim(total) for total in totals]))

    def sample(self, period: Array, signal: Array, noise: Array) -> tuple[Array, Array]:
        first, signals = self.fifo.sample(period, signal, noise[..., :1])
        second, _ = self.lifo.sample(period, signal, noise[..., 1:])
        return np.concatenate([first, second], axis=2), signals

    def stage(self, period: int) -> DemandStage:
        return self.fifo.stage(period)._replace(lifo_pmf=self.lifo.marginal(period))


def independent_part(demand: Any, horizon: int | None, name: str) -> Independent:
    """Build a demand that is nested in another, where only a plain table of pmfs will do."""
    process = build_demand(demand, 0, horizon)
    if type(process) is not Independent:
        raise PerishError(f"{name} must be independent whole-unit demand, such as poisson or pmf")
    return process


def from_moments(means: Array, variances: Array, repeats: bool = True) -> Independent:
    """Negative binomial demand, or Poisson where the variance equals the mean."""
    counts.check_dispersed(means, variances)
    counts.check_table(len(means), max(map(counts.count_support, means, variances)))
    return Independent(counts.stack(list(map(counts.count_pmf, means, variances))), repeats)


class Poisson(DemandSpec):
    kind = "poisson"
    mean: Cycle[Mean]

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        return from_moments(np.array(self.mean), np.array(self.mean))


class NegativeBinomial(DemandSpec):
    kind = "negative_binomial"
    mean: Cycle[Mean]
    variance: Cycle[Variance]

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        means, variances = aligned(mean=self.mean, variance=self.variance)
        return from_moments(means, variances)


class TwoMoment(DemandSpec):
    """The mixture that Adan, van Eenige and Resing fit to a mean and a variance."""

    kind = "two_moment"
    mean: Cycle[Mean]
    variance: Cycle[Variance]

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        means, variances = aligned(mean=self.mean, variance=self.variance)
        counts.check_dispersed(means, variances)
        return Independent(counts.stack(list(map(self._pmf, means, variances))))

    @staticmethod
    def _pmf(mean: float, variance: float) -> Array:
        a = (variance - mean) / mean**2 if mean else 0.0
        if a < 1e-9:
            return counts.count_pmf(mean, mean)
        if a < 1:  # negative binomials of sizes k and k + 1
            k = math.floor(1 / a)
            weight = ((1 + k) * a - math.sqrt(max((1 + k) * (1 - a * k), 0))) / (1 + a)
            odds = mean / (k + 1 - weight)
            parts = [(k, odds), (k + 1, odds)]
        else:  # two geometrics
            u, v = 1 + a + math.sqrt(a * a - 1), 1 + a - math.sqrt(a * a - 1)
            weight, parts = 1 / u, [(1, mean * u / 2), (1, mean * v / 2)]
        pmfs = [counts.count_pmf(size * odds, size * odds * (1 + odds)) for size, odds in parts]
        return counts.trim(np.array([weight, 1 - weight]) @ counts.stack(pmfs))


class Pmf(DemandSpec):
    """The probabilities of 0, 1, 2, ... units, or a cycle of such lists."""

    kind = "pmf"
    pmf: Annotated[
        tuple[tuple[NonNegativeFloat, ...], ...], Field(min_length=1, max_length=MAX_CYCLE)
    ]

    @field_validator("pmf", mode="before")
    @classmethod
    def _as_cycle(cls, value: Any) -> Any:
        is_flat = isinstance(value, list | tuple) and value and np.isscalar(value[0])
        return [value] if is_flat else value

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        for pmf in self.pmf:
            counts.check_probabilities(pmf, "pmf")
            counts.check_support(len(pmf))
        return Independent(counts.stack([counts.trim(np.array(pmf), 0) for pmf in self.pmf]))


class Trend(DemandSpec):
    """A mean of (mean + slope·t)·(1 + amplitude·sin(2πt/season)), with t counted from 0."""

    kind = "trend"
    mean: Mean
    slope: float = 0.0
    amplitude: float = Field(0.0, ge=0, le=1)
    season: PositiveFloat = 365.0
    dispersion: float = Field(1.0, ge=1)

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        if horizon is None:
            raise PerishError("a trend never repeats, so it needs a finite horizon")
        t = np.arange(horizon)
        line = self.mean + self.slope * t
        if not -1e-9 <= line[-1] <= MAX_MEAN:
            raise PerishError(
                f"slope={self.slope:g} takes the mean to {line[-1]:g} by the last period; "
                f"keep it from 0 to {MAX_MEAN}"
            )
        means = line.clip(0) * (1 + self.amplitude * np.sin(2 * np.pi * t / self.season))
        return from_moments(means, self.dispersion * means, repeats=False)


class TwoStreams(DemandSpec):
    kind = "two_streams"
    fifo: Demand
    lifo: Demand

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        return Streams(
            independent_part(self.fifo, horizon, "fifo"),
            independent_part(self.lifo, horizon, "lifo"),
        )
