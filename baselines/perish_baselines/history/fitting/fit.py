"""`fit`: from a history to a demand process, and to a problem that remembers where it ended."""

import calendar
import dataclasses
import os
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict, get_args

import numpy as np
from typing_extensions import Unpack

from perish_baselines.history.fitting.choice import RECENT, ModelKind, Trial, choose, try_candidates
from perish_baselines.history.fitting.models import DemandDict, with_closed_days
from perish_baselines.history.reading.reader import read_history
from perish_baselines.history.series import (
    History,
    Series,
    launch,
    observed_periods,
    recorded_periods,
    residuals,
)
from perish_env import Problem
from perish_env.demand.announced import MAX_FORECAST
from perish_env.errors import PerishError, argument, unknown_name
from perish_env.model.arrays import ArrayLike, Bools
from perish_env.single.problem import ProblemFields

if TYPE_CHECKING:
    import pandas

    HistoryLike: TypeAlias = (
        History | ArrayLike | pandas.Series | pandas.DataFrame | os.PathLike[str]
    )

FEWEST_PERIODS = 5
_LARGEST_VALUE = 1e15  # not far above, a float no longer tells one unit from the next
_MEMORYLESS = ("poisson", "negative_binomial", "gamma", "rounded")


class Candidate(TypedDict):
    """A process that was tried."""

    kind: str
    cycle: int
    error: float
    log_likelihood: float
    chosen: bool


@dataclass(frozen=True)
class Fit:
    """A demand process fitted to a history, as `fit` returns it.

    Attributes:
        demand: the chosen process, refitted to all periods, as `Problem` and `gym.make` take it.
            A parameter that is a list has one entry for each weekday, Monday first.
        periods: the number of periods used. It leaves out those that are missing or on a closed
            weekday, and a long run of zeros before the first sale.
        mean: their mean demand.
        cycle: 7 if the chosen process has a weekly cycle, and otherwise 1.
        dispersion: the variance around the cycle's means, over the mean. It is 1 for Poisson
            demand.
        autocorrelation: that of demand with the period before, with the cycle's means removed.
        candidates: each process that was tried, the likeliest first. Each is a dict of its `kind`,
            its `cycle`, its mean one-step `error` and `log_likelihood` on a held-out period, and
            whether it was `chosen`.
        level: the demand of an average open day, as it stands at the end of the history.
        notes: sentences that say which periods were left out, and which weekdays are closed.
        history_end: where the history ended, as `Problem` takes it. It is None if the next period
            has no date, and is like any other.

    Examples:
        >>> from perish_baselines import History, fit
        >>> fitted = fit(History([3, 7, 4, 1, 5, 2, 6, 4, 3, 5]))
        >>> fitted.periods, fitted.mean, fitted.cycle
        (10, 4.0, 1)
        >>> [candidate["kind"] for candidate in fitted.candidates if candidate["chosen"]]
        ['poisson']
    """

    demand: DemandDict
    periods: int
    mean: float
    cycle: int
    dispersion: float
    autocorrelation: float
    candidates: tuple[Candidate, ...]
    level: float | None = None
    notes: tuple[str, ...] = ()
    history_end: dict[str, Any] | None = None

    def problem(self, **fields: Unpack[ProblemFields]) -> Problem:
        """Make a problem with this demand. It is continuous if the demand is fractional.

        Args:
            **fields: keywords of `Problem`. Only the demand is fitted, so the lifetime, horizon
                and costs are those of `platelets` unless you give them.

        Returns:
            The problem. Once it is saved, `perish order` answers for the day after the history.

        Raises:
            PerishError: if a field is not allowed, or the demand is too large for a problem.

        Examples:
            >>> from perish_baselines import History, fit
            >>> problem = fit(History([3, 7, 4, 1, 5, 2, 6, 4, 3, 5])).problem(lifetime=2)
            >>> problem.lifetime, problem.max_order
            (2, 17)
        """
        is_fractional = self.demand["kind"] == "gamma" or self.demand.get("fractional", False)
        fields.setdefault("demand", self.demand)
        fields.setdefault("continuous", is_fractional)
        fields.setdefault("history_end", self.history_end)
        return Problem(**fields)


def fit(history: "HistoryLike", *, model: ModelKind = "auto") -> Fit:
    """Fit a demand process to a history.

    The fixed candidates are Poisson, negative binomial, gamma and autoregressive demand, and demand
    that follows the history's forecasts if it has any. The moving one is `smoothed` demand, which
    follows the level and the weekday pattern. With four weeks of values, each is tried with and
    without a weekly cycle. The simplest is chosen whose rolling one-step error is about the least.

    Missing periods are left out, and so is a long run of zeros before the first sale. A weekday
    that never or seldom has a value is closed, and gets no demand.

    Args:
        history: a `History`; an array with one value for each period; or a pandas Series, a
            DataFrame or a file's path, which `read_history` reads. Call that yourself if it needs
            more arguments.
        model: "fixed" tries only the fixed candidates, most of which the solver can handle.
            "moving" tries only smoothed demand.

    Returns:
        The chosen process, and how each candidate scored.

    Raises:
        PerishError: if the history cannot be read, fewer than 5 periods have a value, or a value is
            above 1e15.

    Examples:
        >>> from perish_baselines import fit
        >>> fit([3, 7, 4, 1, 5, 2, 6, 4, 3, 5]).demand
        {'kind': 'poisson', 'mean': 4.0}
        >>> moved = fit([9, 11, 10, 12, 8] * 10 + [39, 41, 40, 42, 38] * 10)
        >>> moved.demand["kind"], moved.mean, round(moved.level)
        ('smoothed', 25.0, 40)
    """
    history = as_history(history)
    fitted = fit_before(history, len(history.values), model)
    is_like_any_other = fitted.cycle == 1 and fitted.demand["kind"] in _MEMORYLESS
    if history.start is None and is_like_any_other:
        return fitted
    return dataclasses.replace(fitted, history_end=_end_of(history))


