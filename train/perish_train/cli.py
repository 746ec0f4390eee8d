"""The `perish-train` command. Heavy imports wait inside the commands, so `--help` is quick."""

from pathlib import Path
from typing import Annotated

import typer

from perish_baselines.cli import shell
from perish_baselines.cli.shell import Changes, Format, Json, Output, Scenario
from perish_env.errors import PerishError
from perish_train.generalist_command import generalist

app = shell.application("Train agents, and score them against the optimum.")

Settings = Annotated[
    list[str] | None,
    typer.Option("--setting", metavar="KEY=VALUE", help="Change the recipe, as in width=128."),
]
Steps = Annotated[int | None, typer.Option(min=1, help="Env steps of an SB3 algorithm.")]
_ALGORITHMS = {
    "ppo": "Proximal policy optimisation.",
    "maskable-ppo": "PPO that never tries an order that max_position would cut.",
    "a2c": "Advantage actor-critic.",
    "dqn": "Deep Q-learning.",
    "sac": "Soft actor-critic, with actions in [-1, 1].",
    "dcl": "Policy iteration by rollouts, starting from TB: the strongest for one product.",
    "fdpg": "A policy gradient by finite differences: the strongest for several products.",
}


def _recipe_changes(settings: list[str] | None, steps: int | None) -> dict[str, object]:
    """What `--setting` and `--steps` change in a recipe."""
    changes = shell.assignments(settings)
    if steps is not None and changes.setdefault("steps", steps) != steps:
        cause = f"--steps {steps} and --setting steps={changes['steps']} disagree"
        raise PerishError(cause, "give one")
    return changes


def train_one(
    context: typer.Context,
    scenario: Scenario = "platelets",
    changes: Changes = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1)] = 0,
    out: Annotated[
        Path | None, typer.Option(help="The run folder. Default: runs/SCENARIO/ALGORITHM/seed-N.")
    ] = None,
    steps: Steps = None,
    settings: Settings = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run there.")] = False,
    as_json: Json = False,
) -> None:
    """Train one agent. Each algorithm's command is this function, under the algorithm's name."""
    from perish_baselines.reporting import reports
    from perish_train.jobs import run_folder
    from perish_train.recipes import settings_for
    from perish_train.run import train_recipe

    algorithm = str(context.info_name)
    problem = shell.problem(scenario, changes)
    out = out or run_folder(Path("runs"), scenario, algorithm, seed)
    recipe = settings_for(algorithm, _recipe_changes(settings, steps), problem)
    with shell.working():
        record = train_recipe(algorithm, problem, recipe, seed, out, overwrite)
    assert record["result"] is not None
    row = record["result"] | {"policy": str(out)}
    table = reports.results_table(scenario, [row], row["reference"])
    shell.emit(record, table, "json" if as_json else None)


for _name, _help in _ALGORITHMS.items():
    app.command(_name, help=_help)(train_one)
app.command()(generalist)


@app.command()
def sweep(
    algorithms: Annotated[str, typer.Option(help="Comma-separated.")] = "ppo",
    scenarios: Annotated[str, typer.Option(help="Names, patterns or files.")] = "platelets",
    seeds: Annotated[str, typer.Option(help="A count, such as 5, or a list: 0,1 or 10-14.")] = "5",
    changes: Changes = None,
    steps: Steps = None,
    settings: Settings = None,
    out: Annotated[Path, typer.Option(help="Where the run folders go.")] = Path("runs"),
    workers: Annotated[int | None, typer.Option(min=1, help="Default: one a core.")] = None,
    cluster: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    as_json: Json = False,
    form: Format = None,
    output: Output = None,
) -> None:
    """Train every algorithm on every scenario with every seed. Finished runs are skipped."""
    from perish_baselines.reporting import Column, Table
    from perish_train import summary
    from perish_train.jobs import plan
    from perish_train.sweep import execute

    form = shell.chosen_format(form, as_json, output)
    names = [name for pattern in shell.listed(scenarios) for name in shell.matching(pattern)]
    problems = {name: shell.problem(name, changes) for name in names}
    recipe_changes = _recipe_changes(settings, steps)
    jobs = plan(shell.listed(algorithms), problems, _seeds(seeds), recipe_changes, out)
    with shell.working():
        failures = execute(jobs, workers, cluster)
    rows = summary.summarise(job for job in jobs if job.out not in failures)
    columns = [
        Column("scenario", "Scenario"),
        Column("algorithm", "Algorithm"),
        Column("runs", "Seeds", "d"),
        Column("reference", "Gap to"),
        Column("gap_iqm", "IQM %", ".3f"),
        Column("gap_low", "95% from", ".3f"),
        Column("gap_high", "to", ".3f"),
        Column("gap_median", "Median %", ".3f"),
        Column("seconds", "Seconds", ".0f"),
    ]
    table = Table("Sweep", columns, [{**row, "runs": len(row["seeds"])} for row in rows])
    shell.emit({"format": summary.FORMAT, "results": rows, "failed": failures}, table, form, output)
    if failures:
        place, reason = next(iter(failures.items()))
        raise PerishError(
            f"{len(failures)} of {len(jobs)} runs failed, and the first was {place}: {reason}",
            "mend that and run the sweep again, which skips the finished runs",
        )


def _seeds(text: str) -> list[int]:
    """The seeds that `--seeds` names: a count from 0, or a list of seeds and ranges."""
    if text.strip().isdecimal() and int(text) > 0:
        return list(range(int(text)))
    seeds: list[int] = []
    for part in shell.listed(text):
        ends = [end.strip() for end in part.split("-", 1)]
        if not all(end.isdecimal() for end in ends) or int(ends[0]) > int(ends[-1]):
            raise PerishError(
                f"--seeds {text}: {part!r} is not a seed or a rising range",
                "give a count, such as 5, or a list, such as 0,1 or 10-14",
            )
        seeds.extend(range(int(ends[0]), int(ends[-1]) + 1))
    return seeds


@app.command()
def curves(
    runs: Annotated[list[Path], typer.Argument(help="Run folders, or folders that hold them.")],
    plot: Annotated[Path, typer.Option("--plot", "-o", help="A PNG, PDF or SVG file.")],
) -> None:
    """Draw the learning curves of runs on one problem together."""
    from perish_baselines.reporting import pictures
    from perish_train.folder import RECORD, read_record

    records = [read_record(path.parent) for run in runs for path in sorted(run.rglob(RECORD))]
    finished = [dict(record) for record in records if record["result"]]
    if not finished:
        cause = f"there is no finished run in {', '.join(map(str, runs))}"
        raise PerishError(cause, "give the folders that perish-train wrote")
    if any(record["problem"] != finished[0]["problem"] for record in finished):
        raise PerishError("these runs are on different problems", "give the runs of one")
    pictures.save(pictures.learning_curves(finished), plot)


def main() -> None:
    shell.run(app)
