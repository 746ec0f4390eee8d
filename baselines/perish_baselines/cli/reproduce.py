"""`perish reproduce`. It imports what it needs when it runs, so that `perish --help` is quick."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from perish_baselines.cli import shell
from perish_baselines.cli.shell import Format, Json, Output
from perish_baselines.reporting import Column, Table
from perish_env.errors import PerishError, unknown_name


class _Result(NamedTuple):
    rows: Sequence[Mapping[str, object]]
    tables: list[Table]
    page: str | None = None  # takes the place of the tables in Markdown


def reproduce(
    family: Annotated[
        str,
        typer.Argument(
            help="paper, demoor, dynaplex, mirjalili, platelet-adp, hendrix, zipkin or all. With "
            "--optima, also a pattern such as 'platelet-adp/m5-*'."
        ),
    ] = "all",
    optima: Annotated[
        bool,
        typer.Option(
            "--optima",
            help="Solve every instance, and give the gap of its best published cost. All of them "
            "take about 45 minutes of one core, and an interrupted run resumes.",
        ),
    ] = False,
    cache: Annotated[
        Path | None,
        typer.Option(
            help="The folder in which --optima saves each optimum. The default is "
            "perish-env/optima in $XDG_CACHE_HOME or ~/.cache."
        ),
    ] = None,
    max_bytes: Annotated[
        float | None,
        typer.Option(help="The memory that --optima may use for one instance. Default: 4e9."),
    ] = None,
    as_json: Json = False,
    form: Format = None,
    output: Output = None,
) -> None:
    """Compute published results again, and print them beside the originals."""
    from perish_baselines.benchmark import FORMAT, versions

    form = shell.chosen_format(form, as_json, output)
    for flag, value in {"--cache": cache, "--max-bytes": max_bytes}.items():
        if value is not None and not optima:
            raise PerishError(
                f"{flag} has no use without --optima", f"add --optima, or drop {flag}"
            )
    result = _every_optimum(family, cache, max_bytes) if optima else _selected_costs(family, form)
    if form == "markdown" and result.page is not None:
        _emit_page(result.page, output)
        return
    data = {"format": FORMAT, "versions": versions(), "results": result.rows}
    shell.emit(data, result.tables, form, output)


def _emit_page(page: str, output: Path | None) -> None:
    from perish_env.files import write_text

    if output is None:
        print(page, end="")
    else:
        write_text(output, page)


def _selected_costs(family: str, form: str) -> _Result:
    from perish_baselines.benchmark.testbeds import reproduce as reproducing
    from perish_baselines.benchmark.testbeds.published import TESTBEDS

    if family not in ("all", *TESTBEDS):
        raise unknown_name("family", family, [*TESTBEDS, "all"])
    families = list(TESTBEDS) if family == "all" else [family]
    with shell.working():
        by_family = {name: reproducing.reproduce(name) for name in families}
    rows = [row for each in by_family.values() for row in each]
    tables = [reproducing.table(name, each) for name, each in by_family.items()]
    if form == "csv":  # a CSV file holds one table, and has no notes to name the source
        columns = {column.key: column for table in tables for column in table.columns}
        tables = [Table("", [*columns.values(), Column("source", "Source")], rows)]
    shell.say("These are selected costs. Add --optima for the optimum of every instance.")
    return _Result(rows, tables)


def _every_optimum(choice: str, folder: Path | None, max_bytes: float | None) -> _Result:
    from perish_baselines.benchmark.testbeds import literature
    from perish_baselines.benchmark.testbeds.saved_optima import SavedOptima, default_folder
    from perish_baselines.solver import MAX_BYTES
    from perish_env import load_problem

    saved = SavedOptima(folder or default_folder())
    problems = {name: load_problem(name) for name in literature.instances(choice)}
    found = {name: saved.find(problem) for name, problem in problems.items()}
    unsolved = {name: problems[name] for name, optimum in found.items() if optimum is None}
    shell.say(f"{len(found) - len(unsolved)} of {len(found)} optima are saved in {saved.folder}.")
    if unsolved:
        saved.check_writable()
        shell.say(
            "The rest are saved as they are solved, so an interrupted run resumes. For a shorter "
            "run, name a family or a pattern, as in: perish reproduce 'platelet-adp/m5-*' --optima"
        )
    with shell.working():
        solved = literature.solve_and_save(unsolved, saved, max_bytes or MAX_BYTES)
    if too_large := len(unsolved) - len(solved):
        shell.say(f"Instances out of reach: {too_large}. A larger --max-bytes may solve some.")
    rows = literature.rows({name: found[name] or solved.get(name) for name in problems})
    return _Result(rows, [literature.table(rows)], literature.page(rows))
