"""Demand whose level and weekday pattern move. Its signal is the current estimates of them."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from perish_env.demand import by_moments, smoothing
from perish_env.demand.announced import MAX_FORECAST
from perish_env.demand.process import DemandProcess, forecast_bounds, periods_ahead
from perish_env.demand.smoothing import DEVIATION, LEVEL, PATTERN, WARM_UP, Parameters
from perish_env.demand.spec import MAX_MEAN, Cycle, DemandSpec, Mean, Variance, aligned
from perish_env.errors import PerishError
from perish_env.model.arrays import Bools, Floats, Ints

CEILING = 5.0 * MAX_MEAN  # of the level, the deviation and a forecast
_LONGEST_PATTERN = 366

# The columns of the noise. The last is there only if demand has a forecast.
_DEMAND_NOISE, _PAUSE_NOISE, _FORECAST_NOISE = range(3)


class Followed(NamedTuple):
    """What smoothing made of a record."""

    estimates: Floats  # (length + 1, columns): before each period, and after the last
    mean: Floats  # (length,): as predicted for each period, if there is no pause
    variance: Floats  # (length,): likewise


def followed(demand: Floats, lift: Floats, start: Floats, parameters: Parameters) -> Followed:
    """Smooth a record, in which a missing value is NaN. No period sees itself or a later one.

    Estimates that never move begin as `start`. Others are learnt afresh from the first `WARM_UP`
    values, and keep of `start` only which days are closed. Until then they are the plain moments
    of the values so far.
    """
    length = len(demand)
    estimates = np.empty((length + 1, len(start)))
    moments = np.empty((2, length))
    is_open = start[PATTERN : PATTERN + parameters.cycle] > 0
    warm_up = np.flatnonzero(~np.isnan(demand) & np.resize(is_open, length))[:WARM_UP]
    first_values = demand[warm_up]
    learns_afresh = parameters.level_rate > 0 and len(warm_up) > 0

    estimates[0] = start
    if learns_afresh:
        estimates[0] = smoothing.estimates_of(
            first_values.mean(), first_values.std(), 0, 0, is_open.astype(float)
        )
    smoothing.follow(np.array(demand, float), np.array(lift, float), parameters, estimates, moments)
    result = Followed(estimates, *moments)
    if learns_afresh:
        _show_only_the_past(result, warm_up, first_values, start, is_open)
    return result


def _show_only_the_past(
    result: Followed, warm_up: Ints, first_values: Floats, start: Floats, is_open: Bools
) -> None:
    """Overwrite the periods of the warm-up, whose estimates were made from all of its values."""
    end = warm_up[-1] + 1 if len(warm_up) == WARM_UP else len(result.mean)
    period = np.arange(end)
    counts = np.arange(1, len(warm_up) + 1)
    means = first_values.cumsum() / counts
    variances = np.maximum((first_values**2).cumsum() / counts - means**2, 0)
    values_before = np.searchsorted(warm_up, period)

    rough = np.zeros((end, len(start)))
    rough[:, LEVEL] = np.append(start[LEVEL], means)[values_before]
    rough[:, DEVIATION] = np.append(start[DEVIATION], np.sqrt(variances))[values_before]
    cycle = len(is_open)
    rough[:, PATTERN : PATTERN + cycle] = is_open[periods_ahead(period, cycle) % cycle]
    result.estimates[:end] = rough
    result.mean[:end] = rough[:, LEVEL] * rough[:, PATTERN]
    result.variance[:end] = rough[:, DEVIATION] ** 2


def lifts(forecasts: Floats, usual: Floats, base: Floats, slope: float) -> Floats:
    """What a forecast multiplies its day's demand by. It is 1 for a `usual` or a missing one."""
    expected = base + slope * np.where(np.isnan(forecasts), usual, forecasts)
    usually_expected = base + slope * usual
    ones = np.ones(expected.shape)
    return np.divide(expected, usually_expected, out=ones, where=usually_expected > 0)


