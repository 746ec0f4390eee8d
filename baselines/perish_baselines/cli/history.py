"""The commands on a user's own data: `fit` and `backtest`."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from perish_baselines.cli import shell
from perish_baselines.cli.shell import Changes, Format, Json, Output, Plot, Policies, Seed
from perish_baselines.reporting import Column, Table, reports
from perish_env.errors import PerishError

Text = str | None
Split = Annotated[Text, typer.Option(help="Where the test part starts: a date, or a share (0.75).")]


def _read(
    file: Annotated[Path, typer.Argument(help="A CSV, TSV or xlsx file.")],
    column: Annotated[Text, typer.Option(help="The demand's column: a name or a number.")] = None,
    date: Annotated[Text, typer.Option(help="The dates' column, or none.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep only these rows.")
    ] = None,
    forecast: Annotated[Text, typer.Option(help="A column known ahead, such as bookings.")] = None,
    count: Annotated[bool, typer.Option("--count", help="Each row is one unit.")] = False,
    absent: Annotated[str, typer.Option(help="A day with no row is missing or zero.")] = "missing",
    fractional: Annotated[Text, typer.Option(help="round or keep.")] = None,
    date_order: Annotated[Text, typer.Option(help="dmy, mdy or ymd.")] = None,
    decimal: Annotated[Text, typer.Option(help="The decimal mark: . or ,")] = None,
    encoding: Annotated[Text, typer.Option(help="Such as cp1250.")] = None,
    sheet: Annotated[Text, typer.Option(help="The sheet of a workbook.")] = None,
) -> Any:
    flags = dict(locals())
    from perish_baselines.history.reader import read_history

    for pair in where or ():
        if "=" not in pair:
            raise PerishError(f"--where {pair}: give COLUMN=VALUE, as in item=bread")
    flags["where"] = dict(pair.split("=", 1) for pair in where or ())
    if len({name.strip().casefold() for name in flags["where"]}) < len(where or ()):
        raise PerishError("--where names a column twice; give it one value, or * to sum them all")
    return read_history(flags.pop("file"), **flags)


def _reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reader's arguments in place of its first two, `file` and `history`."""
    readers = inspect.signature(_read).parameters

    @functools.wraps(command)
    def run(**given: Any) -> None:
        output = given["output"]
        if output and output.exists() and given["file"].exists() and output.samefile(given["file"]):
            raise PerishError(f"-o {output} would overwrite the data; choose another name")
        shell.check_plot(given["plot"])
        history = _read(**{name: given[name] for name in readers})
        command(given["file"], history, **{k: v for k, v in given.items() if k not in readers})

    parameters = [*readers.values(), *list(inspect.signature(command).parameters.values())[2:]]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


@_reading
def fit(
    file: Path,
    history: Any,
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
    from perish_baselines.history import backtest, fitting
    from perish_env import save_problem

    if changes and output is None:
        raise PerishError("--set changes the scenario that -o writes; add -o FILE")
    if split is not None and not replay:
        raise PerishError("--split says where a replay's test part starts; add --replay")
    notes, fields = list(history.notes), shell.changed({}, changes)
    if replay:
        place = backtest.split_at(history, split)
        demand, fitted = backtest.replayed(history, place)
        fields = demand | fields
        notes.append(
            f"The data is replayed. From {history._name_of(place)} it is held out, and not fitted."
        )
    else:
        fitted = fitting.fit(history)
    kind = next(row["kind"] for row in fitted.candidates if row["chosen"])
    verdict = f"{kind}, {'with a' if fitted.cycle > 1 else 'with no'} weekly cycle"
    notes += [
        f"Mean {fitted.mean:.3f}, variance {fitted.dispersion:.2f} times the mean, lag-1 "
        f"autocorrelation {fitted.autocorrelation:.2f}.",
        f"Chose {verdict}: the simplest process that fits held-out data about as well as any.",
    ]
    if output is not None:
        own = "The lifetime, horizon and costs are not fitted: set your own."
        save_problem(fitted.problem(**fields), output, [*notes, own])
        notes.append(f"Wrote {output}. {own}")
    columns = [
        Column("kind", "Process"),
        Column("cycle", "Cycle", "d"),
        Column("log_likelihood", "Held-out log-likelihood", ".4f"),
        Column("mark", ""),
    ]
    rows = [row | {"mark": "chosen" * row["chosen"]} for row in fitted.candidates]
    data = {"format": FORMAT, **dataclasses.asdict(fitted), "notes": notes}
    shell.emit(
        data, Table(f"{file.name}: {verdict}", columns, rows, notes), "json" if as_json else None
    )
    if plot:
        from perish_baselines.history.pictures import fit_against_data
        from perish_baselines.reporting.pictures import save

        save(fit_against_data(f"{file.name}: {verdict}", history, fitted), plot)


@_reading
def backtest(
    file: Path,
    history: Any,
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
    from perish_baselines.history import backtest as testing

    form = shell.chosen_format(form, as_json, output)
    names = testing.POLICIES if policies is None else list(map(canonical, shell.listed(policies)))
    with shell.working():
        place, fields = testing.split_at(history, split), shell.changed({}, changes)
        found, daily = testing.backtest(history, place, fields, names, seed)
    table = reports.backtest_table(file.name, found, history.notes, full=form == "csv")
    data = {"format": FORMAT, "versions": versions(), "seed": seed, **found, "notes": history.notes}
    shell.emit(data, table, form, output)
    if plot:
        from perish_baselines.history.pictures import backtest_costs
        from perish_baselines.reporting.pictures import save

        save(backtest_costs(table.title, found["results"], daily), plot)
