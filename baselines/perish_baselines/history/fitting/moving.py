"""Fitting `smoothed` demand, whose level and weekday pattern move.

The recursion is the env's own, from `perish_env.demand.smoothing`, so a policy sees in an episode
exactly what was fitted. Its rates start from what suits demand as noisy as this, and move from
there only as far as the one-step error pays for.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from perish_baselines.history.fitting.models import (
    DemandDict,
    ForecastLine,
    Model,
    Prediction,
    as_parameter,
    count_log_pmf,
    lag_correlation,
)
from perish_baselines.history.fitting.scoring import one_step_errors
from perish_baselines.history.series import (
    Series,
    are_too_many_zeros,
    daily_means,
    has_fractions,
    observed_periods,
    recorded_periods,
)
from perish_env.demand import by_moments
from perish_env.demand.smoothed import Followed, followed, lifts
from perish_env.demand.smoothing import (
    DEVIATION,
    LEVEL,
    PATTERN,
    PAUSE,
    SURPRISE,
    WARM_UP,
    Parameters,
    estimates_of,
)
from perish_env.model.arrays import Bools, Floats

_RECENT = 1500  # the periods that decide the rates and the last estimates
_TINY = 1e-12
_STEP = 0.5  # of the search, in the logarithm of a rate
_FARTHEST = 4  # steps upward
_PENALTY = 2.0  # in units of log-likelihood, on the squared logarithms of the changes


class _Smoother(NamedTuple):
    """All that it takes to smooth a series."""

    parameters: Parameters
    level: float
    deviation: float
    pattern: Floats  # (cycle,), Monday first
    line: ForecastLine | None

    def lift(self, series: Series) -> Floats:
        if self.line is None or series.forecasts is None:
            return np.ones(len(series.values))
        day = series.days % len(self.pattern)
        return lifts(series.forecasts, self.line.means[day], self.line.base[day], self.line.slope)

    def follow(self, series: Series) -> Followed:
        pattern = np.roll(self.pattern, -series.days[0])
        start = estimates_of(self.level, self.deviation, 0.0, 0.0, pattern)
        return followed(series.values, self.lift(series), start, self.parameters)

    def predict(self, series: Series) -> Prediction:
        result = self.follow(series)
        return Prediction(result.mean, result.variance, result.estimates[:-1, PAUSE])

    def changed(self, **parameters: float) -> "_Smoother":
        return self._replace(parameters=self.parameters._replace(**parameters))  # type: ignore[arg-type]


def smoothed(series: Series, cycle: int) -> Model:
    """Demand that follows its level, its weekday pattern, and the forecast if there is one."""
    series = series.before(recorded_periods(series.values)).last(_RECENT)
    smoother = _first_guess(series, cycle)
    smoother = _with_usual_spread(_tuned(_with_usual_spread(smoother, series), series), series)
    # It counts more parameters than any fixed process, so that one of those wins a tie.
    return _model("smoothed", smoother, series, parameter_count=2 * series.week + 2 + cycle)


def fractional_autoregressive(series: Series, cycle: int) -> Model:
    """As `models.autoregressive`, whose process has whole units only."""
    correlation = lag_correlation(series, cycle)
    smoother = _fixed(series, cycle, line=None).changed(carry=correlation, persistence=correlation)
    deviation = smoother.deviation * np.sqrt(1 - correlation**2)
    return _model("autoregressive", smoother._replace(deviation=deviation), series, 2 * cycle + 2)


def fractional_forecast(series: Series, cycle: int) -> Model:
    """As `models.forecast`, whose process has whole units only."""
    return _model("forecast", _fixed(series, cycle, _line(series, cycle)), series, cycle + 2)


def _line(series: Series, cycle: int) -> ForecastLine | None:
    return None if series.forecasts is None else ForecastLine.of(series, series.forecasts, cycle)


def _fixed(series: Series, cycle: int, line: ForecastLine | None) -> _Smoother:
    """A smoother that keeps the means of the series."""
    means = np.where(_open_days(series, cycle), daily_means(series.values, series.days, cycle), 0.0)
    level = max(float(np.nanmean(series.values)), _TINY)
    pattern = means / level if means.any() else np.ones(cycle)
    parameters = Parameters(
        level_rate=0.0,
        pattern_rate=0.0,
        carry=0.0,
        persistence=0.0,
        spread=0.0,
        power=1.0,
        whole=False,
        cycle=cycle,
        ceiling=np.inf,
    )
    smoother = _Smoother(parameters, level, 1.0, pattern, line)

    unit = smoother.predict(series)  # with a deviation of 1
    squares = (series.values - unit.mean) ** 2
    counts = ~np.isnan(squares) & (unit.mean > 0)
    variance = squares[counts].sum() / max(unit.variance[counts].sum(), _TINY)
    return smoother._replace(deviation=float(np.sqrt(variance)))


def _open_days(series: Series, cycle: int) -> Bools:
    """The days of the cycle that sell, shape (cycle,). The others are blank, or always 0."""
    if cycle == 1:
        return np.ones(1, bool)
    is_open = ~series.closed_weekdays()
    weekday = series.days % cycle
    sells = np.bincount(weekday[series.values > 0], minlength=cycle) > 0
    on_selling_days = series.values[sells[weekday]]
    for day in np.flatnonzero(~sells):
        zeros = np.count_nonzero(series.values[weekday == day] == 0)
        if sells.any() and are_too_many_zeros(int(zeros), on_selling_days):
            is_open[day] = False
    return is_open


def _first_guess(series: Series, cycle: int) -> _Smoother:
    """Noise hides a change, so noisier demand gets slower rates."""
    level = float(np.nanmean(series.values))
    changes = np.abs(series.values[cycle:] - series.values[:-cycle])
    deviation = 0.886 * np.nanmean(changes) if len(observed_periods(changes)) else level / 3
    noisiness = np.clip(deviation / max(level, _TINY), 0.05, 1.5) / 0.3
    parameters = Parameters(
        level_rate=0.05 * noisiness**-0.5,
        pattern_rate=0.065 * noisiness**-0.8,
        carry=0.16,
        persistence=0.8,
        spread=deviation / max(level, _TINY) ** 0.75,
        power=0.5,
        whole=not has_fractions(series.values),
        cycle=cycle,
        ceiling=np.inf,
    )
    pattern = _open_days(series, cycle).astype(float)
    return _Smoother(parameters, level, deviation, pattern, _line(series, cycle))


def _with_usual_spread(smoother: _Smoother, series: Series) -> _Smoother:
    """The median keeps a few wild weeks from widening every later prediction."""
    estimates = smoother.follow(series).estimates[1:][observed_periods(series.values)]
    if not (series.values > 0).any():
        return smoother.changed(spread=1.0)
    spreads = estimates[:, DEVIATION] / np.maximum(estimates[:, LEVEL], _TINY) ** 0.75
    return smoother.changed(spread=float(np.median(spreads)))


def _tuned(guess: _Smoother, series: Series) -> _Smoother:
    """Change each rate in turn, for as long as the error falls by more than the penalty."""
    scored = observed_periods(series.values)[WARM_UP:]
    if not len(scored):
        return guess
    first = guess.parameters

    def at(steps: Floats) -> _Smoother:
        level, pattern, carry, persistence = np.exp(_STEP * steps[:-1]).tolist()
        return guess.changed(
            level_rate=min(first.level_rate * level, 0.9),
            pattern_rate=min(first.pattern_rate * pattern, 0.6),
            carry=min(first.carry * carry, 0.9),
            persistence=float(np.clip(first.persistence * persistence**0.25, 0.6, 0.95)),
            power=float(np.clip(first.power + _STEP * steps[-1], 0, 2)),
        )

    def loss(steps: Floats) -> float:
        errors = one_step_errors(series.values, at(steps).predict(series), first.whole)
        misfit = len(scored) * np.log(errors[scored].sum() + _TINY)  # like minus a log-likelihood
        return float(misfit + _PENALTY * _STEP**2 * (steps @ steps))

    return at(_descend(loss, dimensions=5))


def _descend(loss: Callable[[Floats], float], dimensions: int) -> Floats:
    best = np.zeros(dimensions)
    least = loss(best)
    for axis in np.eye(dimensions):
        for move in (axis, -axis):
            while (best + move).max() <= _FARTHEST and (trial := loss(best + move)) < least:
                best = best + move
                least = trial
    return best


def _model(name: str, smoother: _Smoother, series: Series, parameter_count: int) -> Model:
    half_width = 0.5 if smoother.parameters.whole else max(smoother.level, _TINY) / 1000

    def log_likelihoods(data: Series) -> Floats:
        prediction = smoother.predict(data)
        return _log_densities(data.values, prediction, smoother.parameters.whole, half_width)

    return Model(
        name, _demand(smoother, series), parameter_count, log_likelihoods, smoother.predict
    )


def _demand(smoother: _Smoother, series: Series) -> DemandDict:
    """The process that goes on from the last value of a series."""
    series = series.before(recorded_periods(series.values))
    parameters = smoother.parameters
    last = smoother.follow(series).estimates[-1]
    monday_first = np.roll(last[PATTERN : PATTERN + parameters.cycle], series.days[-1] + 1)
    numbers = {
        "level": last[LEVEL],
        "pattern": monday_first,
        "deviation": last[DEVIATION],
        "surprise": last[SURPRISE],
        "pause": last[PAUSE],
        "spread": parameters.spread,
        "power": parameters.power,
        "level_rate": parameters.level_rate,
        "pattern_rate": parameters.pattern_rate,
        "carry": parameters.carry,
        "persistence": parameters.persistence,
    }
    demand: DemandDict = {"kind": "smoothed"}
    demand |= {name: as_parameter(np.atleast_1d(value)) for name, value in numbers.items()}
    demand["fractional"] = not parameters.whole
    return demand if smoother.line is None else demand | smoother.line.fields()


def _log_densities(
    values: Floats, prediction: Prediction, whole: bool, half_width: float
) -> Floats:
    """Of the mean density near each value. This restates the distribution of `by_moments`."""
    mean = np.maximum(prediction.mean, _TINY)
    is_count, scale, centre, width = by_moments.shapes(mean, prediction.variance, whole)

    def at_most(value: Floats) -> Floats:
        return np.where(value < 0, 0.0, ndtr((np.cbrt(value / scale) - centre) / width))

    probability = at_most(values + half_width) - at_most(values - half_width)
    dispersions = prediction.variance[is_count] / mean[is_count]
    probability[is_count] = np.exp(count_log_pmf(values[is_count], mean[is_count], dispersions))
    probability = (1 - prediction.pause) * probability + prediction.pause * (values == 0)
    return np.log(np.maximum(probability, 1e-16) / (2 * half_width))
