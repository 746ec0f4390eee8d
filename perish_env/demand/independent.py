"""Whole-unit demand that is independent from period to period and has no signal."""

import math
from typing import Annotated

import numpy as np
import scipy.sparse
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

from perish_env.demand import counts
from perish_env.demand.process import (
    DemandProcess,
    DemandStage,
    PredictiveDistribution,
    no_signals,
    periods_ahead,
)
from perish_env.demand.spec import (
    MAX_CYCLE,
    MAX_MEAN,
    Cycle,
    DemandSpec,
    Mean,
    Variance,
    aligned,
    build_demand,
)
from perish_env.errors import PerishError
from perish_env.model.arrays import Floats, Ints


class Independent(DemandProcess):
    """Period t has row `t % len(pmfs)` of a table of pmfs.

    Args:
        pmfs: (periods, demand).
        repeats: whether the rows are a cycle. If not, they cover the whole horizon.
    """

    def __init__(self, pmfs: Floats, repeats: bool = True) -> None:
        self.pmfs = pmfs
        self.cycle = len(pmfs) if repeats else 1
        self._draw = counts.Sampler(pmfs)

    def sample(self, period: Ints, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        count, periods = noise.shape[:2]
        demand = self._draw(self._pmf_index(period, periods), noise[..., 0])
        return demand[..., None], no_signals(count, periods)

    def outlook(self, period: Ints, signal: Floats, periods: int) -> PredictiveDistribution:
        return PredictiveDistribution.independent(self.pmfs, self._pmf_index(period, periods))

    def marginal(self, period: int) -> Floats:
        return self.pmfs[period % len(self.pmfs)]

    def signal_shape(self, period: int) -> tuple[int, ...]:
        return ()

    def stage(self, period: int) -> DemandStage:
        one_signal = scipy.sparse.identity(1, format="csr")
        return DemandStage(self.marginal(period)[None, None], one_signal)

    def _pmf_index(self, period: Ints, periods: int) -> Ints:
        return periods_ahead(period, periods) % len(self.pmfs)


def independent_part(
    demand: DemandSpec | DemandProcess, horizon: int | None, name: str
) -> Independent:
    """Build a demand that is nested in another, where only a plain table of pmfs will do."""
    process = build_demand(demand, 0, horizon)
    if type(process) is not Independent:
        raise PerishError(
            f"{name} must be independent whole-unit demand", "give one such as poisson or pmf"
        )
    return process


def from_moments(means: Floats, variances: Floats, repeats: bool = True) -> Independent:
    """Negative binomial demand, or Poisson where the variance equals the mean."""
    counts.check_dispersed(means, variances)
    counts.check_table(len(means), max(map(counts.count_support, means, variances)))
    pmfs = list(map(counts.count_pmf, means, variances))
    return Independent(counts.stack(pmfs), repeats)


def two_moment_pmf(mean: float, variance: float) -> Floats:
    """The mixture of two distributions that Adan, van Eenige and Resing fit to these moments.

    Their `a` is how far the squared coefficient of variation exceeds a Poisson distribution's.
    Each part of the mixture is a sum of `size` geometric numbers whose mean is `odds`.
    """
    counts.count_support(mean, variance)  # refuses moments on which the formulas would overflow
    a = (variance - mean) / mean**2 if variance > mean else 0.0
    if a < 1e-9:
        return counts.count_pmf(mean, mean)
    if a < 1:  # negative binomials of sizes k and k + 1
        k = math.floor(1 / a)
        root = math.sqrt(max((1 + k) * (1 - a * k), 0))
        weight = ((1 + k) * a - root) / (1 + a)
        odds = mean / (k + 1 - weight)
        pmfs = [_geometric_sum(k, odds), _geometric_sum(k + 1, odds)]
    else:  # two geometrics
        root = math.sqrt(a * a - 1)
        wide = 1 + a + root
        narrow = 1 + a - root
        weight = 1 / wide
        pmfs = [_geometric_sum(1, mean * wide / 2), _geometric_sum(1, mean * narrow / 2)]
    return counts.trim(np.array([weight, 1 - weight]) @ counts.stack(pmfs))


def _geometric_sum(size: int, odds: float) -> Floats:
    mean = size * odds
    return counts.count_pmf(mean, mean * (1 + odds))


class Poisson(DemandSpec):
    """Poisson demand."""

    kind = "poisson"
    mean: Cycle[Mean]

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        means = np.array(self.mean)
        return from_moments(means, means)


class NegativeBinomial(DemandSpec):
    """Negative binomial demand, whose variance is at least its mean."""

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
        return Independent(counts.stack(list(map(two_moment_pmf, means, variances))))


class Pmf(DemandSpec):
    """The probabilities of 0, 1, 2, ... units, or a cycle of such lists."""

    kind = "pmf"
    pmf: Annotated[
        tuple[tuple[NonNegativeFloat, ...], ...], Field(min_length=1, max_length=MAX_CYCLE)
    ]

    @field_validator("pmf", mode="before")
    @classmethod
    def _as_cycle(cls, value: object) -> object:
        is_one_pmf = isinstance(value, list | tuple) and value and np.isscalar(value[0])
        return [value] if is_one_pmf else value

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        for pmf in self.pmf:
            counts.check_probabilities(pmf, "pmf")
            counts.check_support(len(pmf))
        pmfs = [counts.trim(np.array(pmf), tail=0) for pmf in self.pmf]
        return Independent(counts.stack(pmfs))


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
            raise PerishError("a trend never repeats", "give it a finite horizon")
        period = np.arange(horizon)
        line = self.mean + self.slope * period
        if not -1e-9 <= line[-1] <= MAX_MEAN:
            raise PerishError(
                f"slope={self.slope:g} takes the mean to {line[-1]:g} by the last period",
                f"keep it from 0 to {MAX_MEAN}",
            )
        seasonal_factor = 1 + self.amplitude * np.sin(2 * np.pi * period / self.season)
        means = line.clip(0) * seasonal_factor
        return from_moments(means, self.dispersion * means, repeats=False)
