"""Demand driven by a daily count that is announced some days ahead and never revised."""

import math
import warnings
from functools import reduce

import numpy as np
import scipy.sparse
from pydantic import Field, NonNegativeFloat

from perish_env.arrays import Array
from perish_env.compiled import kernel
from perish_env.demand import counts
from perish_env.demand.counts import invert
from perish_env.demand.independent import Independent
from perish_env.demand.process import (
    DemandProcess,
    DemandStage,
    PredictiveDistribution,
    forecast_bounds,
    periods_ahead,
)
from perish_env.demand.spec import Cycle, DemandSpec, Mean, Variance, aligned
from perish_env.errors import PerishError

MAX_FORECAST = 1000
COUNT_TAIL = 1e-9  # lumped into the largest count, which keeps the signal finite and bounded


class Announced(DemandProcess):
    """The signal is the count of each of the next `forecast_horizon` days.

    Args:
        count_pmfs: the law of the count on each day of the cycle.
        laws: for each day of the cycle, the pmf of demand given each count.
        unit_ratios: for each day, the geometric ratio if each count is one geometric draw.
    """

    noise_size = 2

    def __init__(
        self,
        count_pmfs: list[Array],
        laws: list[list[Array]],
        forecast_horizon: int,
        unit_ratios: Array | None = None,
    ) -> None:
        self.cycle, self.window = len(count_pmfs), forecast_horizon
        self.count_pmfs, self.unit_ratios = count_pmfs, unit_ratios
        self.sizes = np.array([len(pmf) for pmf in count_pmfs])
        self.signal_bounds = forecast_bounds(forecast_horizon, self.sizes.max() - 1)
        self.first_law = np.cumsum(self.sizes) - self.sizes
        self.blind_law = int(self.sizes.sum())
        blind = [counts.trim(pmf @ counts.stack(law)) for pmf, law in zip(count_pmfs, laws)]
        self.pmfs = counts.stack([pmf for law in laws for pmf in law] + blind)
        self._count = counts.Sampler(counts.stack(count_pmfs))
        self._demand = counts.Sampler(self.pmfs)

    def or_blind(self) -> DemandProcess:
        """This process, or plain independent demand if it shows no forecast."""
        return self if self.window else Independent(self.pmfs[self.blind_law :])

    def start(self, rng: np.random.Generator, count: int) -> Array:
        day = np.tile(np.arange(self.window) % self.cycle, (count, 1))
        return self._count(day, rng.random(day.shape))

    def sample(self, period: Array, signal: Array, noise: Array) -> tuple[Array, Array]:
        count, demand = self._count, self._demand
        tables = (count.cdfs, count.guides, demand.cdfs, demand.guides, self.first_law, self.sizes)
        return _sample(*tables, period, signal, noise)

    def signals_of(self, period: Array, demand: Array, forecasts: Array | None) -> Array:
        if forecasts is None:
            raise PerishError("forecasts is missing; this model shows a forecast for each period")
        whole = np.rint(forecasts)
        known = np.minimum(whole, self.sizes[period % self.cycle] - 1)
        if len(cut := forecasts[known < whole]):
            warnings.warn(
                f"{len(cut)} forecasts, of up to {cut.max():g}, are "
                "beyond what the model allows; policies see its largest instead",
                stacklevel=1,
            )
        padded = np.append(known, np.zeros(self.window))
        return padded[periods_ahead(np.arange(len(known)), self.window)]

    def outlook(self, period: Array, signal: Array, periods: int) -> PredictiveDistribution:
        day = periods_ahead(period, periods) % self.cycle
        law = self.blind_law + day
        seen = day[:, : self.window]
        announced = np.minimum(signal[:, :periods].astype(np.int64), self.sizes[seen] - 1)
        law[:, : self.window] = self.first_law[seen] + announced
        return PredictiveDistribution.independent(self.pmfs, law)

    def marginal(self, period: int) -> Array:
        return self.pmfs[self.blind_law + period % self.cycle]

    def signal_shape(self, period: int) -> tuple[int, ...]:
        return tuple(self.sizes[(period + np.arange(self.window)) % self.cycle].tolist())

    def given_count(self, period: int) -> Array:
        """`DemandStage.pmfs`, which is small even where the chain is too large to build."""
        day = period % self.cycle
        return self.pmfs[self.first_law[day] :][: self.sizes[day], None]

    def stage(self, period: int) -> DemandStage:
        day = period % self.cycle
        kept = scipy.sparse.identity(math.prod(self.signal_shape(period)[1:]))
        newest = scipy.sparse.csr_matrix(self.count_pmfs[(period + self.window) % self.cycle])
        return DemandStage(
            self.given_count(period),
            scipy.sparse.kron(kept, newest, format="csr"),
            unit_ratio=None if self.unit_ratios is None else float(self.unit_ratios[day]),
        )

    def first_signals(self) -> Array:
        return reduce(np.kron, [self.count_pmfs[day % self.cycle] for day in range(self.window)])


