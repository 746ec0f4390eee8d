"""The commands that compare policies: `bench`, `reproduce`, `guarantee` and `scenarios`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from perish_baselines.cli import shell
from perish_baselines.cli.shell import Changes, Format, Json, Output, Plot, Policies, Scenario, Seed
from perish_baselines.reporting import Column, Table, reports
from perish_env.errors import PerishError


def bench(
    scenario: Annotated[str, typer.Argument(help="A name, a file or a pattern.")] = "platelets",
    changes: Changes = None,
    policies: Policies = None,
    method: Annotated[str, typer.Option(help="auto, exact or simulate.")] = "auto",
    episodes: Annotated[int, typer.Option(min=2, help="Where a cost is simulated.")] = 1000,
    seed: Seed = 0,
    as_json: Json = False,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Score policies against the optimum."""
    from perish_baselines.benchmark import comparison as benching
    from perish_env.errors import NotApplicable

    form = shell.chosen_format(form, as_json, output)
    shell.check_plot(plot)
    problems = {name: shell.problem(name, changes) for name in shell.matching(scenario)}
    names = None if policies is None else shell.listed(policies)
    found = []
    with shell.working():
        for name, problem in problems.items():
            report = benching.bench(problem, names, method, episodes, seed)
            rows = [{"scenario": name, **row} for row in report["results"]]
            found.append({"scenario": name, **report, "results": rows})
    if not any(report["results"] for report in found):
        raise NotApplicable("; ".join(f"{s['policy']}: {s['reason']}" for s in found[0]["skipped"]))
    data: dict[str, Any] = {
        "format": benching.FORMAT,
        "versions": benching.versions(),
        "seed": seed,
    }
    if scenario in problems:
        data |= found[0]
    else:
        data["scenarios"] = [{k: v for k, v in r.items() if k != "results"} for r in found]
        data["results"] = [row for report in found for row in report["results"]]
    table = reports.bench_table(found, full=form == "csv")
    shell.emit(data, table, form, output)
    for note in table.notes[1:] if form == "csv" else ():
        shell.say(note)
    if plot:
        from perish_baselines.reporting import pictures

        pictures.save(pictures.gaps(found), plot)


def reproduce(
    family: Annotated[
        str, typer.Argument(help="paper, demoor, dynaplex, mirjalili or all.")
    ] = "all",
    as_json: Json = False,
    form: Format = None,
    output: Output = None,
) -> None:
    """Compute published results again, and print them beside the originals."""
    from perish_baselines.benchmark import FORMAT, versions
    from perish_baselines.benchmark import reproduce as reproducing
    from perish_env.errors import unknown_name

    form = shell.chosen_format(form, as_json, output)
    if family not in ("all", *reproducing.PUBLISHED):
        raise unknown_name("family", family, [*reproducing.PUBLISHED, "all"])
    with shell.working():
        names = list(reproducing.PUBLISHED) if family == "all" else [family]
        found = {name: reproducing.reproduce(name) for name in names}
    rows = [row for each in found.values() for row in each]
    tables = [reproducing.table(name, each) for name, each in found.items()]
    if form == "csv":
        columns = {column.key: column for table in tables for column in table.columns}
        tables = [Table("", list(columns.values()), rows)]
    shell.emit({"format": FORMAT, "versions": versions(), "results": rows}, tables, form, output)


def guarantee(
    scenario: Scenario = "platelets", changes: Changes = None, as_json: Json = False
) -> None:
    """Check whether B and TB are proven to cost at most twice the optimum."""
    import perish_baselines.theory as guarantees
    from perish_baselines.benchmark import FORMAT

    found = dataclasses.asdict(guarantees.guarantee(shell.problem(scenario, changes)))
    data = {"format": FORMAT, "scenario": scenario, **found}
    shell.emit(data, reports.guarantee_table(scenario, found), "json" if as_json else None)


def scenarios(
    pattern: Annotated[str, typer.Argument(help="Such as 'demoor/m2-*'.")] = "*",
    as_json: Json = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save one scenario as TOML or JSON.")
    ] = None,
) -> None:
    """List the built-in scenarios."""
    from perish_baselines.benchmark import FORMAT
    from perish_env import save_problem
    from perish_env.scenarios import catalogue, load_problem

    names = shell.matching(pattern)
    problems = {name: load_problem(name) for name in names}
    about = {name: catalogue().get(name, {}).get("description", "") for name in names}
    if output is not None:
        if len(names) > 1:
            raise PerishError(f"{pattern!r} names {len(names)} scenarios, and a file holds one")
        save_problem(problems[names[0]], output, [about[names[0]]])
        return
    rows = [
        {"name": n, "description": about[n], "problem": p.to_dict()} for n, p in problems.items()
    ]
    columns = [
        Column("name", "Scenario"),
        Column("lifetime", "Life", "d"),
        Column("horizon", "Horizon", "d"),
        Column("description", "Source"),
    ]
    table = Table("Scenarios", columns, [row | row["problem"] for row in rows])  # type: ignore[operator]
    shell.emit({"format": FORMAT, "scenarios": rows}, table, "json" if as_json else None)
