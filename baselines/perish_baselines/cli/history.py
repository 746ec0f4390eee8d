"""The commands on a user's own data: `fit` and `backtest`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from perish_baselines.cli import shell
from perish_baselines.cli.shell import Changes, Format, Json, Output, Plot, Policies, Seed
from perish_baselines.cli.source import Source, with_source_flags
from perish_baselines.reporting import Column, Table, reports
from perish_env.errors import PerishError

if TYPE_CHECKING:
    from perish_baselines.history import Fit

Split = Annotated[
    str | None, typer.Option(help="Where the test part starts: a date, or a share (0.75).")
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
        fields, fitted = replayed(history, test_start)
        held_out = history.name_of(test_start)
        notes.append(f"The data is replayed. From {held_out} it is held out, and not fitted.")
    else:
        fitted = fit_history(history)
        fields = {"demand": fitted.demand}
    notes += _fit_notes(fitted)

    if output is not None:
        problem = fitted.problem(**fields | shell.changed(fields, changes))
        save_problem(problem, output, comments=[*notes, _NOT_FITTED])
        notes.append(f"Wrote {output}. {_NOT_FITTED}")

    title = f"{source.file.name}: {_choice(fitted)}"
    data = {"format": FORMAT, **dataclasses.asdict(fitted), "notes": notes}
    shell.emit(data, _candidates_table(title, fitted, notes), "json" if as_json else None)
    if plot:
        from perish_baselines.history import pictures as history_pictures
        from perish_baselines.reporting import pictures

        pictures.save(history_pictures.fit_against_data(title, history, fitted), plot)


def _choice(fitted: "Fit") -> str:
    """The chosen process, in words."""
    kind = next(candidate["kind"] for candidate in fitted.candidates if candidate["chosen"])
    cycle = "a weekly cycle" if fitted.cycle > 1 else "no weekly cycle"
    return f"{kind}, with {cycle}"


def _fit_notes(fitted: "Fit") -> list[str]:
    return [
        f"Mean {fitted.mean:.3f}, variance {fitted.dispersion:.2f} times the mean, lag-1 "
        f"autocorrelation {fitted.autocorrelation:.2f}.",
        f"Chose {_choice(fitted)}: the simplest process that fits held-out data about as well as "
        "any.",
    ]


def _candidates_table(title: str, fitted: "Fit", notes: list[str]) -> Table:
    columns = [
        Column("kind", "Process"),
        Column("cycle", "Cycle", "d"),
        Column("log_likelihood", "Held-out log-likelihood", ".4f"),
        Column("mark", ""),
    ]
    rows = [
        {**candidate, "mark": "chosen" if candidate["chosen"] else ""}
        for candidate in fitted.candidates
    ]
    return Table(title, columns, rows, notes)


@with_source_flags
def backtest(
    source: Source,
    changes: Changes = None,
    policies: Policies = None,
    split: Split = None,
    seed: Seed = 0,
    as_json: Json = False,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Score policies on the held-out end of a history."""
    from perish_baselines.benchmark import FORMAT, canonical, versions
    from perish_baselines.history import backtest as backtesting
    from perish_baselines.history import split_at

    _check_destinations(source, output, plot)
    form = shell.chosen_format(form, as_json, output)
    fields = shell.changed({}, changes)
    names = list(backtesting.POLICIES)
    if policies is not None:
        names = [canonical(name) for name in shell.listed(policies)]

    history = source.read()
    test_start = split_at(history, split)
    with shell.working():
        result = backtesting.backtest(history, test_start, fields, names, seed)

    report = dict(result.report)
    table = reports.backtest_table(source.file.name, report, history.notes, full=form == "csv")
    data = {"format": FORMAT, "versions": versions(), "seed": seed, **report}
    data["notes"] = history.notes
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
