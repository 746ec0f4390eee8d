"""Policies on the last part of a history, planning with a process fitted to the part before it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np

from perish_baselines.benchmark import make_policy
from perish_baselines.core import EVALUATION, ROUNDING, SamplePaths, generator
from perish_baselines.evaluation import TALLIES, actor_of, tallies
from perish_baselines.history.models import DemandDict
from perish_baselines.history.replay import recorded_periods, replayed
from perish_baselines.history.series import WEEK, History
from perish_baselines.reporting import task
from perish_env import Problem
from perish_env.arrays import Floats
from perish_env.errors import NotApplicable, PerishError
from perish_env.layout import State
from perish_env.problem import MAX_PERIODS

POLICIES = ("tb", "b", "myopic", "base-stock-forecast", "base-stock-cyclic", "base-stock")

_RESAMPLES = 2000
_ROUNDINGS = 32  # plays of the same demand, for a policy that rounds its orders at random
_COST = TALLIES.index("cost")
_MEASURES = {"cost": _COST, "waste": TALLIES.index("outdated"), "shortage": TALLIES.index("unmet")}

Row = dict[str, Any]
"""A `policy`, and its total `cost`, `waste`, `shortage` and `excess` cost over the reference.

The keys `cost_low`, `cost_high` and so on give the ends of each total's 95% interval.
"""


class Report(TypedDict):
    """What `perish backtest --json` prints."""

    problem: dict[str, object]  # its fields, without the demand
    model: DemandDict  # what the policies planned with
    train_periods: int
    test_periods: int  # those that were scored
    test_from: str
    test_to: str
    demand: float  # the total of the test part
    reference: str  # the first policy, with which the others are compared
    skipped: list[dict[str, str]]  # each `policy` that does not apply, with the `reason`
    results: list[Row]


class Backtest(NamedTuple):
    """The result of `backtest`."""

    report: Report
    daily_costs: dict[str, Floats]  # by policy, shape (held-out periods,)


class _Totals(NamedTuple):
    """A policy's `TALLIES`, summed over the test part."""

    actual: Floats  # (tallies,)
    resampled: Floats  # (resamples, tallies)


def backtest(
    history: History, split: int, fields: Mapping[str, object], names: Sequence[str], seed: int
) -> Backtest:
    """Play each policy once through the test part of a history.

    Costs are plain sums. Missing days are played but not scored. A policy that rounds at random is
    averaged over many roundings, so an interval reflects the demand alone.

    Args:
        history: the demand.
        split: the index of the first held-out period, from `split_at`.
        fields: keywords of `Problem`, other than `demand` and `horizon`.
        names: the policies, as `make_policy` takes them.
        seed: of the rounding and the bootstrap.
    """
    for name in ("demand", "horizon"):
        if name in fields:
            raise PerishError(f"a backtest takes its {name} from the file", "do not set it")
    periods = min(recorded_periods(history) - split, MAX_PERIODS)
    end = split + periods
    replay = replayed(history, split, end)
    test_demand = replay.fields["demand"] | {"part": "test"}
    keywords: dict[str, Any] = {
        **replay.fields,
        "demand": test_demand,
        "horizon": periods,
        **fields,
    }
    problem = Problem(**keywords)

    daily, refusals = _play_each(names, problem, periods, seed)
    scored = ~np.isnan(history.values[split:end])
    totals = {}
    for name, days in daily.items():
        days[~scored] = 0
        # One seed resamples the same days for every policy, which pairs their differences.
        totals[name] = _Totals(days.sum(axis=0), block_totals(days[scored], seed))
    reference = next(iter(totals))

    report = Report(
        problem={name: value for name, value in problem.to_dict().items() if name != "demand"},
        model=replay.fitted.demand,
        train_periods=replay.fitted.periods,
        test_periods=int(scored.sum()),
        test_from=history.name_of(split),
        test_to=history.name_of(end - 1),
        demand=float(np.nansum(history.values[split:end])),
        reference=reference,
        skipped=[{"policy": name, "reason": str(error)} for name, error in refusals.items()],
        results=[_row(name, totals[name], totals[reference]) for name in totals],
    )
    return Backtest(report, {name: days[:, _COST] for name, days in daily.items()})


def _play_each(
    names: Sequence[str], problem: Problem, periods: int, seed: int
) -> tuple[dict[str, Floats], dict[str, NotApplicable]]:
    """The result of `_play` for each policy that applies, and the refusal of each other one."""
    paths = SamplePaths.draw(problem, generator(seed, EVALUATION), _ROUNDINGS, periods)
    daily = {}
    refusals = {}
    with task("Backtesting") as report_progress:
        for number, name in enumerate(names, 1):
            try:
                daily[name] = _play(make_policy(name, problem), problem, paths, seed)
            except NotApplicable as refusal:
                refusals[name] = refusal
            report_progress(number / len(names))
    if not daily:
        causes = [f"{name}: {refusal.cause}" for name, refusal in refusals.items()]
        fixes = [refusal.fix for refusal in refusals.values() if refusal.fix]
        raise NotApplicable("; ".join(causes), "; ".join(fixes) or "name another policy")
    return daily, refusals


def _play(policy: object, problem: Problem, paths: SamplePaths, seed: int) -> Floats:
    """Each period's `TALLIES`, averaged over the paths, shape (periods, tallies)."""
    actor = actor_of(policy, problem)
    rounding = generator(seed, ROUNDING)
    if not actor.batched:
        paths = paths.episode(0)

    def orders(state: State) -> Floats:
        return actor.orders(problem.layout.observe(state), rounding)

    actor.begin()
    return np.array([tallies(flows).mean(axis=1) for flows in paths.play(problem, orders)])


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


def _row(name: str, own: _Totals, reference: _Totals) -> Row:
    row: Row = {"policy": name}
    for key, tally in _MEASURES.items():
        row |= _with_interval(key, own, tally)
    excess = _Totals(own.actual - reference.actual, own.resampled - reference.resampled)
    return row | _with_interval("excess", excess, _COST)


def _with_interval(key: str, totals: _Totals, tally: int) -> dict[str, float]:
    low, high = np.percentile(totals.resampled[:, tally], [2.5, 97.5]).tolist()
    return {key: float(totals.actual[tally]), f"{key}_low": low, f"{key}_high": high}
