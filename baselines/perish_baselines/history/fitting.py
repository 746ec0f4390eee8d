"""Choosing a demand process for a history, by its likelihood on periods that it has not seen.

Each candidate is fitted to the first 40%, 60% and 80% of the periods, and scored on the next 20%.
The simplest candidate is chosen whose log-likelihood is within two standard errors of the best,
and within `_TOLERATED` of it.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np
from typing_extensions import Unpack

from perish_baselines.history import models
from perish_baselines.history.models import DemandDict, Estimator, Model
from perish_baselines.history.series import (
    WEEK,
    History,
    Series,
    has_fractions,
    observed_periods,
    residuals,
)
from perish_env import Problem
from perish_env.arrays import Floats
from perish_env.errors import PerishError, argument
from perish_env.problem import ProblemFields

FEWEST_PERIODS = 5
_FEWEST_FOR_A_CYCLE = 4 * WEEK
_CUTS = (0.4, 0.6, 0.8, 1.0)
_TOLERATED = 5.0  # in total log-likelihood
_RECENT = 100_000  # the periods that decide the choice
_LARGEST_VALUE = 1e15  # not far above, a float no longer tells one unit from the next


class Candidate(TypedDict):
    """A process that was tried."""

    kind: str
    cycle: int
    log_likelihood: float
    chosen: bool


@dataclass(frozen=True)
class Fit:
    """A demand process fitted to a history, as `fit` returns it.

    Attributes:
        demand: the chosen process, refitted to all periods, as `Problem` and `gym.make` take it.
            A parameter that is a list has one entry for each weekday, Monday first.
        periods: the number of periods used, which leaves out those that are missing.
        mean: their mean demand.
        cycle: 7 if the chosen process has a weekly cycle, and otherwise 1.
        dispersion: the variance around the cycle's means, over the mean. It is 1 for Poisson
            demand.
        autocorrelation: that of demand with the period before, with the cycle's means removed.
        candidates: each process that was tried, the likeliest first. Each is a dict of its `kind`,
            its `cycle`, its mean `log_likelihood` of a held-out period, and whether it was
            `chosen`.

    Example:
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

    def problem(self, **fields: Unpack[ProblemFields]) -> Problem:
        """Make a problem with this demand. It is continuous if the demand is fractional.

        Args:
            **fields: keywords of `Problem`. Only the demand is fitted, so the lifetime, horizon
                and costs are those of `platelets` unless you give them.

        Returns:
            The problem.

        Raises:
            PerishError: if a field is not allowed, or the demand is too large for a problem.

        Example:
            >>> from perish_baselines import History, fit
            >>> problem = fit(History([3, 7, 4, 1, 5, 2, 6, 4, 3, 5])).problem(lifetime=2)
            >>> problem.lifetime, problem.max_order
            (2, 17)
        """
        fields.setdefault("demand", self.demand)
        fields.setdefault("continuous", self.demand["kind"] == "gamma")
        return Problem(**fields)


def fit(history: History) -> Fit:
    """Fit a demand process to a history.

    The candidates for whole units are Poisson, negative binomial, rounded gamma and autoregressive
    demand, and `forecast` demand if the history has forecasts. Fractional demand is gamma. With
    four weeks of values, each is tried with and without a weekly cycle. The simplest one that
    predicts held-out periods about as well as any is chosen. Trends and seasons are not fitted.

    Args:
        history: from `read_history`, or a `History` of your own. Missing periods are left out.

    Returns:
        The chosen process, and how each candidate scored.

    Raises:
        PerishError: if fewer than 5 periods have a value, a value is above 1e15, or demand that
            has forecasts is fractional.

    Example:
        >>> from perish_baselines import History, fit
        >>> fit(History([3, 7, 4, 1, 5, 2, 6, 4, 3, 5])).demand
        {'kind': 'poisson', 'mean': 4.0}
    """
    if not isinstance(history, History):
        raise PerishError(
            f"history is a {type(history).__name__}, and not a History",
            "give read_history(path) or History(values)",
        )
    return fit_series(Series.of(history))


