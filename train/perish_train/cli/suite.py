"""`perish-train suite`."""

from pathlib import Path
from typing import Annotated

import typer

from perish_baselines.cli import shell
from perish_baselines.cli.shell import (
    Cluster,
    Format,
    Json,
    Output,
    Plot,
    Seeds,
    Workers,
    listed_seeds,
)
from perish_env.errors import PerishError
from perish_train.cli.options import Algorithms, Settings


def suite(
    track: Annotated[
        str,
        typer.Argument(help="core, memory, general, multi, delay, or tasks such as lifo,regimes."),
    ] = "core",
    algorithms: Algorithms = "ppo",
    steps: Annotated[
        str | None, typer.Option(help="Budgets of env steps. Default: 10000,1000000.")
    ] = None,
    seeds: Seeds = "5",
    settings: Settings = None,
    with_curve: Annotated[
        bool, typer.Option("--curve", help="Also list the scores at 10% and 30% of each budget.")
    ] = False,
    out: Annotated[Path, typer.Option(help="Where the run folders go.")] = Path("runs/suite"),
    workers: Workers = None,
    cluster: Cluster = None,
    as_json: Json = False,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Train and score on a track of the benchmark suite. Finished runs are skipped."""
    from perish_baselines.benchmark import suite as benchmark
    from perish_baselines.benchmark.workers import execute, raise_failures
    from perish_train.sweeps.entries import collected, plan_suite

    form = shell.chosen_format(form, as_json, output)
    shell.check_plot(plot)
    tasks = benchmark.suite_tasks(track)
    budgets = benchmark.BUDGETS if steps is None else _budgets(steps)
    changes = shell.assignments(settings)
    jobs = plan_suite(tasks, shell.listed(algorithms), budgets, listed_seeds(seeds), changes, out)
    with shell.working():
        failures = execute(jobs, workers, cluster)
    raise_failures(failures, len(jobs))  # a score of the runs that were left would flatter them
    shell.emit_suite(collected(jobs, tasks, with_curve), form, output)
    if plot is not None:
        result = collected(jobs, tasks, with_curve=False)
        has_curves = all(score.curve for score in result.scores)  # earlier releases kept none
        (result if has_curves else collected(jobs, tasks, with_curve=True)).plot(plot)


def _budgets(text: str) -> list[int]:
    budgets = []
    for part in shell.listed(text):
        digits = part.replace("_", "")
        if not digits.isdecimal() or digits.startswith("0") or int(digits) == 0:
            raise PerishError(
                f"--steps {text}: {part!r} is not a number of steps",
                "give whole numbers with commas only between them, such as 10000,1000000",
            )
        budgets.append(int(digits))
    return budgets
