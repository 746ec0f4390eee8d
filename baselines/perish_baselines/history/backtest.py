"""Policies on the last part of a history, planning with a process fitted to the part before it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from perish_baselines.benchmark import make_policy
from perish_baselines.core import EVALUATION, ROUNDING, SamplePaths, generator
from perish_baselines.evaluation import TALLIES, actor_of, tallies
from perish_baselines.history.fitting import FEWEST, WEEK, Fit, fit_series
from perish_baselines.history.models import Series, daily_means
from perish_baselines.history.reader import History
from perish_baselines.reporting import task
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.errors import NotApplicable, PerishError
from perish_env.problem import MAX_PERIODS

POLICIES = ("tb", "b", "myopic", "base-stock-forecast", "base-stock-cyclic", "base-stock")
_RESAMPLES, _ROUNDINGS = 2000, 32


def _observed(history: History) -> int:
    """The periods up to the last value. Dates that wait for their demand come after it."""
    return int(np.flatnonzero(~np.isnan(history.values))[-1]) + 1


def split_at(history: History, split: str | None) -> int:
    """The first held-out period: the first Monday on or after a date, or a share of the way in."""
    size = _observed(history)
    try:
        if split is not None and "-" in split[1:] and history.start:
            place = (type(history.start).fromisoformat(split) - history.start).days
        else:
            place = int(float(split or 0.75) * size)
    except (ValueError, OverflowError):
        raise PerishError(
            f"--split {split}: give a share such as 0.75, or a date as YYYY-MM-DD"
        ) from None
    place += int(-(history._days[0] + place) % WEEK)
    if not FEWEST <= place <= size - WEEK:
        raise PerishError(
            f"--split {split or 0.75} must leave {FEWEST} periods to fit on and a week from a "
            f"Monday to test on, and there are {size} in all; move it, or give more data"
        )
    return place


def replayed(history: History, split: int) -> tuple[dict[str, Any], Fit]:
    """The fields of a problem that replays the history, and the fit to its training part.

    A missing day is replayed as its weekday's mean in the training part.
    """
    series = Series(history.values, history._days, history.forecasts)
    fitted = fit_series(series.before(split))
    fractional = bool((history.values % 1 > 0).any())

    def filled(values: Array) -> list[float]:
        usual = daily_means(values[:split], series.days[:split], WEEK)[series.days % WEEK]
        values = np.where(np.isnan(values), usual if fractional else np.rint(usual), values)
        return (values if (values % 1).any() else values.astype(int)).tolist()

    demand = {
        "kind": "replay",
        "values": filled(history.values),
        "first_day": int(series.days[0]),
        "split": split,
        "model": fitted.demand,
    }
    if history.forecasts is not None:
        demand["forecasts"] = filled(history.forecasts)
    return {"demand": demand, "continuous": fractional}, fitted


def backtest(
    history: History, split: int, fields: dict[str, Any], names: Sequence[str], seed: int
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The report, and each policy's cost in each held-out period.

    Costs are plain sums. Missing days are played but not scored. A policy that rounds at random is
    averaged over many roundings, so an interval reflects the demand alone.
    """
    replay, fitted = replayed(history, split)
    periods = min(_observed(history) - split, MAX_PERIODS)
    demand = replay["demand"] | {
        "part": "test",
        "values": replay["demand"]["values"][: split + periods],
    }
    if "forecasts" in demand:
        demand["forecasts"] = demand["forecasts"][: split + periods]
    if clash := {"demand", "horizon"} & fields.keys():
        raise PerishError(f"a backtest takes its {min(clash)} from the file; do not --set it")
    keywords: dict[str, Any] = replay | {"demand": demand, "horizon": periods} | fields
    problem = Problem(**keywords)
    paths = SamplePaths.draw(problem, generator(seed, EVALUATION), _ROUNDINGS, periods)
    scored = ~np.isnan(history.values[split : split + periods])

    daily, skipped = {}, []
    with task("Backtesting") as report:
        for number, name in enumerate(names, 1):
            try:
                daily[name] = (
                    _play(make_policy(name, problem), problem, paths, seed) * scored[:, None]
                )
            except NotApplicable as reason:
                skipped.append({"policy": name, "reason": str(reason)})
            report(number / len(names))
    if not daily:
        raise NotApplicable("; ".join(f"{s['policy']}: {s['reason']}" for s in skipped))
    resampled = {name: block_totals(days[scored], seed) for name, days in daily.items()}
    first = next(iter(daily))
    rows = [
        _row(
            name,
            daily[name].sum(axis=0),
            resampled[name],
            resampled[first],
            daily[first].sum(axis=0),
        )
        for name in daily
    ]
    summary = {
        "problem": {name: value for name, value in problem.to_dict().items() if name != "demand"},
        "model": fitted.demand,
        "train_periods": fitted.periods,
        "test_periods": int(scored.sum()),
        "test_from": history._name_of(split),
        "test_to": history._name_of(split + periods - 1),
        "demand": float(np.nansum(history.values[split : split + periods])),
        "reference": first,
        "skipped": skipped,
        "results": rows,
    }
    return summary, {name: days[:, 0] for name, days in daily.items()}


def _play(policy: Any, problem: Problem, paths: SamplePaths, seed: int) -> Array:
    """The mean `TALLIES` of each period."""
    actor, rounding = actor_of(policy, problem), generator(seed, ROUNDING)
    paths = paths if actor.batched else paths.episode(0)
    played = paths.play(problem, lambda now: actor.orders(problem.layout.observe(now), rounding))
    return np.array([tallies(flows).mean(axis=1) for flows in played])


def block_totals(days: Array, seed: int) -> Array:
    """Column sums under the circular block bootstrap, with blocks of whole weeks."""
    size = len(days)
    length = min(WEEK * max(round(size ** (1 / 3) / 3), 1), max(size // 2, 1))
    sums = np.cumsum(np.vstack([np.zeros_like(days[:1]), days, days[:length]]), axis=0)
    blocks = sums[length : length + size] - sums[:size]
    starts = np.random.default_rng(seed).integers(size, size=(_RESAMPLES, -(-size // length)))
    return np.array([blocks[row].mean(axis=0) for row in starts]) * size / length


def _row(
    name: str, totals: Array, resampled: Array, first_resampled: Array, first: Array
) -> dict[str, Any]:
    row: dict[str, Any] = {"policy": name}
    measures = {
        key: (totals[TALLIES.index(tally)], resampled[:, TALLIES.index(tally)])
        for key, tally in (("cost", "cost"), ("waste", "outdated"), ("shortage", "unmet"))
    }
    measures["excess"] = totals[0] - first[0], resampled[:, 0] - first_resampled[:, 0]
    for key, (total, samples) in measures.items():
        low, high = np.percentile(samples, [2.5, 97.5]).tolist()
        row |= {key: float(total), f"{key}_low": low, f"{key}_high": high}
    return row
