"""The commands of the benchmark suite: `suite` and `scoreboard`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from perish_baselines.cli import shell
from perish_baselines.cli.shell import Cluster, Format, Json, Output, Plot, Workers
from perish_baselines.reporting import Column, Table
from perish_env.errors import PerishError

if TYPE_CHECKING:
    from perish_baselines.benchmark.suite import SuiteResult

_RUNS = Path("runs/learners")
_POLICIES_HELP = (
    "Names, agents' paths, module:name or file.py:name, comma-separated. In a path, {task} stands "
    "for each task's name and * finds the seeds."
)
Curves = Annotated[
    Path | None, typer.Option(help="Also write every point of every curve, as a tidy CSV file.")
]


def suite(
    track: Annotated[
        str | None,
        typer.Argument(
            help="core (the default), memory, general, multi, delay, or tasks such as lifo,regimes."
        ),
    ] = None,
    only_list: Annotated[
        bool, typer.Option("--list", help="List the tasks, by default of every track.")
    ] = False,
    policies: Annotated[str | None, typer.Option(help=_POLICIES_HELP)] = None,
    learner: Annotated[
        str | None,
        typer.Option(help="file.py:name or module:name of a learn(run), whose steps are counted."),
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="What to call your learner, or your one entry in --policies.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(min=1, help="The budget of env steps for each run.")
    ] = None,
    used_model: Annotated[
        bool | None,
        typer.Option(
            "--used-model/--env-only",
            help="Whether it drew on more than the env's own observations and rewards.",
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="The training seed of the first agent in --policies.")
    ] = None,
    seeds: Annotated[
        str | None,
        typer.Option(help="The learner's: a count, 5 by default, or a list: 0,1 or 0-4."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Where the learner's runs are kept. Default: runs/learners.")
    ] = None,
    workers: Workers = None,
    cluster: Cluster = None,
    as_json: Json = False,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
    curves: Curves = None,
) -> None:
    """Train a learner, or score policies, on a track of the benchmark suite."""
    from perish_baselines.benchmark.suite import run_suite, score_suite

    form = shell.chosen_format(form, as_json, output)
    of_an_agent = (name, steps, used_model, seed)
    if only_list:
        if _any_given(policies, learner, plot, curves, *of_an_agent):
            raise PerishError("--list scores nothing", "leave out --list, or the flags of scoring")
        _list(track, form, output)
        return
    shell.check_plot(plot)
    shell.check_writable(curves)
    chosen = "core" if track is None else track
    if learner is not None:
        if _any_given(policies, seed) or steps is None:
            cause = "--learner needs --steps, and takes neither --policies nor --seed"
            raise PerishError(cause, "give --steps 10000, say, and any seeds with --seeds")
        result = run_suite(
            chosen,
            learner,
            steps=steps,
            name=name,
            seeds=shell.listed_seeds("5" if seeds is None else seeds),
            used_model=used_model,
            out=out or _RUNS,
            workers=workers,
            cluster=cluster,
        )
        _show(result, form, output, plot, curves)
        return

    if _any_given(seeds, out, workers, cluster):
        raise PerishError(
            "--seeds, --out, --workers and --cluster are for training", "give --learner"
        )
    if plot is not None and steps is None:
        raise PerishError("--plot draws the gap against the steps of training", "give --steps")
    if policies is None and _any_given(*of_an_agent):
        cause = "--name, --steps, --seed, --used-model and --env-only describe an agent of yours"
        raise PerishError(cause, "give it with --policies or --learner")
    entries = None if policies is None else _entries(shell.listed(policies), name)
    with shell.working("name fewer --policies, or one task in place of the track"):
        result = score_suite(chosen, entries, steps=steps, used_model=used_model, seed=seed or 0)
    _show(result, form, output, plot, curves)


def scoreboard(
    files: Annotated[list[Path], typer.Argument(help="Result files of `perish suite`, as JSON.")],
    track: Annotated[
        str | None, typer.Option(help="Show only this track, or these tasks: lifo,regimes.")
    ] = None,
    as_json: Json = False,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
    curves: Curves = None,
) -> None:
    """Join result files of the suite into one scoreboard."""
    from perish_baselines.benchmark.suite import SuiteResult, suite_tasks

    form = shell.chosen_format(form, as_json, output)
    shell.check_plot(plot)
    shell.check_writable(curves)
    ids = {task.id for task in suite_tasks(track)}
    joined = SuiteResult.load(*files)
    scores = [score for score in joined.scores if score.task in ids]
    if not scores:
        raise PerishError(f"these files hold no score on {track}", "leave out --track")
    skipped = [each for each in joined.skipped if each.task in ids]
    _show(SuiteResult(scores, skipped, joined.versions), form, output, plot, curves)


def _entries(policies: list[str], name: str | None) -> list[str] | dict[str, str]:
    """The policies, with the one that is the user's own under `name`."""
    from perish_baselines.benchmark import built_in_name

    if name is None:
        return policies
    own = [policy for policy in policies if built_in_name(policy) is None]
    if len(own) != 1:
        cause = f"--name belongs to one agent of yours, and --policies names {len(own)}"
        raise PerishError(cause, "name one, beside any built-in policies")
    if built_in_name(name) is not None:
        raise PerishError(f"--name {name} is a built-in policy's", "choose another")
    return {built_in_name(policy) or name: policy for policy in policies}


def _list(track: str | None, form: str, output: Path | None) -> None:
    from perish_baselines.benchmark import FORMAT
    from perish_baselines.benchmark.suite import suite_tasks

    rows = [task._asdict() for task in suite_tasks(track)]
    titles = {"track": "Track", "name": "Task", "id": "Gymnasium id", "why": "Why it is there"}
    table = Table("The suite", [Column(key, title) for key, title in titles.items()], rows)
    shell.emit({"format": FORMAT, "tasks": rows}, table, form, output)


def _any_given(*options: object) -> bool:
    return any(option is not None for option in options)


def _show(
    result: "SuiteResult", form: str, output: Path | None, plot: Path | None, curves: Path | None
) -> None:
    shell.emit_suite(result, form, output)
    if curves is not None:
        result.save_csv(curves)
    if plot is not None:
        result.plot(plot)
