"""A history as `replay` demand, split into a training part and a held-out test part."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from perish_baselines.history.fitting import FEWEST_PERIODS, Fit, fit_series
from perish_baselines.history.series import (
    WEEK,
    History,
    Series,
    daily_means,
    has_fractions,
    observed_periods,
)
from perish_env.arrays import Floats
from perish_env.errors import PerishError, argument

_TRAINING_SHARE = 0.75


class Replay(NamedTuple):
    """A replayed history."""

    fields: dict[str, Any]  # the `demand` and `continuous` of a problem, as JSON data
    fitted: Fit  # to the training part alone


def recorded_periods(history: History) -> int:
    """The periods up to the last value. Dates that wait for their demand come after it."""
    observed = observed_periods(history.values)
    return int(observed[-1]) + 1 if len(observed) else 0


def split_at(history: History, split: str | None) -> int:
    """The index of the first held-out period: the first Monday from `split` on.

    `split` is a date as YYYY-MM-DD, or a share of the periods. The default is three quarters.
    """
    periods = recorded_periods(history)
    index = _index_of(split or str(_TRAINING_SHARE), history.start, periods)
    weekday = (int(history.days[0]) + index) % WEEK
    index += (WEEK - weekday) % WEEK
    if not FEWEST_PERIODS <= index <= periods - WEEK:
        raise PerishError(
            f"{argument('split', split or _TRAINING_SHARE)} must leave {FEWEST_PERIODS} periods to "
            f"fit on and a week from a Monday to test on, and there are {periods} in all",
            "move it, or give more data",
        )
    return index


def _index_of(split: str, start: datetime.date | None, periods: int) -> int:
    looks_like_a_date = "-" in split[1:]  # and not like a negative number
    try:
        if looks_like_a_date and start is not None:
            return datetime.date.fromisoformat(split).toordinal() - start.toordinal()
        return int(float(split) * periods)
    except (ValueError, OverflowError):
        fix = "give a share such as 0.75"
        if start is not None:
            fix += ", or a date as YYYY-MM-DD"
        cause = f"{argument('split', split)} names no period of this history"
        raise PerishError(cause, fix) from None


def replayed(history: History, split: int, end: int | None = None) -> Replay:
    """Replay a history up to the index `end`, with its test part starting at the index `split`.

    A missing day is replayed as its weekday's mean in the training part.
    """
    series = Series.of(history)
    fitted = fit_series(series.before(split))
    continuous = has_fractions(history.values)

    def filled_in(values: Floats) -> list[float]:
        means = daily_means(values[:split], series.days[:split], WEEK)
        if not continuous:
            means = np.rint(means)
        values = np.where(np.isnan(values), means[series.days % WEEK], values)
        if has_fractions(values):
            return values[:end].tolist()
        return [int(value) for value in values[:end].tolist()]

    demand = {
        "kind": "replay",
        "values": filled_in(history.values),
        "first_day": int(series.days[0]),
        "split": split,
        "model": fitted.demand,
    }
    if history.forecasts is not None:
        demand["forecasts"] = filled_in(history.forecasts)
    return Replay({"demand": demand, "continuous": continuous}, fitted)