def as_history(data: "HistoryLike") -> History:
    """The history that a user's data holds."""
    if isinstance(data, History):
        return data
    pandas = sys.modules.get("pandas")  # whoever holds a frame has imported it
    is_pandas = pandas is not None and isinstance(data, pandas.Series | pandas.DataFrame)
    if is_pandas or isinstance(data, str | os.PathLike):
        return read_history(data)
    return History(data)  # type: ignore[arg-type]


def first_fitted(history: History, end: int) -> int:
    """The index at which a fit to the periods before `end` starts: after any long run of zeros."""
    first_sale = launch(history.values[:end])
    is_enough_left = len(observed_periods(history.values[first_sale:end])) >= FEWEST_PERIODS
    return first_sale if is_enough_left else 0


def fit_before(history: History, end: int, model_kind: ModelKind) -> Fit:
    """As `fit`, for the periods before the index `end`."""
    if model_kind not in get_args(ModelKind):
        raise unknown_name(argument("model"), model_kind, get_args(ModelKind))
    first = first_fitted(history, end)
    series = Series.of(history).part(slice(first, end))
    closed = series.closed_weekdays()
    series = series.with_value(np.nan, series.falls_on(closed))
    _check_fittable(series)
    trials = try_candidates(series, model_kind)
    chosen = choose(trials)

    demand = with_closed_days(chosen.model.demand, closed)
    observed = observed_periods(series.values)
    mean = float(series.values[observed].mean())
    variance, covariance = _variance_and_covariance(series, chosen.cycle)
    return Fit(
        demand=demand,
        periods=len(observed),
        mean=mean,
        cycle=series.week if closed.any() else chosen.cycle,
        dispersion=variance / mean if mean else 0.0,
        autocorrelation=covariance / variance if variance else 0.0,
        candidates=tuple(_candidate(trial, chosen=trial is chosen) for trial in trials),
        level=demand.get("level", mean),
        notes=(*_launch_notes(history, end, first), *_closure_notes(history, closed)),
    )


def _check_fittable(series: Series) -> None:
    periods = len(observed_periods(series.last(RECENT).values))
    if periods < FEWEST_PERIODS:
        cause = f"there are {periods} periods to fit on"
        raise PerishError(cause, f"give at least {FEWEST_PERIODS}")
    for name, values in (("demand", series.values), ("forecast", series.forecasts)):
        if values is not None and (values > _LARGEST_VALUE).any():
            raise PerishError(
                f"a {name} of {np.nanmax(values):g} is too large to fit",
                "check that the column holds quantities, or count them in larger units",
            )


def _variance_and_covariance(series: Series, cycle: int) -> tuple[float, float]:
    """Of demand around the cycle's means. The covariance is that with the period before."""
    deviations = residuals(series.values, series.days, cycle)
    products = deviations[1:] * deviations[:-1]
    pairs = len(observed_periods(products))
    return float(np.nanmean(deviations**2)), float(np.nansum(products)) / max(pairs, 1)


def _candidate(trial: Trial, chosen: bool) -> Candidate:
    return Candidate(
        kind=trial.model.name,
        cycle=trial.cycle,
        error=float(trial.errors.mean()),
        log_likelihood=float(trial.log_likelihoods.mean()),
        chosen=chosen,
    )


def _launch_notes(history: History, end: int, first: int) -> list[str]:
    first_sale = launch(history.values[:end])
    if not first_sale:
        return []
    zeros = len(observed_periods(history.values[:first_sale]))
    fact = f"{zeros:,} periods of zeros come before the first sale ({history.name_of(first_sale)})"
    if first:
        return [f"{fact}, and are not fitted."]
    return [f"{fact}. They are fitted, because too few periods follow."]


def _closure_notes(history: History, is_closed: Bools) -> list[str]:
    closed = np.flatnonzero(is_closed).tolist()
    if not closed:
        return []
    if history.start is None:
        names = [f"day {day + 1} of the week" for day in closed]
    else:
        names = [calendar.day_name[day] for day in closed]
    return [f"Taken as closed, with no demand, for want of values: {', '.join(names)}."]


def _end_of(history: History) -> dict[str, Any]:
    """The fields of a `HistoryEnd`, as JSON data."""
    periods = recorded_periods(history.values)
    end: dict[str, Any] = {"periods": periods, "last_demand": float(history.values[periods - 1])}
    if history.start is not None:
        end |= {"next_date": history.name_of(periods), "period_days": history.period_days}
    if history.forecasts is not None:
        coming = history.forecasts[periods : periods + MAX_FORECAST]
        until_a_gap = np.logical_and.accumulate(~np.isnan(coming))
        end["forecasts"] = coming[until_a_gap].tolist()
    return end
