"""Choosing a demand process for a history, by its likelihood on periods that it has not seen.

Each candidate is fitted to the first 40%, 60% and 80% of the periods, and scored on the next 20%.
The simplest candidate is chosen whose log-likelihood is within two standard errors of the best,
and within `_TOLERATED` of it.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from perish_baselines.history import models
from perish_baselines.history.models import Series
from perish_baselines.history.reader import History
from perish_env import Problem
from perish_env.errors import PerishError

WEEK, FEWEST = 7, 5
_CUTS = (0.4, 0.6, 0.8, 1.0)
_TOLERATED = 5.0
_LONGEST = 100_000  # recent periods that decide the choice


@dataclass(frozen=True)
class Fit:
    """A fitted process.

    Attributes:
        demand: the chosen process, refitted to all periods, as `gym.make` takes it.
        periods, mean: the number of observations used, and their mean.
        cycle: 7 if the chosen process has a weekly cycle, else 1.
        dispersion: variance over mean, within the days of the cycle; 1 for Poisson demand.
        autocorrelation: at lag 1, with the cycle's means removed.
        candidates: each one's `kind`, `cycle`, held-out `log_likelihood` a period, and `chosen`.
    """

    demand: dict[str, Any]
    periods: int
    mean: float
    cycle: int
    dispersion: float
    autocorrelation: float
    candidates: tuple[dict[str, Any], ...]

    def problem(self, **fields: Any) -> Problem:
        """A problem with this demand. Fields that are not given are those of `platelets`."""
        return Problem(
            **{"demand": self.demand, "continuous": self.demand["kind"] == "gamma"} | fields
        )


def fit(history: History) -> Fit:
    """Fit a demand process to a history from `read_history`."""
    return fit_series(Series(history.values, history._days, history.forecasts))


def fit_series(series: Series) -> Fit:
    seen = np.flatnonzero(~np.isnan(series.values))
    if len(seen) < FEWEST:
        raise PerishError(f"there are {len(seen)} periods to fit on; give at least {FEWEST}")
    if (series.values % 1 > 0).any():
        if series.forecasts is not None:
            raise PerishError("a forecast needs whole demand; use --fractional round")
        estimators: tuple[Any, ...] = (models.gamma,)
    else:
        estimators = (*models.COUNTS, *[models.forecast] * (series.forecasts is not None))
    cycles = (1, WEEK) if len(seen) >= 4 * WEEK else (1,)
    recent = Series(*(None if part is None else part[-_LONGEST:] for part in series))  # type: ignore[arg-type]
    scores = {(e, cycle): _held_out(e, recent, cycle) for cycle in cycles for e in estimators}
    fitted = {(estimator, cycle): estimator(series, cycle) for estimator, cycle in scores}
    best = max(scores.values(), key=np.sum)

    def close_to_best(key: tuple[Any, int]) -> bool:
        shortfall = best - scores[key]
        error = shortfall.std() * np.sqrt(len(shortfall))
        return bool(shortfall.sum() <= min(2 * error, _TOLERATED) + 1e-9)

    chosen = min(
        filter(close_to_best, scores), key=lambda key: (fitted[key].size, -scores[key].sum())
    )
    cycle, mean = chosen[1], float(series.values[seen].mean())
    surprise = (
        series.values - models.daily_means(series.values, series.days, cycle)[series.days % cycle]
    )
    variance, lagged = float(np.nanmean(surprise**2)), surprise[1:] * surprise[:-1]
    covariance = float(np.nansum(lagged)) / (np.count_nonzero(~np.isnan(lagged)) or 1)
    candidates = tuple(
        {
            "kind": fitted[key].demand["kind"].replace("rounded", "rounded gamma"),
            "cycle": key[1],
            "log_likelihood": float(scores[key].mean()),
            "chosen": key == chosen,
        }
        for key in sorted(scores, key=lambda key: -scores[key].sum())
    )
    shape = variance / (mean or 1), covariance / (variance or 1)
    return Fit(fitted[chosen].demand, len(seen), mean, cycle, *shape, candidates)


def _held_out(estimator: Any, series: Series, cycle: int) -> Any:
    seen = np.flatnonzero(~np.isnan(series.values))
    cuts, scores = [int(share * len(seen)) for share in _CUTS], []
    for cut, end in itertools.pairwise(cuts):
        scores.append(estimator(series.before(seen[cut]), cycle).scores(series)[seen[cut:end]])
    return np.concatenate(scores)
