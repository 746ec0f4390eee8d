"""The fixed processes that a history can be fitted to. `moving` has those that follow the level.

Each estimator takes a `Series` and the length of a cycle, matches moments on each day of the cycle,
and returns a `Model`. A model's likelihood restates the distribution of its kind in
`perish_env.demand`. A *dispersion* is a variance over a mean, which is 1 for Poisson demand.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from perish_baselines.history.series import Series, daily_means, has_fractions, residuals
from perish_env.demand.by_moments import ROUNDING_VARIANCE
from perish_env.model.arrays import Bools, Floats, Ints

DemandDict = dict[str, Any]
"""A demand as JSON data: its `kind`, and the parameters of that kind."""

_LEAST_MEAN = 1e-3  # a day that sold nothing so far may yet sell
_POOLED_WEIGHT = 10  # in cycles of data: how hard a day's dispersion is drawn to that of all days
_LARGEST_CORRELATION = 0.95
_LEAST_DISPERSION = 0.05  # around a forecast


class Prediction(NamedTuple):
    """What a model expects of each period, given those before it. Each is (periods,)."""

    mean: Floats
    variance: Floats
    pause: Floats | float = 0.0  # the probability of no demand at all, which the moments leave out


class Model(NamedTuple):
    """A fitted process."""

    name: str
    demand: DemandDict
    parameter_count: int
    log_likelihoods: Callable[[Series], Floats]  # of each period, given the periods before it
    predict: Callable[[Series], Prediction]


Estimator = Callable[[Series, int], Model]


def poisson(series: Series, cycle: int) -> Model:
    """Independent demand whose variance equals its mean."""
    means = daily_means(series.values, series.days, cycle)

    def log_likelihoods(data: Series) -> Floats:
        return count_log_pmf(data.values, means[data.days % cycle], 1)

    demand = {"kind": "poisson", "mean": as_parameter(means)}
    return Model("poisson", demand, cycle, log_likelihoods, _by_day(means, means))


def negative_binomial(series: Series, cycle: int) -> Model:
    """Independent demand that varies more than Poisson demand."""
    means = daily_means(series.values, series.days, cycle)
    expected = means[series.days % cycle]
    dispersions = _dispersions(series.values, expected, series.days, cycle).clip(min=1)

    def log_likelihoods(data: Series) -> Floats:
        day = data.days % cycle
        return count_log_pmf(data.values, means[day], dispersions[day])

    demand = _by_moments("negative_binomial", means, dispersions)
    predict = _by_day(means, means * dispersions)
    return Model("negative_binomial", demand, 2 * cycle, log_likelihoods, predict)


def gamma(series: Series, cycle: int) -> Model:
    """For fractional demand, and rounded for whole demand that is steadier than Poisson."""
    means = daily_means(series.values, series.days, cycle).clip(min=_LEAST_MEAN)
    expected = means[series.days % cycle]
    scales = _dispersions(series.values, expected, series.days, cycle)  # a gamma's is its scale
    least_scales = 1e-4 * means  # constant demand still needs some variance
    predict = _by_day(means, means * scales)
    if has_fractions(series.values):
        name = "gamma"
        scales = np.maximum(scales, least_scales)
        demand = _by_moments("gamma", means, scales)
        half_width = means.mean() / 1000
    else:
        name = "rounded gamma"
        scales = np.maximum(scales - ROUNDING_VARIANCE / means, least_scales)
        means = np.array([_mean_before_rounding(*moments) for moments in zip(means, scales)])
        demand = {"kind": "rounded", "demand": _by_moments("gamma", means, scales)}
        half_width = 0.5

    def log_likelihoods(data: Series) -> Floats:
        """The mean density near each value, which is finite even at 0."""
        day = data.days % cycle
        distribution = stats.gamma((means / scales)[day], scale=scales[day])
        above_lower_end = distribution.sf(data.values - half_width)
        above_upper_end = distribution.sf(data.values + half_width)
        probability = np.maximum(above_lower_end - above_upper_end, 1e-16)
        return np.log(probability / (2 * half_width))

    # It counts one parameter more than it has, so that the negative binomial wins a tie.
    return Model(name, demand, 2 * cycle + 1, log_likelihoods, predict)


def _mean_before_rounding(mean: float, scale: float) -> float:
    """Rounding shifts a small mean, so find the gamma that has it after rounding."""
    if mean > 10:
        return mean
    thresholds = np.arange(100 + 40 * min(scale, 1000)) + 0.5

    def excess(unrounded: float) -> float:
        rounded = stats.gamma.sf(thresholds, unrounded / scale, scale=scale).sum()
        return rounded - mean

    highest = 2 * mean + 2
    if excess(highest) < 0:  # the tail runs far past the thresholds, where rounding is negligible
        return mean
    return optimize.brentq(excess, 1e-9, highest)


def autoregressive(series: Series, cycle: int) -> Model:
    """Demand whose mean follows how far yesterday's was from its own."""
    means = daily_means(series.values, series.days, cycle)
    correlation = lag_correlation(series, cycle)

    def expected(data: Series) -> Floats:
        usual = means[data.days % cycle]
        last_residual = np.append(0, np.nan_to_num(data.values - usual)[:-1])
        shifted = np.maximum(usual + correlation * last_residual, usual / 20)
        return np.where(usual > 0, shifted, 0.0)  # a closed day stays closed

    dispersions = _dispersions(series.values, expected(series), series.days, cycle).clip(min=1)

    def log_likelihoods(data: Series) -> Floats:
        return count_log_pmf(data.values, expected(data), dispersions[data.days % cycle])

    def predict(data: Series) -> Prediction:
        mean = expected(data)
        return Prediction(mean, mean * dispersions[data.days % cycle])

    demand = _by_moments("autoregressive", means, dispersions) | {"correlation": correlation}
    return Model("autoregressive", demand, 2 * cycle + 1, log_likelihoods, predict)