class Moving(DemandProcess):
    """Each day's demand is drawn as the estimates predict it, and then revises them.

    The signal is the estimates that `smoothing` describes.
    """

    noise_size = 2

    def __init__(self, spec: "Smoothed") -> None:
        self.spec = spec
        self.cycle = len(spec.pattern)
        self.whole_units = not spec.fractional
        self.parameters = Parameters(
            level_rate=spec.level_rate,
            pattern_rate=spec.pattern_rate,
            carry=spec.carry,
            persistence=spec.persistence,
            spread=spec.spread,
            power=spec.power,
            whole=self.whole_units,
            cycle=self.cycle,
            ceiling=CEILING,
        )
        bounds = {
            "level": (0.0, CEILING),
            "deviation": (0.0, CEILING),
            "surprise": (-smoothing.LARGEST_SURPRISE, smoothing.LARGEST_SURPRISE),
            "pause": (0.0, 1.0),
        }
        largest_factor = float(np.floor(max(sum(spec.pattern), self.cycle)) + 1)  # it keeps its sum
        bounds |= {f"pattern_{ahead}": (0.0, largest_factor) for ahead in range(self.cycle)}
        if self.cycle > 1:
            longest = smoothing.LONGEST_STREAK
            bounds |= {f"streak_{ahead}": (-longest, longest) for ahead in range(self.cycle)}
        self.signal_bounds = bounds

    def estimates_on(self, period: int) -> Floats:
        """The starting estimates, as they look on the day of the cycle on which a period falls."""
        spec = self.spec
        deviation = spec.deviation
        if deviation is None:
            deviation = min(spec.spread * spec.level**0.75, CEILING)
        pattern = np.roll(spec.pattern, -period)
        return smoothing.estimates_of(spec.level, deviation, spec.surprise, spec.pause, pattern)

    def start(self, rng: np.random.Generator, count: int) -> Floats:
        return np.tile(self.estimates_on(0), (count, 1))

    def sample(self, period: Ints, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        return self._simulate(signal, np.ones(noise.shape[:2]), noise)

    def signals_of(self, period: Ints, demand: Floats, forecasts: Floats | None) -> Floats:
        return self._recorded_estimates(period, demand, np.ones(len(demand)))

    def _simulate(self, estimates: Floats, lift: Floats, noise: Floats) -> tuple[Floats, Floats]:
        count, periods = lift.shape
        uniform = noise[..., _DEMAND_NOISE].copy()
        demand = np.empty((count, periods))
        next_estimates = np.empty((count, periods, estimates.shape[1]))
        smoothing.simulate(
            np.ascontiguousarray(estimates, float),
            lift,
            uniform,
            ndtri(uniform),
            noise[..., _PAUSE_NOISE].copy(),
            self.parameters,
            demand,
            next_estimates,
        )
        return demand[..., None], next_estimates

    def _recorded_estimates(self, period: Ints, demand: Floats, lift: Floats) -> Floats:
        """The estimates before each period of a record, each made from earlier periods alone."""
        start = self.estimates_on(int(period[0]))
        estimates = followed(demand, lift, start, self.parameters).estimates[:-1]
        estimates[:, [LEVEL, DEVIATION]] = estimates[:, [LEVEL, DEVIATION]].clip(max=CEILING)
        return estimates


class MovingWithForecast(Moving):
    """The estimates follow the forecasts of the next `forecast_horizon` days in the signal."""

    noise_size = 3

    def __init__(self, spec: "Smoothed", forecast_horizon: int) -> None:
        super().__init__(spec)
        assert spec.forecast_mean is not None
        _, self._means, self._variances, self._bases = aligned(
            pattern=spec.pattern,
            forecast_mean=spec.forecast_mean,
            forecast_variance=spec.forecast_variance or spec.forecast_mean,
            base=spec.base or (0.0,),
        )
        if len(self._means) > self.cycle:
            raise PerishError("the forecast has a cycle, but pattern has none", "give it one too")
        self._slope = 1.0 if spec.slope is None else spec.slope
        self.forecast_horizon = forecast_horizon
        self.signal_bounds = forecast_bounds(forecast_horizon, CEILING) | dict(self.signal_bounds)

    def start(self, rng: np.random.Generator, count: int) -> Floats:
        uniform = rng.random((count, self.forecast_horizon))
        forecasts = self._draw(np.arange(self.forecast_horizon), uniform)
        return np.column_stack([forecasts, super().start(rng, count)])

    def sample(self, period: Ints, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        periods = noise.shape[1]
        visible = self.forecast_horizon
        played = periods_ahead(period, periods)
        newest = self._draw(played + visible, noise[..., _FORECAST_NOISE])
        forecasts = np.column_stack([signal[:, :visible], newest])  # from today on
        lift = self._lifts(played, forecasts[:, :periods])
        demand, next_estimates = self._simulate(signal[:, visible:], lift, noise)
        shown = forecasts[:, periods_ahead(np.arange(1, periods + 1), visible)]
        return demand, np.concatenate([shown, next_estimates], axis=2)

    def signals_of(self, period: Ints, demand: Floats, forecasts: Floats | None) -> Floats:
        if forecasts is None:
            raise PerishError("forecasts is missing", "this model needs one for each period")
        forecasts = forecasts.clip(max=CEILING)
        estimates = self._recorded_estimates(period, demand, self._lifts(period, forecasts))
        padded = np.append(forecasts, np.zeros(self.forecast_horizon))
        shown = padded[periods_ahead(np.arange(len(demand)), self.forecast_horizon)]
        return np.column_stack([shown, estimates])

    def _draw(self, period: Ints, uniform: Floats) -> Floats:
        day = period % self.cycle
        drawn = by_moments.quantiles(
            self._means[day], self._variances[day], self.whole_units, uniform
        )
        return drawn.clip(max=CEILING)

    def _lifts(self, period: Ints, forecasts: Floats) -> Floats:
        day = period % self.cycle
        return lifts(forecasts, self._means[day], self._bases[day], self._slope)


Share = Annotated[float, Field(ge=0, le=1)]


class Smoothed(DemandSpec):
    """Demand around `level` times the day's factor in `pattern`, both of which follow its errors.

    Attributes:
        level, pattern, deviation, surprise, pause: the estimates at the start, as in `smoothing`.
            A day with a factor of 0 is closed. `deviation` defaults to the usual one.
        spread: the usual deviation is spread·level^¾.
        power: a day's variance grows with this power of its factor.
        level_rate, pattern_rate: the share of an error by which each moves. If `level_rate` is 0,
            nothing moves but the surprise.
        carry: the share of the surprise that today's mean takes.
        persistence: the share of the surprise that is left a day later.
        fractional: whether demand is, so that it needs `continuous=True`.
        forecast_mean, forecast_variance, base, slope: give each day a forecast f. It multiplies
            the day's factor by (base + slope·f) / (base + slope·forecast_mean).
    """

    kind = "smoothed"
    level: Mean
    pattern: Cycle[Annotated[float, Field(ge=0, le=_LONGEST_PATTERN)]] = (1.0,)
    deviation: float | None = Field(None, ge=0, le=CEILING)
    surprise: float = Field(0.0, ge=-smoothing.LARGEST_SURPRISE, le=smoothing.LARGEST_SURPRISE)
    pause: Share = 0.0
    spread: float = Field(0.5, ge=0, le=CEILING)
    power: float = Field(1.0, ge=0, le=2)
    level_rate: Share = 0.05
    pattern_rate: Share = 0.1
    carry: float = Field(0.0, gt=-1, lt=1)
    persistence: float = Field(0.8, gt=-1, lt=1)
    fractional: bool = False
    forecast_mean: Cycle[Mean] | None = None
    forecast_variance: Cycle[Variance] | None = None
    base: Cycle[Mean] | None = None
    slope: float | None = Field(None, ge=0, le=CEILING)

    @property
    def longest_forecast(self) -> int:
        return 0 if self.forecast_mean is None else MAX_FORECAST

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        if len(self.pattern) > _LONGEST_PATTERN or not any(self.pattern):
            raise PerishError(
                f"pattern has {len(self.pattern)} factors, whose sum is {sum(self.pattern):g}",
                f"give at most {_LONGEST_PATTERN}, and make one of them positive",
            )
        if self.forecast_mean is not None:
            return MovingWithForecast(self, forecast_horizon)
        if (self.forecast_variance, self.base, self.slope) != (None, None, None):
            cause = "forecast_variance, base and slope describe a forecast, and there is none"
            raise PerishError(cause, "give forecast_mean too")
        return Moving(self)
