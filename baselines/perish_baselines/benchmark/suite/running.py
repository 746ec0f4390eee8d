"""`run_suite`: a learner on every task and seed of a track, with a referee for each run."""

import json
import os
import re
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import NamedTuple

from perish_baselines.benchmark.built_in import built_in_name
from perish_baselines.benchmark.suite.capture import Capture, Key
from perish_baselines.benchmark.suite.referee import Learner, Referee
from perish_baselines.benchmark.suite.result import SuiteResult
from perish_baselines.benchmark.suite.scores import Entry
from perish_baselines.benchmark.suite.sources import file_hash
from perish_baselines.benchmark.suite.tasks import Tasks, suite_tasks, training_task
from perish_baselines.benchmark.workers import Files, execute, raise_failures
from perish_baselines.reporting import bars, task
from perish_env import PerishError
from perish_env.errors import argument
from perish_env.files import replacing, write_json
from perish_env.model.validation import whole_number
from perish_env.tasks import Task


def run_suite(
    track: Tasks,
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
    its entry. One that cannot be scored is left out, with a message. A step past the budget ends
    the run. The referee guards against accidents, and not against cheats.

    Every run trains the learner as it was at this call, whatever happens to its files or to what it
    holds. Scoring a policy changes nothing in the learner.

    A policy is anything that `score_suite` takes as one agent. So an SB3 model brings the wrappers
    and the normaliser of its env, and any other agent can come as a pair `(agent, wrapped_env)`.

    Args:
        track: "core", "memory", "general", "multi" or "delay"; a task's name or id; or a list.
        learn: the learner, or its path as "file.py:name" or "module:name".
        steps: the budget of env steps for each run. The suite's are 10,000 and 1,000,000.
        name: the entry's. The default is the learner's.
        seeds: a count, or the seeds themselves. Results of different seeds can be joined.
        used_model: whether it draws on more than the env's own observations and rewards.
        out: a folder in which finished runs are kept, so that a later call skips them. They are
            trained again, with the reason, unless the learner's code and all that it holds are
            surely the same. A file that it only opens while it trains is not compared.
        workers: the number of processes, or None for one on each core. With 1, the runs take turns
            in this process.
        cluster: the address of a Dask scheduler, whose workers then take the runs.

    Returns:
        The scores. Each has its `curve`. If it took all its steps on the run's envs, it is
        `counted` and has its `training_regret`.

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
    capture = Capture(learn)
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

    is_local = workers == 1 and cluster is None
    key = Key("", "") if is_local and out is None else capture.key()

    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        own_folder = re.sub(r"[^\w.-]+", "-", f"{name}-{steps}")
        jobs = [
            _Job(capture, key, tasks, entry, seed, str(root / env / own_folder / f"seed-{seed}"))
            for seed in seed_list
            for env, tasks in by_env.items()
        ]
        waiting = [job for job in jobs if not job.finished()]
        stack.enter_context(bars())
        _say_what_is_kept(len(jobs) - len(waiting), waiting, root)
        if is_local:
            _in_this_process(waiting, capture)
        elif waiting:
            capture.pack()
            raise_failures(execute(waiting, workers, cluster), len(jobs))
        _check_one_version(jobs)
        return SuiteResult.load(*(job.path for job in jobs))


class _Job(NamedTuple):
    """One run. Its folder has a result file for each learner and request that it has had."""

    capture: Capture
    key: Key
    tasks: list[Task]
    entry: Entry
    seed: int
    out: str

    @property
    def path(self) -> Path:
        request = repr((self.entry, [each.id for each in self.tasks])).encode()
        parts = "result", *self.key, file_hash(request)
        return Path(self.out, "-".join(parts) + ".json")

    def run(self) -> None:
        referee = Referee(self.tasks, self.entry, self.seed)
        title = f"{referee.run.task.name}, seed {self.seed}"
        with task(title) as report, self.capture.loaded() as learner:
            result = SuiteResult(referee.follow(learner, report))
        write_json(self.path, result.to_dict() | {"imports": self.capture.sources.found_late})

    def late_imports(self) -> dict[str, str]:
        """Of a stored run: the hash of each file that it imported and the key does not cover."""
        return dict(json.loads(self.path.read_bytes()).get("imports", {}))

    def finished(self) -> bool:
        try:
            scores = SuiteResult.load(self.path).scores
        except PerishError:  # it is missing or damaged
            return False
        runs = [(score.policy, score.task, score.seed) for score in scores]
        if runs != [(self.entry.policy, each.id, self.seed) for each in self.tasks]:
            return False
        return all(
            Path(file).is_file() and file_hash(Path(file).read_bytes()) == stored
            for file, stored in self.late_imports().items()
        )

    def why_again(self) -> str | None:
        """Why the results in the folder of an unfinished run are not used. None if it has none."""
        stored = [path.stem.split("-")[1:3] for path in Path(self.out).glob("result-*.json")]
        if not stored:
            return None
        if self.capture.doubt is not None:
            return f"the learner may have changed: {self.capture.doubt}"
        if self.path.exists():
            return "a file that it imported has changed, or its result is damaged or another run's"
        if list(self.key) in stored:
            return "the stored result is for other tasks, or for another answer on the model"
        if any(parts[0] == self.key.source for parts in stored):
            return "a value that the learner holds has changed"
        return "the learner's source, or a library that it imports, has changed"

    def receive(self, files: Files) -> None:
        with replacing(self.path) as scratch:
            scratch.write_bytes(files[self.path.name])


def _say_what_is_kept(kept: int, waiting: list[_Job], root: Path) -> None:
    if kept:
        print(f"{kept} finished runs are taken from {root}.", file=sys.stderr)
    for reason, count in Counter(filter(None, map(_Job.why_again, waiting))).items():
        print(f"{count} runs in {root} are trained again, because {reason}.", file=sys.stderr)


def _check_one_version(jobs: list[_Job]) -> None:
    """A file whose name is only computed is read by each worker, which may be after an edit."""
    versions = {each for job in jobs for each in job.late_imports().items()}
    for file, count in Counter(file for file, _ in versions).items():
        if count > 1:
            cause = f"{file} was changed while the runs trained, so they are not of one learner"
            raise PerishError(cause, "run them again")


def _in_this_process(jobs: list[_Job], capture: Capture) -> None:
    with task("Training") as report, capture.taking_turns() if len(jobs) > 1 else nullcontext():
        for number, job in enumerate(jobs, 1):
            job.run()
            report(number / len(jobs))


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