def lag_correlation(series: Series, cycle: int) -> float:
    """The share of a day's distance from its cycle's mean that carries over into the next day."""
    deviations = residuals(series.values, series.days, cycle)
    today = deviations[1:]
    yesterday = np.where(np.isnan(today), np.nan, deviations[:-1])  # only whole pairs count
    slope = np.nansum(yesterday * today) / max(np.nansum(yesterday**2), _LEAST_MEAN)
    return round(float(np.clip(slope, -_LARGEST_CORRELATION, _LARGEST_CORRELATION)), 4)


def forecast(series: Series, cycle: int) -> Model:
    """Demand around a line in the forecast. A missing forecast counts as its day's mean."""
    assert series.forecasts is not None  # the model is a candidate only if there are some
    line = ForecastLine.of(series, np.rint(series.forecasts), cycle)

    def expected(data: Series) -> Floats:
        assert data.forecasts is not None
        day = data.days % cycle
        shown = np.where(np.isnan(data.forecasts), line.means[day], np.rint(data.forecasts))
        return line.base[day] + line.slope * shown

    dispersion = _dispersions(series.values, expected(series), series.days, cycle=1).item()
    dispersion = max(dispersion, _LEAST_DISPERSION)

    def log_likelihoods(data: Series) -> Floats:
        means = np.maximum(expected(data), _LEAST_MEAN)
        unbounded = count_log_pmf(data.values, means, dispersion)
        if dispersion >= 1:
            return unbounded
        trials = np.maximum(np.rint(means / (1 - dispersion)), np.floor(means) + 1)
        binomial = stats.binom.logpmf(data.values, trials, means / trials)
        # A trace of Poisson demand, e^-7, keeps one value past the binomial's end from being fatal.
        with np.errstate(invalid="ignore"):  # a missing value stays NaN
            return np.logaddexp(binomial, unbounded - 7)

    def predict(data: Series) -> Prediction:
        mean = expected(data)
        return Prediction(mean, mean * dispersion)

    at_least_poisson = line._replace(dispersions=line.dispersions.clip(min=1))
    demand = {"kind": "forecast", **at_least_poisson.fields(), "dispersion": round(dispersion, 5)}
    return Model("forecast", demand, cycle + 2, log_likelihoods, predict)


