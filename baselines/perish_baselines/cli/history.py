"""The commands on a user's own data: `fit` and `backtest`."""

import dataclasses
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from perish_baselines.cli import shell
from perish_baselines.cli.shell import Changes, Format, Json, Output, Plot, Policies, Seed
from perish_baselines.cli.source import Source, with_source_flags
from perish_baselines.reporting import Column, Table, reports
from perish_env.errors import PerishError

if TYPE_CHECKING:
    from perish_baselines.history import Family, Fit, History
    from perish_env import Problem

Split = Annotated[
    str | None, typer.Option(help="Where the test part starts: a date, or a share (0.75).")
]

Model = Annotated[
    str | None, typer.Option(help="auto, moving (it follows the level) or fixed (it does not).")
]

_NOT_FITTED = "The lifetime, horizon and costs are not fitted: set your own."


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
    as_json: Json = False,
    plot: Plot = None,
) -> None:
    """Fit a demand process to a history, and write it as a scenario."""
    from perish_baselines.benchmark import FORMAT
    from perish_baselines.history import fit as fit_history
    from perish_baselines.history import replayed, split_at
    from perish_env import save_problem

    if changes and output is None:
        raise PerishError("--set changes the scenario that -o writes", "add -o FILE")
    if split is not None and not replay:
        raise PerishError("--split says where a replay's test part starts", "add --replay")
    _check_destinations(source, output, plot)

    history = source.read()
    notes = list(history.notes)
    if replay:
        test_start = split_at(history, split)
        replayed_history = replayed(history, test_start, _family(model, default="moving"))
        fitted = replayed_history.fitted
        held_out = history.name_of(test_start)
        notes.append(f"The data is replayed. From {held_out} it is held out, and not fitted.")
    else:
        fitted = fit_history(history, model=_family(model, default="auto"))
    notes += _fit_notes(fitted)

    if output is not None:
        if replay:
            problem = replayed_history.problem(**shell.changed(replayed_history.fields, changes))
            notes += _cap_notes(history, problem)
        else:
            problem = fitted.problem(**shell.changed({"demand": fitted.demand}, changes))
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


def _family(model: str | None, default: "Family") -> "Family":
    """The value of --model, which the fit itself checks."""
    return default if model is None else cast("Family", model)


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
    seed: Seed = 0,
    as_json: Json = False,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Score policies on the held-out end of a history, beside a rule of thumb."""
    from perish_baselines.benchmark import FORMAT, versions
    from perish_baselines.history import backtesting

    _check_destinations(source, output, plot)
    form = shell.chosen_format(form, as_json, output)
    fields = shell.changed({}, changes)
    names = None if policies is None else shell.listed(policies)

    history = source.read()
    with shell.working():
        result = backtesting.backtest(
            history, names, split=split, model=_family(model, default="moving"), seed=seed, **fields
        )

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
