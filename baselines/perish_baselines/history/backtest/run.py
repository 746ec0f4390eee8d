"""`backtest`: policies on the last part of a history, planning with a fit to the part before it."""

import contextlib
import math
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from typing_extensions import Unpack

from perish_baselines.benchmark import BUILT_IN, PolicyLike, labelled, load_policy
from perish_baselines.core import EVALUATION, ROUNDING, OrderRule, SamplePaths, generator
from perish_baselines.evaluation import TALLIES, actor_of, tallies
from perish_baselines.history.backtest import rule_of_thumb
from perish_baselines.history.backtest.result import Backtest, Row
from perish_baselines.history.fitting.choice import ModelKind
from perish_baselines.history.fitting.fit import Fit, as_history
from perish_baselines.history.fitting.replay import Split, replayed, split_at, with_closures
from perish_baselines.history.series import WEEK, History, Series, recorded_periods
from perish_baselines.reporting import task
from perish_env import Problem
from perish_env.errors import NotApplicable, PerishError
from perish_env.model.arrays import Bools, Floats
from perish_env.model.validation import whole_number
from perish_env.single.layout import State
from perish_env.single.problem import MAX_PERIODS, ProblemFields

if TYPE_CHECKING:
    from perish_baselines.history.fitting.fit import HistoryLike

POLICIES = ("tb", "b", "myopic", "base-stock-forecast", "base-stock-cyclic", "base-stock")

_RESAMPLES = 2000
_ROUNDINGS = 32  # plays of the same demand, for a policy that rounds its orders at random
_COST = TALLIES.index("cost")
_MEASURES = {"cost": _COST, "waste": TALLIES.index("outdated"), "shortage": TALLIES.index("unmet")}


class _Totals(NamedTuple):
    """A policy's `TALLIES`, summed over the test part."""

    actual: Floats  # (tallies,)
    resampled: Floats  # (resamples, tallies)


class _TestPart(NamedTuple):
    """The held-out periods as one episode, and the model that policies plan with there."""

    problem: Problem
    fitted: Fit
    paths: SamplePaths


class _Played(NamedTuple):
    daily: dict[str, Floats]  # by policy: each period's `TALLIES`, shape (periods, tallies)
    skipped: dict[str, NotApplicable]
    notes: list[str]


def backtest(
    history: "HistoryLike",
    policies: Mapping[str, PolicyLike] | Iterable[PolicyLike] | None = None,
    *,
    split: Split = None,
    model: ModelKind = "moving",
    seed: int = 0,
    **fields: Unpack[ProblemFields],
) -> Backtest:
    """Play policies once through the held-out end of a history, beside a rule of thumb.

    The model is fitted to the periods before the split. Its estimates then follow the demand day by
    day, and never see ahead. The rule of thumb orders a quantile of the last 8 like weekdays: the
    2/3 quantile, with a life of 1 and the default costs.

    Costs are plain sums. A closed day has no demand, and its waste counts. A missing day is played
    but not scored. A policy that rounds at random is averaged over many roundings.

    Args:
        history: as for `fit`.
        policies: as for `bench`. The default is TB, B, the myopic policy and three base-stock
            rules. The first is the reference of the `excess` costs.
        split: where the test part starts, as a date or a share of the periods. It is moved on to a
            Monday. The default is three quarters.
        model: as for `fit`. The default follows the level, since nothing is fitted again in the
            test part. A policy that cannot use that, such as "opt" or "base-stock", gets the best
            fixed process.
        seed: of the rounding and the bootstrap.
        **fields: keywords of `Problem`, other than `demand` and `horizon`.

    Returns:
        Each policy's cost, waste and shortage. Print it for the table.

    Raises:
        PerishError: if the history cannot be read or fitted, the split leaves too little on either
            side, or a field is not allowed.
        NotApplicable: if none of the policies applies.

    Examples:
        >>> from perish_baselines import backtest
        >>> sold = [9, 11, 10, 12, 8] * 30 + [39, 41, 40, 42, 38] * 10
        >>> result = backtest(sold, ["tb"], lifetime=1)
        >>> result["tb"]["cost"] < result["rule-of-thumb"]["cost"]
        True
    """
    for name in ("demand", "horizon"):
        if name in fields:
            raise PerishError(f"a backtest takes its {name} from the file", "do not set it")
    whole_number("seed", seed, 0)
    entries = _entries(POLICIES if policies is None else policies)
    history = as_history(history)
    first = split_at(history, split)
    end = min(recorded_periods(history.values), first + MAX_PERIODS)

    @cache
    def test_part(model_kind: ModelKind) -> _TestPart:
        return _test_part(history, first, end, model_kind, dict(fields), seed)

    part = test_part(model)
    series = with_closures(Series.of(history).before(end))
    played = _play_each(entries, part, lambda: test_part("fixed"), seed)
    rule = rule_of_thumb.RuleOfThumb(part.problem, series, first)
    played.daily[rule_of_thumb.NAME] = _tallies(part.problem, part.paths, rule.orders)

    is_scored = ~np.isnan(series.values[first:])
    return Backtest(
        problem=part.problem,
        fitted=part.fitted,
        test_from=history.name_of(first),
        test_to=history.name_of(end - 1),
        test_periods=int(is_scored.sum()),
        demand=float(np.nansum(series.values[first:])),
        results=_rows(played.daily, is_scored, seed),
        daily_costs={name: days[:, _COST] * is_scored for name, days in played.daily.items()},
        skipped={name: str(refusal) for name, refusal in played.skipped.items()},
        notes=[*history.notes, *part.fitted.notes, *played.notes],
    )