@kernel
def _sample(
    count_cdfs: Array,
    count_guides: Array,
    demand_cdfs: Array,
    demand_guides: Array,
    first_law: Array,
    sizes: Array,
    period: Array,
    signal: Array,
    noise: Array,
) -> tuple[Array, Array]:
    rows, periods, window, cycle = len(signal), noise.shape[1], signal.shape[1], len(sizes)
    demand, signals = np.empty((rows, periods, 1)), np.empty((rows, periods, window))
    last, first, most, newest = -1, 0, 0, 0
    for ahead in range(periods):
        shown = signals[:, ahead - 1] if ahead else signal
        for slot in range(1, window):
            for row in range(rows):
                signals[row, ahead, slot - 1] = shown[row, slot]
        for row in range(rows):
            if period[row] + ahead != last:  # rows are mostly in step, and division is slow
                last = period[row] + ahead
                first, most = first_law[last % cycle], sizes[last % cycle] - 1
                newest = (last + window) % cycle
            law = first + min(int(shown[row, 0]), most)
            demand[row, ahead, 0] = invert(demand_cdfs, demand_guides, law, noise[row, ahead, 0])
            count = invert(count_cdfs, count_guides, newest, noise[row, ahead, 1])
            signals[row, ahead, window - 1] = count
    return demand, signals


def _count_pmfs(means: Array, variances: Array) -> list[Array]:
    return [counts.trim(pmf, COUNT_TAIL) for pmf in map(counts.count_pmf, means, variances)]


def _laws(means: list[Array], dispersions: Array) -> list[list[Array]]:
    """Negative binomial pmfs with the given means, for each day of the cycle."""
    widest = max(counts.count_support(m[-1], m[-1] * d) for m, d in zip(means, dispersions))
    counts.check_table(sum(map(len, means)), widest)
    return [[counts.count_pmf(m, m * d) for m in day] for day, d in zip(means, dispersions)]


class CompoundPoisson(DemandSpec):
    """Poisson arrivals, each of which uses a geometric number of units on 0, 1, 2, ..."""

    kind = "compound_poisson"
    arrivals: Cycle[Mean]
    units_mean: Cycle[Mean]

    @property
    def longest_forecast(self) -> int:
        return MAX_FORECAST

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        arrivals, units = aligned(arrivals=self.arrivals, units_mean=self.units_mean)
        pmfs = _count_pmfs(arrivals, arrivals)
        laws = _laws([np.arange(len(pmf)) * unit for pmf, unit in zip(pmfs, units)], 1 + units)
        return Announced(pmfs, laws, forecast_horizon, units / (1 + units)).or_blind()


class Forecast(DemandSpec):
    """A negative binomial forecast f, and demand with mean `base + slope·f` given it."""

    kind = "forecast"
    forecast_mean: Cycle[Mean]
    forecast_variance: Cycle[Variance]
    base: Cycle[Mean] = (0.0,)
    slope: NonNegativeFloat = 1.0
    dispersion: float = Field(1.0, gt=0)

    @property
    def longest_forecast(self) -> int:
        return MAX_FORECAST

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        means, variances, bases = aligned(
            forecast_mean=self.forecast_mean,
            forecast_variance=self.forecast_variance,
            base=self.base,
        )
        counts.check_dispersed(means, variances)
        pmfs = _count_pmfs(means, variances)
        centres = [base + self.slope * np.arange(len(pmf)) for pmf, base in zip(pmfs, bases)]
        laws = _laws(centres, np.full(len(pmfs), self.dispersion))
        return Announced(pmfs, laws, forecast_horizon).or_blind()
