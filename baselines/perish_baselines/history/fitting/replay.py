"""A history as `replay` demand, split into a training part and a held-out test part."""

import datetime
import math
from typing import Any, NamedTuple

import numpy as np

from perish_baselines.history.fitting.choice import ModelKind
from perish_baselines.history.fitting.fit import FEWEST_PERIODS, Fit, first_fitted, fit_before
from perish_baselines.history.series import (
    WEEK,
    History,
    Series,
    daily_means,
    has_fractions,
    launch,
    observed_periods,
    recorded_periods,
)
from perish_env import Problem
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Bools, Floats
from perish_env.single.fields import MAX_UNITS, none_by_name

Split = str | float | datetime.date | None
"""Where the test part starts: a date, or a share of the periods."""

_TRAINING_SHARE = 0.75
_HEADROOM = 2  # the largest order, over the largest demand
_LIKE_DAYS = 4  # the values whose mean stands in for a missing one, where the level moves
# The default `max_order` for this demand is the number of periods that one order may have to serve.
_ONE_A_DAY = {"kind": "pmf", "pmf": [0, 1]}


class Replay(NamedTuple):
    """A replayed history."""

    fields: dict[str, Any]  # the `demand` and `continuous` of a problem, as JSON data
    fitted: Fit  # to the training part alone
    follows_the_level: bool
    training_peak: float  # the largest value of the training part

    def problem(self, peak: float = 0.0, **changes: Any) -> Problem:
        """The problem. If the level moves, `max_order` covers the training part and `peak`."""
        fields = self.fields | changes
        if not self.follows_the_level or none_by_name(fields.get("max_order")) is not None:
            return Problem(**fields)
        # The model knows only the latest level, which may be far below another part's.
        steady: dict[str, Any] = {"demand": _ONE_A_DAY, "forecast_horizon": None}
        periods = Problem(**fields | steady).max_order
        max_order = math.ceil(periods * _HEADROOM * max(self.training_peak, peak, 1))
        fields["max_order"] = min(max_order, MAX_UNITS)
        return Problem(**fields)


def split_at(history: History, split: Split) -> int:
    """The index of the first held-out period: the first Monday from `split` on.

    The default is three quarters of the periods. If that leaves under four weeks of sales to fit
    on, it is three quarters of those after the first sale.
    """
    series = Series.of(history)
    periods = recorded_periods(history.values)
    share = _TRAINING_SHARE if split is None or split == "" else split
    index = _index_of(share, history, periods)
    first_sale = launch(history.values)
    if split is None and index < first_sale + 4 * series.week:
        index = first_sale + int(_TRAINING_SHARE * (periods - first_sale))

    first_day = int(series.days[0]) if periods else 0
    index += -(first_day + index) % series.week
    if not FEWEST_PERIODS <= index <= periods - series.week:
        test_part = "a week from a Monday" if series.week == WEEK else "one"
        raise PerishError(
            f"{argument('split', share)} must leave {FEWEST_PERIODS} periods to fit on and "
            f"{test_part} to test on, and there are {periods} in all",
            "move it, or give more data",
        )
    return index


def _index_of(split: str | float | datetime.date, history: History, periods: int) -> int:
    if isinstance(split, datetime.date):  # which a datetime is too
        split = datetime.date.fromordinal(split.toordinal()).isoformat()
    looks_like_a_date = isinstance(split, str) and "-" in split[1:]  # and not a negative number
    try:
        if looks_like_a_date and history.start is not None:
            days = datetime.date.fromisoformat(str(split)).toordinal() - history.start.toordinal()
            return math.ceil(days / history.period_days)
        return int(float(split) * periods)
    except (ValueError, OverflowError, TypeError):
        fix = "give a share such as 0.75"
        if history.start is not None:
            fix += ", or a date as YYYY-MM-DD"
        cause = f"{argument('split', split)} names no period of this history"
        raise PerishError(cause, fix) from None


def replayed(history: History, split: int, model_kind: ModelKind, end: int | None = None) -> Replay:
    """Replay a history up to the index `end`, with its test part starting at the index `split`.

    A long run of zeros before the first sale is left out, and a closed weekday has no demand. A
    missing day is replayed as its weekday's mean: that of the training part, or of the last four
    such days if the model follows the level.
    """
    fitted = fit_before(history, split, model_kind)
    follows_the_level = fitted.demand.get("level_rate", 0) > 0
    continuous = has_fractions(history.values)
    first = first_fitted(history, split)
    series = Series.of(history).part(slice(first, end))
    training = split - first
    is_closed = series.falls_on(series.closed_weekdays())

    def filled_in(values: Floats) -> list[float]:
        if follows_the_level:
            stand_ins = _recent_means(values, series.week)
        else:
            means = daily_means(values[:training], series.days[:training], series.week)
            stand_ins = means[series.days % series.week]
        stand_ins = np.where(is_closed, 0.0, stand_ins.round(6 if continuous else 0))
        values = np.where(np.isnan(values), stand_ins, values)
        if has_fractions(values):
            return values.tolist()
        return [int(value) for value in values.tolist()]

    demand = {
        "kind": "replay",
        "values": filled_in(series.values),
        "cycle": series.week,
        "first_day": int(series.days[0]) % series.week,
        "split": training,
        "model": fitted.demand,
    }
    if series.forecasts is not None:
        demand["forecasts"] = filled_in(series.forecasts)
    missing = np.flatnonzero(_is_unlearnt(series, training))
    if fitted.demand["kind"] == "smoothed" and len(missing):
        demand["missing"] = missing.tolist()
    fields = {"demand": demand, "continuous": continuous}
    return Replay(fields, fitted, follows_the_level, float(np.nanmax(series.values[:training])))


def _is_unlearnt(series: Series, training: int) -> Bools:
    """The periods that a smoothed model passes over. In the training part, the fit did so too."""
    is_unlearnt = np.isnan(with_closures(series).values)
    fitted_part = series.before(training)
    is_unlearnt[:training] = np.isnan(fitted_part.values)
    is_unlearnt[:training] |= fitted_part.falls_on(fitted_part.closed_weekdays())
    return is_unlearnt


def with_closures(series: Series) -> Series:
    """The series with a zero for each blank on a closed weekday."""
    return series.with_value(0, np.isnan(series.values) & series.falls_on(series.closed_weekdays()))


def _recent_means(values: Floats, week: int) -> Floats:
    """The mean of the last few values on each period's weekday, or 0 before the first."""
    means = np.zeros(len(values))
    for first in range(week):
        like_days = values[first::week]
        observed = observed_periods(like_days)
        running = np.append(0.0, like_days[observed].cumsum())
        seen = np.searchsorted(observed, np.arange(len(like_days)))
        oldest = np.maximum(seen - _LIKE_DAYS, 0)
        means[first::week] = (running[seen] - running[oldest]) / np.maximum(seen - oldest, 1)
    return means.clip(0)  # a difference of running sums has rounding error