def _entries(policies: Mapping[str, PolicyLike] | Iterable[PolicyLike]) -> dict[str, PolicyLike]:
    """The policies by label, without the rule of thumb, which is played in any case."""
    if isinstance(policies, Mapping):
        if rule_of_thumb.NAME in policies:
            raise PerishError(f"the label {rule_of_thumb.NAME!r} is taken", "choose another")
        return labelled(policies)
    if isinstance(policies, str | os.PathLike) or not isinstance(policies, Iterable):
        policies = [policies]
    given = list(policies)
    others = [policy for policy in given if policy != rule_of_thumb.NAME]
    return {} if given and not others else labelled(others)


def _test_part(
    history: History, first: int, end: int, model_kind: ModelKind, fields: dict[str, Any], seed: int
) -> _TestPart:
    replay = replayed(history, first, model_kind, end)
    demand = replay.fields["demand"] | {"part": "test"}
    # The largest order only has to be out of the way, so it may be set with hindsight.
    peak = float(np.nanmax(history.values[:end]))
    problem = replay.problem(peak, **fields, demand=demand, horizon=end - first)
    paths = SamplePaths.draw(problem, generator(seed, EVALUATION), _ROUNDINGS, end - first)
    return _TestPart(problem, replay.fitted, paths)


def _play_each(
    entries: Mapping[str, PolicyLike], part: _TestPart, fixed: Callable[[], _TestPart], seed: int
) -> _Played:
    """Play each policy on `part`, or else on the `fixed` one."""
    played = _Played({}, {}, [])
    with task("Backtesting") as report_progress:
        for number, (label, entry) in enumerate(entries.items(), 1):
            try:
                policy, own_part = _made_for_either(entry, part, fixed)
                played.daily[label] = _play(policy, own_part, seed)
            except NotApplicable as refusal:
                played.skipped[label] = refusal
            else:
                if own_part is not part:
                    kind = own_part.fitted.demand["kind"]
                    note = f"{label} cannot follow the level, so it plans with {kind} demand."
                    played.notes.append(note)
            report_progress(number / len(entries))
    if played.skipped and not played.daily:
        causes = [f"{name}: {refusal.cause}" for name, refusal in played.skipped.items()]
        fixes = [refusal.fix for refusal in played.skipped.values() if refusal.fix]
        raise NotApplicable("; ".join(causes), "; ".join(fixes) or "name another policy")
    return played


def _made_for_either(
    entry: PolicyLike, part: _TestPart, fixed: Callable[[], _TestPart]
) -> tuple[object, _TestPart]:
    """A policy with the part that it fits. The solver, and an agent of a fixed fit, need that."""
    # For a policy that keeps its levels, the demand of the last few weeks would be a poor guide.
    if isinstance(entry, str) and entry in BUILT_IN and BUILT_IN[entry].has_fixed_levels:
        with contextlib.suppress(PerishError):  # as where the fixed process is too large
            return load_policy(entry, fixed().problem), fixed()
    try:
        return load_policy(entry, part.problem), part
    except PerishError as refusal:
        try:
            return load_policy(entry, fixed().problem), fixed()
        except PerishError:
            raise refusal from None


def _play(policy: object, part: _TestPart, seed: int) -> Floats:
    """Each period's `TALLIES` under a policy, averaged over the paths."""
    problem = part.problem
    actor = actor_of(policy, problem)
    rounding = generator(seed, ROUNDING)

    def orders(state: State) -> Floats:
        return actor.orders(problem.layout.observe(state), rounding)

    actor.begin()
    return _tallies(problem, part.paths if actor.batched else part.paths.episode(0), orders)


def _tallies(problem: Problem, paths: SamplePaths, rule: OrderRule) -> Floats:
    return np.array([tallies(flows).mean(axis=1) for flows in paths.play(problem, rule)])


def block_totals(days: Floats, seed: int) -> Floats:
    """Resample the column sums of `days`, shape (periods, columns), to shape (resamples, columns).

    This is the circular block bootstrap. Its blocks keep the dependence between nearby days. They
    are whole weeks, and grow with the cube root of the number of periods.
    """
    periods = len(days)
    weeks = max(round(periods ** (1 / 3) / 3), 1)
    block_length = min(WEEK * weeks, max(periods // 2, 1))
    wrapped = np.vstack([np.zeros_like(days[:1]), days, days[:block_length]])
    running = np.cumsum(wrapped, axis=0)
    block_sums = running[block_length : block_length + periods] - running[:periods]  # by first day

    blocks = math.ceil(periods / block_length)
    first_days = np.random.default_rng(seed).integers(periods, size=(_RESAMPLES, blocks))
    mean_blocks = np.array([block_sums[resample].mean(axis=0) for resample in first_days])
    return mean_blocks * periods / block_length


def _rows(daily: Mapping[str, Floats], is_scored: Bools, seed: int) -> list[Row]:
    totals = {}
    for name, days in daily.items():
        # One seed resamples the same days for every policy, which pairs their differences.
        totals[name] = _Totals(days[is_scored].sum(axis=0), block_totals(days[is_scored], seed))
    reference = next(iter(totals.values()))
    rule_cost = float(totals[rule_of_thumb.NAME].actual[_COST])

    rows = []
    for name, own in totals.items():
        row: Row = {"policy": name}
        for key, tally in _MEASURES.items():
            row |= _with_interval(key, own, tally)
        excess = _Totals(own.actual - reference.actual, own.resampled - reference.resampled)
        row |= _with_interval("excess", excess, _COST)
        row["ratio"] = row["cost"] / rule_cost if rule_cost > 0 else None
        rows.append(row)
    return rows


def _with_interval(key: str, totals: _Totals, tally: int) -> dict[str, float]:
    low, high = np.percentile(totals.resampled[:, tally], [2.5, 97.5]).tolist()
    return {key: float(totals.actual[tally]), f"{key}_low": low, f"{key}_high": high}