class _Trial(NamedTuple):
    model: Model  # fitted to all periods
    cycle: int
    held_out: Floats  # the log-likelihood of each held-out period


def fit_series(series: Series) -> Fit:
    """As `fit`, for any run of a history's periods."""
    _check_fittable(series)
    observed = observed_periods(series.values)
    cycles = (1, WEEK) if len(observed) >= _FEWEST_FOR_A_CYCLE else (1,)
    trials = [
        _Trial(estimator(series, cycle), cycle, _held_out(estimator, series.last(_RECENT), cycle))
        for cycle, estimator in itertools.product(cycles, _estimators(series))
    ]
    trials.sort(key=lambda trial: -trial.held_out.sum())
    contenders = [trial for trial in trials if _is_about_as_good(trial, best=trials[0])]
    chosen = min(contenders, key=lambda trial: trial.model.parameter_count)  # the likelier of a tie

    mean = float(series.values[observed].mean())
    variance, covariance = _variance_and_covariance(series, chosen.cycle)
    return Fit(
        demand=chosen.model.demand,
        periods=len(observed),
        mean=mean,
        cycle=chosen.cycle,
        dispersion=variance / mean if mean else 0.0,
        autocorrelation=covariance / variance if variance else 0.0,
        candidates=tuple(_candidate(trial, chosen=trial is chosen) for trial in trials),
    )


def _check_fittable(series: Series) -> None:
    periods = len(observed_periods(series.last(_RECENT).values))
    if periods < FEWEST_PERIODS:
        cause = f"there are {periods} periods to fit on"
        raise PerishError(cause, f"give at least {FEWEST_PERIODS}")
    for name, values in (("demand", series.values), ("forecast", series.forecasts)):
        if values is not None and (values > _LARGEST_VALUE).any():
            raise PerishError(
                f"a {name} of {np.nanmax(values):g} is too large to fit",
                "check that the column holds quantities, or count them in larger units",
            )
    if series.forecasts is not None and has_fractions(series.values):
        fix = f"read the history with {argument('fractional', 'round')}"
        raise PerishError("a forecast needs whole demand", fix)


def _estimators(series: Series) -> list[Estimator]:
    if has_fractions(series.values):
        return [models.gamma]
    estimators: list[Estimator] = [
        models.poisson,
        models.negative_binomial,
        models.gamma,
        models.autoregressive,
    ]
    if series.forecasts is not None:
        estimators.append(models.forecast)
    return estimators


def _held_out(estimator: Estimator, series: Series, cycle: int) -> Floats:
    """The log-likelihood of each value after the first cut, under a fit to those before its cut."""
    observed = observed_periods(series.values)
    cuts = [int(share * len(observed)) for share in _CUTS]
    log_likelihoods = []
    for cut, next_cut in itertools.pairwise(cuts):
        model = estimator(series.before(observed[cut]), cycle)
        log_likelihoods.append(model.log_likelihoods(series)[observed[cut:next_cut]])
    return np.concatenate(log_likelihoods)


def _is_about_as_good(trial: _Trial, best: _Trial) -> bool:
    shortfall = best.held_out - trial.held_out  # paired, period by period
    standard_error = shortfall.std() * np.sqrt(len(shortfall))  # of the sum
    return bool(shortfall.sum() <= min(2 * standard_error, _TOLERATED) + 1e-9)


def _variance_and_covariance(series: Series, cycle: int) -> tuple[float, float]:
    """Of demand around the cycle's means. The covariance is that with the period before."""
    deviations = residuals(series.values, series.days, cycle)
    products = deviations[1:] * deviations[:-1]
    pairs = len(observed_periods(products))
    return float(np.nanmean(deviations**2)), float(np.nansum(products)) / max(pairs, 1)


def _candidate(trial: _Trial, chosen: bool) -> Candidate:
    kind = trial.model.demand["kind"]
    return Candidate(
        kind="rounded gamma" if kind == "rounded" else kind,
        cycle=trial.cycle,
        log_likelihood=float(trial.held_out.mean()),
        chosen=chosen,
    )
