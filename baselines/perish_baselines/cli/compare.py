"""The commands that compare policies: `bench`, `guarantee` and `scenarios`.

Each imports what it needs when it runs, so that `perish --help` is quick.
"""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from perish_baselines.cli import shell
from perish_baselines.cli.shell import Changes, Format, Json, Output, Plot, Scenario, Seed
from perish_baselines.reporting import Column, Table, is_interrupt, reports, task
from perish_env.errors import NotApplicable, PerishError

if TYPE_CHECKING:
    from perish_baselines.benchmark import Bench
    from perish_env.model import Model

_TO_SHORTEN_BENCH = (
    "name fewer --policies, or use --method simulate with fewer --episodes. "
    "Ctrl-C prints the rows so far"
)


def bench(
    scenario: Annotated[str, typer.Argument(help="A name, a file or a pattern.")] = "platelets",
    changes: Changes = None,
    policies: Annotated[
        str | None,
        typer.Option(help="Names, agents' paths, module:name or file.py:name, comma-separated."),
    ] = None,
    method: Annotated[str, typer.Option(help="auto, exact, simulate or step.")] = "auto",
    episodes: Annotated[int, typer.Option(min=2, help="Where a cost is simulated.")] = 1000,
    seed: Seed = 0,
    vec_normalize: Annotated[
        Path | None, typer.Option(help="The VecNormalize file of the one SB3 model in --policies.")
    ] = None,
    as_json: Json = False,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Score policies against the optimum."""
    from perish_baselines import benchmark

    form = shell.chosen_format(form, as_json, output)
    shell.check_plot(plot)
    problems = {name: shell.problem(name, changes) for name in shell.matching(scenario)}
    settings: dict[str, Any] = {"method": method, "episodes": episodes, "seed": seed}
    by_scenario: list[dict[str, Any]] = []
    is_interrupted = False
    try:
        with shell.working(_TO_SHORTEN_BENCH):
            for name, problem in _with_progress(problems):
                entries = _entries(policies, vec_normalize, problem)
                by_scenario.append(_report(name, benchmark.bench(problem, entries, **settings)))
    except (KeyboardInterrupt, SystemError) as error:
        if isinstance(error, benchmark.Interrupted):
            by_scenario.append(_report(name, error.table))
        if not is_interrupt(error) or not any(report["results"] for report in by_scenario):
            raise
        is_interrupted = True
    if not any(report["results"] for report in by_scenario):
        reasons = [f"{each['policy']}: {each['reason']}" for each in by_scenario[0]["skipped"]]
        raise NotApplicable("; ".join(reasons), "no other policy was named")

    data = {"format": benchmark.FORMAT, "versions": benchmark.versions(), "seed": seed}
    data["interrupted"] = is_interrupted
    data |= by_scenario[0] if scenario in problems else _of_a_pattern(by_scenario)
    table = reports.bench_table(by_scenario, full=form == "csv")
    # A part of the results must not replace a file that may hold all of an earlier run's.
    shell.emit(data, table, form, None if is_interrupted else output)
    if form == "csv":  # it has no place for notes; the first is only the legend
        for note in table.notes[1:]:
            shell.say(note)
    if is_interrupted:
        raise KeyboardInterrupt
    if plot:
        from perish_baselines.reporting import pictures

        pictures.save(pictures.gaps(by_scenario), plot)


def _with_progress(problems: dict[str, "Model"]) -> Iterator[tuple[str, "Model"]]:
    """Each scenario in turn. Several get a task of their own, for the time that all will take."""
    if len(problems) == 1:
        yield from problems.items()
        return
    with task("Scenarios") as report:
        for number, scenario in enumerate(problems.items(), 1):
            yield scenario
            report(number / len(problems))


def _report(scenario: str, table: "Bench") -> dict[str, Any]:
    """A table as JSON data, with the scenario's name on it and on each row."""
    report = table.to_dict()
    rows = [{"scenario": scenario, **row} for row in report["results"]]
    return {"scenario": scenario, **report, "results": rows}


def _entries(
    policies: str | None, vec_normalize: Path | None, problem: "Model"
) -> dict[str, Any] | None:
    """Each row's policy under its label, or None for the default ones."""
    from perish_baselines.benchmark import BUILT_IN, canonical, make_policy

    names = [] if policies is None else [canonical(name) for name in shell.listed(policies)]
    entries: dict[str, Any] = {name: name for name in names}
    if vec_normalize is not None:
        agents = [name for name in entries if name not in BUILT_IN]
        if len(agents) != 1:
            raise PerishError(
                f"--vec-normalize belongs to one model, and --policies names {len(agents)}",
                "name one SB3 file, beside any built-in policies",
            )
        entries[agents[0]] = make_policy(agents[0], problem, vec_normalize=vec_normalize)
    return entries or None


def _sizes(fields: dict[str, Any]) -> dict[str, int | None]:
    """What the list of scenarios shows of a problem. Of several lives, that is the longest."""
    lifetime = fields["lifetime"]
    return {
        "count": len(fields["products"]) if "products" in fields else 1,
        "life": max(lifetime) if isinstance(lifetime, list) else lifetime,
        "horizon": fields["horizon"],
    }


def _of_a_pattern(by_scenario: list[dict[str, Any]]) -> dict[str, Any]:
    """All the rows in one list, and what else each scenario has in another."""
    return {
        "scenarios": [
            {key: value for key, value in report.items() if key != "results"}
            for report in by_scenario
        ],
        "results": [row for report in by_scenario for row in report["results"]],
    }


def guarantee(
    scenario: Scenario = "platelets", changes: Changes = None, as_json: Json = False
) -> None:
    """Check whether B and TB are proven to cost at most twice the optimum."""
    from perish_baselines import theory
    from perish_baselines.benchmark import FORMAT

    proven = dataclasses.asdict(theory.guarantee(shell.problem(scenario, changes)))
    data = {"format": FORMAT, "scenario": scenario, **proven}
    shell.emit(data, reports.guarantee_table(scenario, proven), "json" if as_json else None)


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
    descriptions = {name: catalogue().get(name, {}).get("description", "") for name in names}
    if output is not None:
        if len(names) > 1:
            cause = f"{pattern!r} names {len(names)} scenarios, and a file holds one"
            raise PerishError(cause, "name one of them")
        save_problem(problems[names[0]], output, [descriptions[names[0]]])
        return
    rows: list[dict[str, Any]] = [
        {"name": name, "description": descriptions[name], "problem": problem.to_dict()}
        for name, problem in problems.items()
    ]
    columns = [
        Column("name", "Scenario"),
        Column("count", "Products", "d"),
        Column("life", "Life", "d"),
        Column("horizon", "Horizon", "d"),
        Column("description", "Source"),
    ]
    table = Table("Scenarios", columns, [row | _sizes(row["problem"]) for row in rows])
    shell.emit({"format": FORMAT, "scenarios": rows}, table, "json" if as_json else None)
