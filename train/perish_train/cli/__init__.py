"""The `perish-train` command. Heavy imports wait inside the commands, so `--help` is quick."""

from pathlib import Path
from typing import Annotated

import typer

from perish_baselines.cli import shell
from perish_baselines.cli.shell import (
    Changes,
    Cluster,
    Format,
    Json,
    Output,
    Scenario,
    Seeds,
    Workers,
    listed_seeds,
)
from perish_env.errors import PerishError
from perish_train.cli.generalist import generalist
from perish_train.cli.options import Algorithms, Settings
from perish_train.cli.suite import suite

app = shell.application("Train agents, and score them against the optimum.")

Steps = Annotated[int | None, typer.Option(min=1, help="Env steps of an SB3 algorithm.")]
_ALGORITHMS = {
    "ppo": "Proximal policy optimisation.",
    "maskable-ppo": "PPO that never tries an order that max_position would cut.",
    "stacked-ppo": "PPO that sees its latest eight observations, and its orders between them.",
    "recurrent-ppo": "PPO with an LSTM.",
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
    from perish_train.runs.run import settings_in, train_recipe
    from perish_train.sweeps.jobs import run_folder

    algorithm = str(context.info_name)
    problem = shell.problem(scenario, changes)
    out = out or run_folder(Path("runs"), scenario, algorithm, seed)
    recipe_changes = _recipe_changes(settings, steps)
    recipe = settings_in(None if overwrite else out, algorithm, recipe_changes, problem)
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
    algorithms: Algorithms = "ppo",
    scenarios: Annotated[str, typer.Option(help="Names, patterns or files.")] = "platelets",
    seeds: Seeds = "5",
    changes: Changes = None,
    steps: Steps = None,
    settings: Settings = None,
    out: Annotated[Path, typer.Option(help="Where the run folders go.")] = Path("runs"),
    workers: Workers = None,
    cluster: Cluster = None,
    as_json: Json = False,
    form: Format = None,
    output: Output = None,
) -> None:
    """Train every algorithm on every scenario with every seed. Finished runs are skipped."""
    from perish_baselines.benchmark.workers import execute, raise_failures
    from perish_baselines.reporting import Column, Table
    from perish_train.sweeps import summary
    from perish_train.sweeps.jobs import plan

    form = shell.chosen_format(form, as_json, output)
    names = [name for pattern in shell.listed(scenarios) for name in shell.matching(pattern)]
    problems = {name: shell.problem(name, changes) for name in names}
    recipe_changes = _recipe_changes(settings, steps)
    jobs = plan(shell.listed(algorithms), problems, listed_seeds(seeds), recipe_changes, out)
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
    raise_failures(failures, len(jobs))


app.command()(suite)


@app.command()
def curves(
    runs: Annotated[list[Path], typer.Argument(help="Run folders, or folders that hold them.")],
    plot: Annotated[Path, typer.Option("--plot", "-o", help="A PNG, PDF or SVG file.")],
) -> None:
    """Draw the learning curves of runs on one problem together."""
    from perish_baselines.reporting import pictures
    from perish_train.runs.folder import RECORD, read_record

    records = [read_record(path.parent) for run in runs for path in sorted(run.rglob(RECORD))]
    if records and all("env" in record for record in records):
        raise PerishError("these are runs of the suite", "draw them with perish-train suite --plot")
    finished = [dict(record) for record in records if record["result"] and "env" not in record]
    if not finished:
        cause = f"there is no finished run in {', '.join(map(str, runs))}"
        raise PerishError(cause, "give the folders that perish-train wrote")
    if any(record["problem"] != finished[0]["problem"] for record in finished):
        raise PerishError("these runs are on different problems", "give the runs of one")
    pictures.save(pictures.learning_curves(finished), plot)


def main() -> None:
    shell.run(app)
