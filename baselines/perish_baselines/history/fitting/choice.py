"""Choosing among the candidate processes, by how well each predicted one period ahead.

Each candidate is fitted to the first 40%, 60% and 80% of the periods, and predicts each period of
the next 20% from the periods before it. The fixed processes all drop out unless one of them has
very nearly the least error. Then those whose error is about the least stay in the running. The
error says little about the tails, so the likelihood thins them out in the same way. The simplest
one that is left is chosen.
"""

import itertools
from typing import Literal, NamedTuple

import numpy as np

from perish_baselines.history.fitting import models, moving
from perish_baselines.history.fitting.models import Estimator, Model
from perish_baselines.history.fitting.scoring import one_step_errors
from perish_baselines.history.series import WEEK, Series, has_fractions, observed_periods
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Floats

ModelKind = Literal["auto", "moving", "fixed"]
"""The candidates: all of them, those that follow the level, or those that do not."""

RECENT = 100_000  # the periods that decide the choice
_FEWEST_FOR_A_CYCLE = 4 * WEEK
_FEWEST_TO_SMOOTH = 2 * WEEK
_CUTS = (0.4, 0.6, 0.8, 1.0)
_FIXED_SHORTFALL = 5.0  # the most that a fixed process may lose, in the errors of average periods
_SLIGHT_ERROR = np.array([0.01, 0.1])  # as a share of the least
_SLIGHT_LOG_LIKELIHOOD = np.array([0.5, 5.0])  # in total


class Trial(NamedTuple):
    """A candidate, with its scores on each held-out period."""

    model: Model  # fitted to all periods
    cycle: int
    errors: Floats
    log_likelihoods: Floats


def try_candidates(series: Series, model_kind: ModelKind) -> list[Trial]:
    """Fit and score each candidate. The likeliest comes first."""
    trials = [
        _trial(estimator, series, cycle) for estimator, cycle in _candidates(series, model_kind)
    ]
    return sorted(trials, key=lambda trial: -trial.log_likelihoods.sum())


def choose(trials: list[Trial]) -> Trial:
    """The simplest of `try_candidates`' trials that is about as good as any."""
    least = min((trial.errors for trial in trials), key=np.sum)
    fixed = [trial for trial in trials if trial.model.name != "smoothed"]
    limit = _FIXED_SHORTFALL * least.mean()
    if not any(_is_slight(trial.errors - least, 2, 0, limit) for trial in fixed):
        trials = [trial for trial in trials if trial.model.name == "smoothed"]

    # The least of many errors is partly luck, so it takes three standard errors to drop another.
    limits = _SLIGHT_ERROR * least.sum()
    accurate = [trial for trial in trials if _is_slight(trial.errors - least, 3, *limits)]
    likeliest = accurate[0].log_likelihoods
    contenders = [
        trial
        for trial in accurate
        if _is_slight(likeliest - trial.log_likelihoods, 2, *_SLIGHT_LOG_LIKELIHOOD)
    ]
    return min(contenders, key=lambda trial: trial.model.parameter_count)  # the likelier of a tie


def _is_slight(shortfall: Floats, standard_errors: float, always: float, never: float) -> bool:
    """Whether a sum of paired differences is within so many standard errors.

    It is so in any case if it is below `always`, and in no case if it is above `never`.
    """
    standard_error = shortfall.std() * np.sqrt(len(shortfall))
    tolerated = np.clip(standard_errors * standard_error, always, never)
    return bool(shortfall.sum() <= tolerated + 1e-9)


def _candidates(series: Series, model_kind: ModelKind) -> list[tuple[Estimator, int]]:
    """Each estimator to try, with the length of its cycle."""
    if model_kind == "moving":  # the pattern is learnt as it shows, so it needs no evidence yet
        return [(moving.smoothed, series.week)]
    periods = len(observed_periods(series.values))
    cycles = sorted({1, series.week}) if periods >= _FEWEST_FOR_A_CYCLE else [1]
    # A smoothed process can close a weekday only through its pattern.
    smoothed_cycles = [series.week] if series.closed_weekdays().any() else cycles

    whole: list[Estimator] = [
        models.poisson,
        models.negative_binomial,
        models.gamma,
        models.autoregressive,
    ]
    fractional: list[Estimator] = [moving.fractional_autoregressive]
    if series.forecasts is not None:
        whole.append(models.forecast)
        fractional.append(moving.fractional_forecast)

    if not has_fractions(series.values):
        candidates = [(estimator, cycle) for cycle in cycles for estimator in whole]
    elif series.forecasts is not None and periods < _FEWEST_TO_SMOOTH:
        raise PerishError(
            f"a forecast of fractional demand needs {_FEWEST_TO_SMOOTH} periods",
            f"give more, or read the history with {argument('fractional', 'round')}",
        )
    else:
        candidates = [(models.gamma, cycle) for cycle in cycles]
        candidates += itertools.product(fractional, smoothed_cycles)
    if model_kind == "auto" and periods >= _FEWEST_TO_SMOOTH:
        candidates += [(moving.smoothed, cycle) for cycle in smoothed_cycles]
    return candidates


def _trial(estimator: Estimator, series: Series, cycle: int) -> Trial:
    """Score each value after the first cut, under a fit to those before its own cut."""
    recent = series.last(RECENT)
    whole = not has_fractions(series.values)
    observed = observed_periods(recent.values)
    cuts = [int(share * len(observed)) for share in _CUTS]
    errors = []
    log_likelihoods = []
    for cut, next_cut in itertools.pairwise(cuts):
        model = estimator(recent.before(observed[cut]), cycle)
        held_out = observed[cut:next_cut]
        errors.append(one_step_errors(recent.values, model.predict(recent), whole)[held_out])
        log_likelihoods.append(model.log_likelihoods(recent)[held_out])
    model = estimator(series, cycle)
    return Trial(model, cycle, np.concatenate(errors), np.concatenate(log_likelihoods))