class ForecastLine(NamedTuple):
    """How forecasts vary, and the line in them that demand follows. Each array is (cycle,)."""

    means: Floats
    dispersions: Floats
    base: Floats
    slope: float

    @classmethod
    def of(cls, series: Series, forecasts: Floats, cycle: int) -> "ForecastLine":
        means = daily_means(forecasts, series.days, cycle)
        dispersions = _dispersions(forecasts, means[series.days % cycle], series.days, cycle)
        return cls(means, dispersions, *_regression(series.values, forecasts, series.days, cycle))

    def fields(self) -> DemandDict:
        """The line as parameters of a demand."""
        return {
            "forecast_mean": as_parameter(self.means),
            "forecast_variance": as_parameter(self.means * self.dispersions),
            "base": as_parameter(self.base),
            "slope": round(self.slope, 5),
        }


def _regression(values: Floats, forecasts: Floats, days: Ints, cycle: int) -> tuple[Floats, float]:
    """Least squares of demand on its forecast: a base for each day of the cycle, and one slope.

    Neither may be negative, so the slope is at most that of a line through the origin.
    """
    paired = ~np.isnan(values) & ~np.isnan(forecasts)
    demand_means = daily_means(values[paired], days[paired], cycle)
    forecast_means = daily_means(forecasts[paired], days[paired], cycle)
    x = (forecasts - forecast_means[days % cycle])[paired]
    y = (values - demand_means[days % cycle])[paired]
    steepest = demand_means.sum() / max(forecast_means.sum(), _LEAST_MEAN)
    slope = float(np.clip(x @ y / max(float(x @ x), _LEAST_MEAN), 0, steepest))
    base = np.maximum(demand_means - slope * forecast_means, 0.01 * demand_means)
    return base, slope


def _dispersions(values: Floats, expected: Floats, days: Ints, cycle: int) -> Floats:
    """The dispersion of `values` around what was `expected` of each, by day, shape (cycle,).

    One day's few values say little, so each is drawn towards the dispersion of all days.
    """
    squares = (values - expected) ** 2
    observed = ~np.isnan(squares)
    count = int(observed.sum())
    pooled = np.nansum(squares) / max(expected[observed].sum(), _LEAST_MEAN)
    means = daily_means(expected[observed], days[observed], cycle).clip(min=_LEAST_MEAN)
    by_day = daily_means(squares, days, cycle) / means
    shrunk = pooled + (by_day - pooled) * count / (count + _POOLED_WEIGHT * cycle)
    bias_correction = count / max(count - cycle, 1)  # one mean was fitted for each day
    return bias_correction * shrunk


def count_log_pmf(values: Floats, means: Floats, dispersions: Floats | float) -> Floats:
    """Of the negative binomial, which is as good as Poisson at a dispersion of 1 or less."""
    means = np.maximum(means, _LEAST_MEAN)
    dispersions = np.maximum(dispersions, 1 + 1e-6)
    return stats.nbinom.logpmf(values, means / (dispersions - 1), 1 / dispersions)


def _by_day(means: Floats, variances: Floats) -> Callable[[Series], Prediction]:
    """The prediction of independent demand, from its moments on each day of the cycle."""

    def predict(data: Series) -> Prediction:
        day = data.days % len(means)
        return Prediction(means[day], variances[day])

    return predict


def with_closed_days(demand: DemandDict, closed: Bools) -> DemandDict:
    """The same demand, but none on the weekdays that are `closed`, shape (7,)."""
    if not closed.any():
        return demand
    if demand["kind"] == "rounded":
        return demand | {"demand": with_closed_days(demand["demand"], closed)}
    amounts = demand.keys() & {"mean", "variance", "forecast_mean", "forecast_variance", "base"}
    return demand | {name: as_parameter(np.where(closed, 0.0, demand[name])) for name in amounts}


def _by_moments(kind: str, means: Floats, dispersions: Floats) -> DemandDict:
    return {
        "kind": kind,
        "mean": as_parameter(means),
        "variance": as_parameter(means * dispersions),
    }


def as_parameter(by_day: Floats) -> float | list[float]:
    """As a scenario file shows it: to six digits, and as one number if there is no cycle."""
    rounded = [float(f"{value:.6g}") for value in by_day]
    return rounded if len(rounded) > 1 else rounded[0]
