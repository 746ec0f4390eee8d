"""The commands on a user's own data: `fit` and `backtest`."""

import dataclasses
import functools
import math
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple, TypeVar, cast

import typer

from perish_baselines.cli import shell
from perish_baselines.cli.shell import Changes, Format, Json, Output, Plot, Policies, Seed
from perish_baselines.cli.source import Source, with_source_flags
from perish_baselines.reporting import Column, Table, reports
from perish_env.errors import PerishError

if TYPE_CHECKING:
    from perish_baselines.history import Fit, History, ModelKind
    from perish_env import Problem

Split = Annotated[
    str | None, typer.Option(help="Where the test part starts: a date, or a share (0.75).")
]

Model = Annotated[
    str | None, typer.Option(help="auto, moving (it follows the level) or fixed (it does not).")
]

Unit = Annotated[
    int, typer.Option(min=1, max=10**15, help="Count large demand in lots of this many.")
]

Result = TypeVar("Result")

_NOT_FITTED = "The lifetime, horizon and costs are not fitted: set your own."
_COMFORTABLE_PEAK = 1000  # in units a period


class _Outcome(NamedTuple):
    """What `perish fit` made of a history."""

    fitted: "Fit"
    problem: "Problem | None"  # only if it is to be written or drawn
    notes: list[str]


@with_source_flags
def fit(
    source: Source,
    changes: Changes = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write a scenario.")] = None,
    replay: Annotated[
        bool, typer.Option("--replay", help="The scenario replays the data.")
    ] = False,
    split: Split = None,
    model: Model = None,
    unit: Unit = 1,
    as_json: Json = False,
    plot: Plot = None,
) -> None:
    """Fit a demand process to a history, and write it as a scenario."""
    from perish_baselines.benchmark import FORMAT
    from perish_env import save_problem

    if changes and output is None:
        raise PerishError("--set changes the scenario that -o writes", "add -o FILE")
    if split is not None and not replay:
        raise PerishError("--split says where a replay's test part starts", "add --replay")
    _check_destinations(source, output, plot)

    def fit_to(history: "History") -> _Outcome:
        if replay:
            return _replay_of(history, split, model, changes, as_problem=output is not None)
        return _fit_of(history, model, changes, as_problem=bool(output or plot))

    history, (fitted, problem, notes) = _counted_in(unit, source.read(), fit_to)
    if output is not None and problem is not None:
        save_problem(problem, output, comments=[*notes, _NOT_FITTED])
        notes.append(f"Wrote {output}. {_NOT_FITTED}")
        if not replay:
            command = f"perish order {shlex.quote(str(output))} --stock ..."
            notes.append(f"`{command}` gives the order for the period after the last value.")

    title = f"{source.file.name}: {_choice(fitted)}"
    data = {"format": FORMAT, **dataclasses.asdict(fitted), "notes": notes}
    shell.emit(data, _candidates_table(title, fitted, notes), "json" if as_json else None)
    if plot:
        from perish_baselines.history import pictures as history_pictures
        from perish_baselines.reporting import pictures

        pictures.save(history_pictures.fit_against_data(title, history, fitted), plot)


def _fit_of(history: "History", model: str | None, changes: Changes, as_problem: bool) -> _Outcome:
    from perish_baselines.history import fit as fit_history

    fitted = fit_history(history, model=_model_kind(model, default="auto"))
    notes = [*history.notes, *_fit_notes(fitted)]
    if not as_problem:
        return _Outcome(fitted, None, notes)
    problem = fitted.problem(**shell.changed({"demand": fitted.demand}, changes))
    return _Outcome(fitted, problem, notes)


def _replay_of(
    history: "History", split: str | None, model: str | None, changes: Changes, as_problem: bool
) -> _Outcome:
    from perish_baselines.history import replayed, split_at

    test_start = split_at(history, split)
    replay = replayed(history, test_start, _model_kind(model, default="moving"))
    notes = [
        *history.notes,
        f"The data is replayed. From {history.name_of(test_start)} it is held out, and not fitted.",
        *_fit_notes(replay.fitted),
    ]
    if not as_problem:
        return _Outcome(replay.fitted, None, notes)
    problem = replay.problem(**shell.changed(replay.fields, changes))
    return _Outcome(replay.fitted, problem, notes + _cap_notes(history, problem))


