"""Demand driven by a daily count that is announced some days ahead and never revised."""

import math
import warnings
from functools import reduce

import numpy as np
import scipy.sparse
from pydantic import Field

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
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import lean_kernel

MAX_FORECAST = 1000
COUNT_TAIL = 1e-9  # lumped into the largest count, which keeps the signal finite and bounded

_DEMAND_NOISE, _COUNT_NOISE = range(2)  # the columns of the noise


class Announced(DemandProcess):
    """The signal is the count of each of the next `forecast_horizon` days, today first.

    Args:
        count_pmfs: the pmf of the count on each day of the cycle.
        demand_pmfs: for each day of the cycle, the pmf of demand given each count.
        forecast_horizon: the days whose counts are visible.
        unit_ratios: for each day, the geometric ratio if each count is one geometric draw.

    Attributes:
        pmfs: the table of all `demand_pmfs`, day by day. After them comes a row for each day,
            with its demand when the count is not known.
    """

    noise_size = 2
    starts_steady = True

    def __init__(
        self,
        count_pmfs: list[Floats],
        demand_pmfs: list[list[Floats]],
        forecast_horizon: int,
        unit_ratios: Floats | None = None,
    ) -> None:
        self.cycle = len(count_pmfs)
        self.forecast_horizon = forecast_horizon
        self.count_pmfs = count_pmfs
        self.unit_ratios = unit_ratios
        self._count_sizes = np.array([len(pmf) for pmf in count_pmfs])
        self.signal_bounds = forecast_bounds(forecast_horizon, self._count_sizes.max() - 1)

        conditional = [pmf for day in demand_pmfs for pmf in day]
        marginal = [
            counts.trim(count_pmf @ counts.stack(day))
            for count_pmf, day in zip(count_pmfs, demand_pmfs)
        ]
        self.pmfs = counts.stack(conditional + marginal)
        self._first_row = np.cumsum(self._count_sizes) - self._count_sizes  # of each day
        self._first_marginal_row = len(conditional)
        self._draw_count = counts.Sampler(counts.stack(count_pmfs))
        self._draw_demand = counts.Sampler(self.pmfs)

    def simplified(self) -> DemandProcess:
        """This process, or plain independent demand if it shows no forecast."""
        if self.forecast_horizon:
            return self
        return Independent(self.pmfs[self._first_marginal_row :])

    def start(self, rng: np.random.Generator, count: int) -> Floats:
        day = np.tile(np.arange(self.forecast_horizon) % self.cycle, (count, 1))
        return self._draw_count(day, rng.random(day.shape))

    def sample(self, period: Ints, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        count, periods = noise.shape[:2]
        demand = np.empty((count, periods, 1))
        next_signals = np.empty((count, periods, signal.shape[1]))
        _sample(
            self._draw_count.cdfs,
            self._draw_count.guides,
            self._draw_demand.cdfs,
            self._draw_demand.guides,
            self._first_row,
            self._count_sizes,
            period,
            signal,
            noise,
            demand,
            next_signals,
        )
        return demand, next_signals

    def signals_of(self, period: Ints, demand: Floats, forecasts: Floats | None) -> Floats:
        if forecasts is None:
            raise PerishError("forecasts is missing", "this model needs one for each period")
        recorded = np.rint(forecasts)
        shown = np.minimum(recorded, self._count_sizes[period % self.cycle] - 1)
        too_large = forecasts[shown < recorded]
        if len(too_large):
            warnings.warn(
                f"{len(too_large)} forecasts, of up to {too_large.max():g}, are "
                "beyond what the model allows; policies see its largest instead",
                stacklevel=1,
            )
        padded = np.append(shown, np.zeros(self.forecast_horizon))
        return padded[periods_ahead(np.arange(len(shown)), self.forecast_horizon)]

    def outlook(self, period: Ints, signal: Floats, periods: int) -> PredictiveDistribution:
        day = periods_ahead(period, periods) % self.cycle
        pmf_index = self._first_marginal_row + day
        visible = min(self.forecast_horizon, periods)
        visible_day = day[:, :visible]
        largest_count = self._count_sizes[visible_day] - 1
        count = np.minimum(signal[:, :visible].astype(np.int64), largest_count)
        pmf_index[:, :visible] = self._first_row[visible_day] + count
        return PredictiveDistribution.independent(self.pmfs, pmf_index)

    def marginal(self, period: int) -> Floats:
        return self.pmfs[self._first_marginal_row + period % self.cycle]

    def signal_shape(self, period: int) -> tuple[int, ...]:
        day = (period + np.arange(self.forecast_horizon)) % self.cycle
        return tuple(self._count_sizes[day].tolist())

    def given_count(self, period: int) -> Floats:
        """`DemandStage.pmfs`, which is small even where the chain is too large to build."""
        day = period % self.cycle
        first = self._first_row[day]
        return self.pmfs[first : first + self._count_sizes[day], None]

    def stage(self, period: int) -> DemandStage:
        # Today's count is spent, the later ones are kept, and a new one is drawn after them.
        kept = math.prod(self.signal_shape(period)[1:])
        newest = self.count_pmfs[(period + self.forecast_horizon) % self.cycle]
        signals = kept * len(newest)
        row_starts = np.arange(0, signals + 1, len(newest))
        entries = np.tile(newest, kept), np.arange(signals), row_starts
        transition_matrix = scipy.sparse.csr_matrix(entries, shape=(kept, signals))
        transition_matrix.eliminate_zeros()
        unit_ratio = None
        if self.unit_ratios is not None:
            unit_ratio = float(self.unit_ratios[period % self.cycle])
        return DemandStage(self.given_count(period), transition_matrix, unit_ratio=unit_ratio)

    def first_signals(self) -> Floats:
        pmfs = [self.count_pmfs[day % self.cycle] for day in range(self.forecast_horizon)]
        return reduce(np.kron, pmfs)


@lean_kernel
def _sample(
    count_cdfs: Floats,
    count_guides: Ints,
    demand_cdfs: Floats,
    demand_guides: Ints,
    first_row: Ints,
    count_sizes: Ints,
    period: Ints,
    signal: Floats,
    noise: Floats,
    demand: Floats,
    next_signals: Floats,
) -> None:
    """`Announced.sample`, given the tables of its two samplers. It fills in the last two arrays."""
    rows, forecast_horizon = signal.shape
    periods = noise.shape[1]
    cycle = len(count_sizes)

    # Rows are mostly in the same period, and division is slow, so these are reused.
    today = -1
    todays_first_row = 0
    largest_count = 0
    newest_day = 0
    for ahead in range(periods):
        shown = next_signals[:, ahead - 1] if ahead else signal
        for entry in range(1, forecast_horizon):
            for row in range(rows):
                next_signals[row, ahead, entry - 1] = shown[row, entry]
        for row in range(rows):
            if period[row] + ahead != today:
                today = period[row] + ahead
                todays_first_row = first_row[today % cycle]
                largest_count = count_sizes[today % cycle] - 1
                newest_day = (today + forecast_horizon) % cycle
            pmf_index = todays_first_row + min(int(shown[row, 0]), largest_count)
            uniform = noise[row, ahead, _DEMAND_NOISE]
            demand[row, ahead, 0] = invert(demand_cdfs, demand_guides, pmf_index, uniform)
            uniform = noise[row, ahead, _COUNT_NOISE]
            newest = invert(count_cdfs, count_guides, newest_day, uniform)
            next_signals[row, ahead, forecast_horizon - 1] = newest


def _count_pmfs(means: Floats, variances: Floats) -> list[Floats]:
    """The pmf of the count on each day of the cycle."""
    return [counts.trim(pmf, COUNT_TAIL) for pmf in map(counts.count_pmf, means, variances)]


def _demand_pmfs(means: list[Floats], dispersions: Floats) -> list[list[Floats]]:
    """Negative binomial pmfs, from each day's dispersion and its mean demand for each count."""
    days = list(zip(means, dispersions))
    widest = max(counts.count_support(day[-1], day[-1] * dispersion) for day, dispersion in days)
    counts.check_table(sum(map(len, means)), widest)
    return [[counts.count_pmf(mean, mean * dispersion) for mean in day] for day, dispersion in days]


class CompoundPoisson(DemandSpec):
    """Poisson arrivals, each of which uses a geometric number of units on 0, 1, 2, ..."""

    kind = "compound_poisson"
    arrivals: Cycle[Mean]
    units_mean: Cycle[Mean]

    @property
    def longest_forecast(self) -> int:
        return MAX_FORECAST

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        arrivals, units_means = aligned(arrivals=self.arrivals, units_mean=self.units_mean)
        count_pmfs = _count_pmfs(arrivals, arrivals)
        means = [np.arange(len(pmf)) * units for pmf, units in zip(count_pmfs, units_means)]
        # A sum of geometric numbers is negative binomial, with the dispersion of each of them.
        dispersions = 1 + units_means
        demand_pmfs = _demand_pmfs(means, dispersions)
        unit_ratios = units_means / dispersions
        return Announced(count_pmfs, demand_pmfs, forecast_horizon, unit_ratios).simplified()


class Forecast(DemandSpec):
    """A negative binomial forecast f, and demand with mean `base + slope·f` given it."""

    kind = "forecast"
    forecast_mean: Cycle[Mean]
    forecast_variance: Cycle[Variance]
    base: Cycle[Mean] = (0.0,)
    slope: float = Field(1.0, ge=0)
    dispersion: float = Field(1.0, gt=0)

    @property
    def longest_forecast(self) -> int:
        return MAX_FORECAST

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        forecast_means, forecast_variances, bases = aligned(
            forecast_mean=self.forecast_mean,
            forecast_variance=self.forecast_variance,
            base=self.base,
        )
        counts.check_dispersed(forecast_means, forecast_variances)
        count_pmfs = _count_pmfs(forecast_means, forecast_variances)
        means = [base + self.slope * np.arange(len(pmf)) for pmf, base in zip(count_pmfs, bases)]
        demand_pmfs = _demand_pmfs(means, np.full(len(means), self.dispersion))
        return Announced(count_pmfs, demand_pmfs, forecast_horizon).simplified()
