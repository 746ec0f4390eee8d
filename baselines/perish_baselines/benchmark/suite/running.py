"""`run_suite`: a learner on every task and seed of a track, with a referee for each run."""

import inspect
import os
import re
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cloudpickle

from perish_baselines.benchmark.importing import imported_policy, is_import_path
from perish_baselines.benchmark.registry import built_in_name
from perish_baselines.benchmark.suite.fingerprint import fingerprint
from perish_baselines.benchmark.suite.referee import Learner, Referee
from perish_baselines.benchmark.suite.result import SuiteResult
from perish_baselines.benchmark.suite.scores import Entry
from perish_baselines.benchmark.suite.tasks import suite_tasks, training_task
from perish_baselines.benchmark.workers import Files, execute, raise_failures
from perish_baselines.reporting import bars, task
from perish_env import PerishError
from perish_env.errors import argument
from perish_env.files import replacing
from perish_env.model.validation import whole_number
from perish_env.tasks import Task


def run_suite(
    track: str,
    learn: Learner | str,
    *,
    steps: int,
    name: str | None = None,
    seeds: int | Iterable[int] = 5,
    used_model: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = 1,
    cluster: str | None = None,
) -> SuiteResult:
    """Train a learner on every task of a track, count its env steps, and score what it yields.

    `learn(run)` is called once for each task and seed, or on `general` once for each seed. It gets
    its envs from `run.make()` and `run.make_vec(n)`, and reads `run.task`, `run.seed`, `run.steps`
    and `run.steps_used`. Each policy that it yields or returns is scored at once, and the last is
    its entry. A step past the budget ends the run. The referee guards against accidents, and not
    against cheats.

    A policy is anything that `score_suite` takes as one agent. So an SB3 model brings the wrappers
    and the normaliser of its env, and any other agent can come as a pair `(agent, wrapped_env)`.

    Args:
        track: "core", "memory", "general", "multi" or "delay", or one task's name or id.
        learn: the learner, or its path as "file.py:name" or "module:name".
        steps: the budget of env steps for each run. The suite's are 10,000 and 1,000,000.
        name: the entry's. The default is the learner's.
        seeds: a count, or the seeds themselves. Results of different seeds can be joined.
        used_model: whether it draws on more than the env's own observations and rewards.
        out: a folder in which finished runs are kept, so that a later call skips them. They are
            trained again if the learner's file, or a value that it holds, has changed.
        workers: the number of processes, or None for one on each core. With 1, the runs take turns
            in this process.
        cluster: the address of a Dask scheduler, whose workers then take the runs.

    Returns:
        The scores. Each is `counted`, and has its `curve` and its `training_regret`.

    Raises:
        PerishError: if a run ends without a policy, or a run fails on a worker. In this process, an
            exception from the learner is raised as it was.

    Examples:
        >>> from perish_baselines import run_suite
        >>> def learn(run):
        ...     env = run.make()
        ...     env.reset(seed=run.seed)
        ...     for order in (2, 3):
        ...         env.step(order)
        ...         yield lambda observation: order
        >>> [score] = run_suite("regimes", learn, steps=100, seeds=1, used_model=False).scores
        >>> [(point.steps, round(point.gap_percent)) for point in score.curve]
        [(1, 345), (2, 255)]
    """
    learner = _loaded(learn)
    name = _name_of(learn) if name is None else name
    if built_in_name(name) is not None:
        raise PerishError(f"{argument('name', name)} is a built-in policy's", "choose another")
    entry = Entry(policy=name, steps=whole_number("steps", steps, 1), used_model=used_model)
    if workers is not None:
        whole_number("workers", workers, 1)
    by_env = defaultdict(list)
    for each in suite_tasks(track):
        by_env[training_task(each).name].append(each)
    seed_list = _seeds(seeds)

    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        only_task = track if len(suite_tasks(track)) == 1 else None  # a run of general serves many
        file = f"result-{fingerprint(learner, isinstance(learn, str), entry, only_task)}.json"
        own_folder = re.sub(r"[^\w.-]+", "-", f"{name}-{steps}")
        sent = learner if cluster else learn  # a local worker can import it for itself
        jobs = [
            _Job(sent, tasks, entry, seed, file, str(root / env / own_folder / f"seed-{seed}"))
            for seed in seed_list
            for env, tasks in by_env.items()
        ]
        waiting = [job for job in jobs if not job.finished()]
        stack.enter_context(bars())
        if len(waiting) < len(jobs):
            print(
                f"{len(jobs) - len(waiting)} finished runs are taken from {root}.", file=sys.stderr
            )
        if workers == 1 and cluster is None:
            _in_this_process(waiting)
        else:
            with _sent_as_code(learner):
                raise_failures(execute(waiting, workers, cluster), len(jobs))
        return SuiteResult.load(*(job.path for job in jobs))


class _Job(NamedTuple):
    """One run. Its folder gets a result file of its own."""

    learn: Learner | str
    tasks: list[Task]
    entry: Entry
    seed: int
    file: str
    out: str

    @property
    def path(self) -> Path:
        return Path(self.out, self.file)

    def run(self) -> None:
        referee = Referee(self.tasks, self.entry, self.seed)
        with task(f"{referee.run.task.name}, seed {self.seed}") as report:
            SuiteResult(referee.follow(_loaded(self.learn), report)).save(self.path)

    def finished(self) -> bool:
        try:
            SuiteResult.load(self.path)
        except PerishError:  # it is missing or damaged
            return False
        return True

    def receive(self, files: Files) -> None:
        with replacing(self.path) as scratch:
            scratch.write_bytes(files[self.file])


def _in_this_process(jobs: list[_Job]) -> None:
    with task("Training") as report:
        for number, job in enumerate(jobs, 1):
            job.run()
            report(number / len(jobs))


def _loaded(learn: Learner | str) -> Learner:
    learner = imported_policy(learn) if isinstance(learn, str) and is_import_path(learn) else learn
    if not callable(learner):
        cause = f"{learn!r:.80} is not a learner"
        raise PerishError(cause, "give a function of a run, or its path as file.py:name")
    return learner


def _name_of(learn: Learner | str) -> str:
    """A function that is only called `learn` goes by its file's name."""
    if not isinstance(learn, str):
        return str(getattr(learn, "__name__", type(learn).__name__)).strip("<>")
    source, _, name = learn.rpartition(":")
    return Path(source).name.removesuffix(".py") if name == "learn" else name


def _seeds(seeds: int | Iterable[int]) -> list[int]:
    if not isinstance(seeds, Iterable):
        return list(range(whole_number("seeds", seeds, 1)))
    listed = [whole_number("seed", seed, 0) for seed in seeds]
    if not listed or len(set(listed)) < len(listed):
        raise PerishError(f"{argument('seeds', listed)} is not allowed", "give each seed once")
    return listed


@contextmanager
def _sent_as_code(learner: Learner) -> Iterator[None]:
    """Inside the block, a worker needs no copy of the learner's own file."""
    module = inspect.getmodule(learner.func if isinstance(learner, partial) else learner)
    if module is None:
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)