def _counted_in(
    unit: int, history: "History", work: "Callable[[History], Result]"
) -> "tuple[History, Result]":
    """Do some work on a history in lots of `unit`. If only larger lots would do, name them."""
    counted = _in_lots(history, unit)
    try:
        return counted, work(counted)
    except PerishError as refusal:
        peak = history.values[history.values > 0].max(initial=1)
        larger_unit = 10 ** math.ceil(math.log10(peak / _COMFORTABLE_PEAK))
        if larger_unit <= unit:
            raise
        try:
            work(_in_lots(history, larger_unit))
        except PerishError:
            raise refusal from None
        fix = f"add --unit {larger_unit} to count it in lots of {larger_unit:,}"
        raise PerishError(refusal.cause, fix) from None


def _in_lots(history: "History", unit: int) -> "History":
    if unit == 1:
        return history
    note = f"One unit is a lot of {unit:,}: stock and orders are in lots, and costs are per lot."
    return dataclasses.replace(
        history,
        values=history.values / unit,
        forecasts=None if history.forecasts is None else history.forecasts / unit,
        notes=(*history.notes, note),
    )


def _model_kind(model: str | None, default: "ModelKind") -> "ModelKind":
    """The value of --model, which the fit itself checks."""
    return default if model is None else cast("ModelKind", model)


def _cap_notes(history: "History", problem: "Problem") -> list[str]:
    if not (history.values > problem.max_order).any():
        return []
    return [f"Some demand is above max_order={problem.max_order}: raise that with --set."]


def _choice(fitted: "Fit") -> str:
    """The chosen process, in words."""
    kind = next(candidate["kind"] for candidate in fitted.candidates if candidate["chosen"])
    cycle = "a weekly cycle" if fitted.cycle > 1 else "no weekly cycle"
    return f"{kind}, with {cycle}"


def _fit_notes(fitted: "Fit") -> list[str]:
    notes = [
        *fitted.notes,
        f"Mean {fitted.mean:.3f}, variance {fitted.dispersion:.2f} times the mean, lag-1 "
        f"autocorrelation {fitted.autocorrelation:.2f}.",
    ]
    if len(fitted.candidates) > 1:
        reason = "the simplest process that predicts held-out periods about as well as any"
        notes.append(f"Chose {_choice(fitted)}: {reason}.")
    if fitted.demand.get("level_rate"):
        notes.append(
            f"The level moves, and ends at {fitted.level:.4g}. The optimum of such demand is out "
            "of reach; --model fixed fits a process that does not move."
        )
    return notes


def _candidates_table(title: str, fitted: "Fit", notes: list[str]) -> Table:
    columns = [
        Column("kind", "Process"),
        Column("cycle", "Cycle", "d"),
        Column("error", "One-step error", "#.4g"),
        Column("log_likelihood", "Held-out log-likelihood", ".4f"),
        Column("mark", ""),
    ]
    rows = [
        {**candidate, "mark": "chosen" if candidate["chosen"] else ""}
        for candidate in sorted(fitted.candidates, key=lambda candidate: candidate["error"])
    ]
    return Table(title, columns, rows, notes)


@with_source_flags
def backtest(
    source: Source,
    changes: Changes = None,
    policies: Policies = None,
    split: Split = None,
    model: Model = None,
    unit: Unit = 1,
    seed: Seed = 0,
    as_json: Json = False,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Score policies on the held-out end of a history, beside a rule of thumb."""
    from perish_baselines.benchmark import FORMAT, versions
    from perish_baselines.history.backtest import run as backtesting

    _check_destinations(source, output, plot)
    form = shell.chosen_format(form, as_json, output)
    fields = shell.changed({}, changes)
    names = None if policies is None else shell.listed(policies)

    model_kind = _model_kind(model, default="moving")
    play = functools.partial(
        backtesting.backtest, policies=names, split=split, model=model_kind, seed=seed, **fields
    )

    history = source.read()
    with shell.working():
        _, result = _counted_in(unit, history, play)

    report = result.to_dict()
    table = reports.backtest_table(source.file.name, report, full=form == "csv")
    data = {"format": FORMAT, "versions": versions(), "seed": seed, **report}
    shell.emit(data, table, form, output)
    if plot:
        from perish_baselines.history import pictures as history_pictures
        from perish_baselines.reporting import pictures

        pictures.save(history_pictures.backtest_costs(table.title, result), plot)


def _check_destinations(source: Source, output: Path | None, plot: Path | None) -> None:
    """Refuse a file that cannot or must not be written, before any work is done."""
    source.check_not_overwritten("-o", output)
    source.check_not_overwritten("--plot", plot)
    shell.check_writable(output)
    shell.check_plot(plot)
