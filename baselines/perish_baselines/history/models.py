"""The demand processes that a history can be fitted to.

Each estimator takes a `Series` and a cycle, and returns a `Model`: the demand dict, and a function
that gives the log-likelihood of each period of a series, given the periods before it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from perish_env.arrays import Array

_LEAST_MEAN = 1e-3  # a day that sold nothing so far may yet sell


class Series(NamedTuple):
    values: Array  # NaN where missing
    days: Array
    forecasts: Array | None

    def before(self, end: int) -> "Series":
        return Series(
            self.values[:end],
            self.days[:end],
            None if self.forecasts is None else self.forecasts[:end],
        )


class Model(NamedTuple):
    demand: dict[str, Any]
    size: int  # parameters
    scores: Callable[[Series], Array]


def _listed(values: Array) -> float | list[float]:
    rounded = [float(f"{value:.6g}") for value in values]
    return rounded if len(rounded) > 1 else rounded[0]


def daily_means(values: Array, days: Array, cycle: int) -> Array:
    """A day of the cycle that was never seen gets the mean of the others."""
    seen = ~np.isnan(values)
    counts = np.bincount(days[seen] % cycle, minlength=cycle)
    sums = np.bincount(days[seen] % cycle, values[seen], cycle)
    return np.where(
        counts > 0, sums / np.maximum(counts, 1), values[seen].mean() if seen.any() else 0
    )


def _dispersions(values: Array, centres: Array, days: Array, cycle: int) -> Array:
    """Variance over mean on each day, each drawn a little towards that of all days."""
    squares = (values - centres) ** 2
    pooled = np.nansum(squares) / max(centres[~np.isnan(squares)].sum(), _LEAST_MEAN)
    mean = np.maximum(daily_means(centres + 0 * squares, days, cycle), _LEAST_MEAN)
    own, seen = daily_means(squares, days, cycle) / mean, np.count_nonzero(~np.isnan(squares))
    unbiased = seen / max(int(seen) - cycle, 1)
    return unbiased * (pooled + (own - pooled) * seen / (seen + 10 * cycle))


def _count_scores(values: Array, means: Array, dispersions: Array | float) -> Array:
    means, ratio = np.maximum(means, _LEAST_MEAN), np.maximum(dispersions, 1 + 1e-6)
    return stats.nbinom.logpmf(values, means / (ratio - 1), 1 / ratio)


def poisson(series: Series, cycle: int) -> Model:
    means = daily_means(series.values, series.days, cycle)
    demand = {"kind": "poisson", "mean": _listed(means)}
    return Model(demand, cycle, lambda s: _count_scores(s.values, means[s.days % cycle], 1))


def negative_binomial(series: Series, cycle: int) -> Model:
    means = daily_means(series.values, series.days, cycle)
    ratios = _dispersions(series.values, means[series.days % cycle], series.days, cycle).clip(1)
    demand = {
        "kind": "negative_binomial",
        "mean": _listed(means),
        "variance": _listed(means * ratios),
    }
    return Model(
        demand,
        2 * cycle,
        lambda s: _count_scores(s.values, means[s.days % cycle], ratios[s.days % cycle]),
    )


def gamma(series: Series, cycle: int) -> Model:
    """For fractional demand, and rounded for whole demand that is steadier than Poisson."""
    means = daily_means(series.values, series.days, cycle).clip(_LEAST_MEAN)
    whole = not (series.values % 1 > 0).any()
    scales = _dispersions(series.values, means[series.days % cycle], series.days, cycle)
    scales = np.maximum(scales - whole / 12 / means, 1e-4 * means)  # rounding adds 1/12 of variance
    if whole:
        means = np.array(list(map(_mean_before_rounding, means, scales)))
    demand = {"kind": "gamma", "mean": _listed(means), "variance": _listed(means * scales)}
    half = 0.5 if whole else means.mean() / 1000

    def scores(s: Series) -> Array:
        law = stats.gamma((means / scales)[s.days % cycle], scale=scales[s.days % cycle])
        chance = law.sf(s.values - half) - law.sf(s.values + half)
        return np.log(np.maximum(chance, 1e-16) / (2 * half))

    return Model({"kind": "rounded", "demand": demand} if whole else demand, 2 * cycle + 1, scores)


def _mean_before_rounding(mean: float, scale: float) -> float:
    """Rounding shifts a small mean, so find the gamma that has it after rounding."""
    if mean > 10:
        return mean
    halves = np.arange(100 + 40 * min(scale, 1000)) + 0.5
    return optimize.brentq(
        lambda m: stats.gamma.sf(halves, m / scale, scale=scale).sum() - mean, 1e-9, 2 * mean + 2
    )


def autoregressive(series: Series, cycle: int) -> Model:
    means = daily_means(series.values, series.days, cycle)
    surprise = series.values - means[series.days % cycle]
    before = surprise[:-1] + 0 * surprise[1:]
    slope = np.nansum(before * surprise[1:]) / max(np.nansum(before**2), _LEAST_MEAN)
    correlation = round(float(np.clip(slope, -0.95, 0.95)), 4)

    def centres(s: Series) -> Array:
        usual = means[s.days % cycle]
        last = np.append(0, np.nan_to_num(s.values - usual)[:-1])
        return np.maximum(usual + correlation * last, usual / 20) * (usual > 0)

    ratios = _dispersions(series.values, centres(series), series.days, cycle).clip(1)
    demand = {
        "kind": "autoregressive",
        "mean": _listed(means),
        "variance": _listed(means * ratios),
        "correlation": correlation,
    }
    return Model(
        demand, 2 * cycle + 1, lambda s: _count_scores(s.values, centres(s), ratios[s.days % cycle])
    )


def forecast(series: Series, cycle: int) -> Model:
    """Demand around a line in the forecast. A missing forecast counts as its day's mean."""
    values, days, known = series.values, series.days, np.rint(np.asarray(series.forecasts))
    usual = daily_means(known, days, cycle)
    spread = usual * _dispersions(known, usual[days % cycle], days, cycle).clip(1)
    both = ~np.isnan(values + known)
    x_means, y_means = (daily_means(part[both], days[both], cycle) for part in (known, values))
    x, y = (known - x_means[days % cycle])[both], (values - y_means[days % cycle])[both]
    slope = float(
        np.clip(x @ y / max(x @ x, _LEAST_MEAN), 0, y_means.sum() / max(x_means.sum(), _LEAST_MEAN))
    )
    base = np.maximum(y_means - slope * x_means, 0.01 * y_means)

    def centres(s: Series) -> Array:
        day, shown = s.days % cycle, np.rint(np.asarray(s.forecasts))
        return base[day] + slope * np.where(np.isnan(shown), usual[day], shown)

    dispersion = max(_dispersions(values, centres(series), days, 1).item(), 0.05)
    demand = {
        "kind": "forecast",
        "forecast_mean": _listed(usual),
        "forecast_variance": _listed(spread),
        "base": _listed(base),
        "slope": round(slope, 5),
        "dispersion": round(dispersion, 5),
    }

    def scores(s: Series) -> Array:
        means = np.maximum(centres(s), _LEAST_MEAN)
        wide = _count_scores(s.values, means, dispersion)
        if dispersion >= 1:
            return wide
        trials = np.maximum(np.rint(means / (1 - dispersion)), np.floor(means) + 1)
        narrow = stats.binom.logpmf(s.values, trials, means / trials)
        return np.logaddexp(narrow, wide - 7)  # one value past the binomial's end is not fatal

    return Model(demand, cycle + 2, scores)


COUNTS = (poisson, negative_binomial, gamma, autoregressive)
