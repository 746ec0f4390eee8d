"""The runs that make up entries of the suite, and their scores as one result."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

from perish_baselines.benchmark import suite
from perish_env.errors import NotApplicable, PerishError, argument
from perish_env.tasks import Task
from perish_train.learners.recipes import RECIPES, SUITE_RECIPES
from perish_train.runs.folder import read_record
from perish_train.sweeps.jobs import SuiteJob, run_folder


def plan_suite(
    tasks: Sequence[Task],
    algorithms: Sequence[str],
    budgets: Sequence[int],
    seeds: Sequence[int],
    changes: Mapping[str, object],
    root: Path,
) -> list[SuiteJob]:
    """A job for each budget, algorithm, env and seed, in `root/TASK/ALGORITHM-BUDGET/seed-N`."""
    if "steps" in changes:
        raise PerishError("steps is the budget, and not a setting", f"give {argument('steps')}")
    for algorithm in algorithms:
        if algorithm in RECIPES and algorithm not in SUITE_RECIPES:
            raise NotApplicable(
                f"{algorithm} simulates the model, so it has no env steps to count",
                f"train it with perish-train {algorithm}, and score its runs with perish suite",
            )
    names = {task.id: task.name for task in map(suite.training_task, tasks)}
    jobs = []
    for budget, algorithm, env, seed in itertools.product(budgets, algorithms, names, seeds):
        out = run_folder(root, names[env], f"{algorithm}-{budget}", seed)
        jobs.append(SuiteJob(algorithm, env, seed, {**changes, "steps": budget}, str(out)))
    if len({job.out for job in jobs}) < len(jobs):
        fix = "give each algorithm, budget and seed once"
        raise PerishError("two runs would share a folder", fix)
    return jobs


def collected(
    jobs: Sequence[SuiteJob], tasks: Sequence[Task], with_curve: bool
) -> suite.SuiteResult:
    """The scores of finished jobs on these tasks. The curve adds those from part of the way."""
    ids = {task.id for task in tasks}
    budgets = {job.settings.steps for job in jobs}
    scores: dict[object, suite.TaskScore] = {}
    versions: list[dict[str, str]] = []
    for job in sorted(jobs, key=lambda job: job.settings.steps):
        record = read_record(Path(job.out))
        assert record["result"] is not None
        versions.append(record["versions"])
        for row in record["result"]["scores"]:
            score = suite.TaskScore(**row | {"policy": _entry_name(job)})
            is_last = score.steps == job.settings.steps
            # A run whose whole budget it is speaks for a number of steps, and else the shortest.
            if score.task in ids and (is_last or (with_curve and score.steps not in budgets)):
                scores.setdefault((score.entry, score.task, score.seed), score)
    shared = set.intersection(*(set(each.items()) for each in versions))
    return suite.SuiteResult(scores.values(), versions=dict(sorted(shared)))


def _entry_name(job: SuiteJob) -> str:
    """The algorithm, with any changes to its recipe, so that they pass for no other entry."""
    changes = [f"{name}={value}" for name, value in sorted(job.changes.items()) if name != "steps"]
    return " ".join([job.algorithm, *changes])
