"""The runs that make up a sweep, or an entry of the suite."""

import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from perish_baselines.benchmark.workers import Files
from perish_env.errors import PerishError, argument
from perish_env.files import replacing
from perish_env.model import Model
from perish_env.scenarios import problem_from
from perish_train.learners.recipes import SUITE_RECIPES, Sb3Settings, settings_for
from perish_train.runs import folder, suite_run
from perish_train.runs.run import identity, settings_in, train_recipe


class Job(NamedTuple):
    """One run, as plain data that can be sent to another process or machine."""

    algorithm: str
    scenario: str  # the name that the summary shows
    seed: int
    fields: dict[str, Any]  # every field of the problem, so that none is derived again
    changes: dict[str, object]  # to the algorithm's recipe
    out: str

    def run(self) -> None:
        """Train into `out`, resuming if the run has begun there."""
        problem = problem_from(self.fields)
        settings = settings_in(Path(self.out), self.algorithm, self.changes, problem)
        train_recipe(self.algorithm, problem, settings, self.seed, Path(self.out), overwrite=False)

    def finished(self) -> bool:
        """Whether `out` holds this run, finished. Anything else that is in the way is refused."""
        problem = problem_from(self.fields)
        with _without_overwriting():
            settings = settings_in(Path(self.out), self.algorithm, self.changes, problem)
            return _is_finished(self.out, identity(self.algorithm, problem, settings, self.seed))

    def receive(self, files: Files) -> None:
        _unpack(files, Path(self.out))


class SuiteJob(NamedTuple):
    """As `Job`, for a run of the suite."""

    algorithm: str
    env: str  # the Gymnasium id that it trains on
    seed: int
    changes: dict[str, object]  # to the suite's recipe; `steps` is the budget
    out: str

    @property
    def settings(self) -> Sb3Settings:
        settings = settings_for(self.algorithm, self.changes, recipes=SUITE_RECIPES)
        assert isinstance(settings, Sb3Settings)
        return settings

    def run(self) -> None:
        """Train into `out` and score, resuming if the run has begun there."""
        suite_run.train_and_score(
            self.algorithm, self.env, self.settings, self.seed, Path(self.out)
        )

    def finished(self) -> bool:
        """As for `Job`."""
        wanted = suite_run.task_identity(self.algorithm, self.env, self.settings, self.seed)
        with _without_overwriting():
            return _is_finished(self.out, wanted)

    def receive(self, files: Files) -> None:
        _unpack(files, Path(self.out))


def _unpack(files: Files, out: Path) -> None:
    """The run is marked as begun first and as finished last, so a cut-off copy is made again."""
    finished = json.loads(files[folder.RECORD])
    with folder.locked(out):
        folder.write_record(out, finished | {"curve": [], "result": None})
        folder.clear(out)
        for name, content in files.items():
            if name != folder.RECORD:
                with replacing(out / name) as scratch:
                    scratch.write_bytes(content)
        folder.write_record(out, finished)


def _is_finished(out: str, wanted: folder.Identity) -> bool:
    record = folder.earlier_record(Path(out), wanted)
    return record is not None and bool(record["result"])


@contextmanager
def _without_overwriting() -> Iterator[None]:
    """The usual fix for a folder that is in the way is to overwrite it, which no sweep does."""
    try:
        yield
    except folder.UnusableFolder as error:
        raise folder.UnusableFolder(error.cause, f"choose another {argument('out')}") from None


def run_folder(root: Path, scenario: str, algorithm: str, seed: int) -> Path:
    """`root/SCENARIO/ALGORITHM/seed-N`, with the scenario's name or path as one safe name."""
    name = re.sub(r"\.(toml|json)$", "", scenario)
    safe_name = re.sub(r"[^\w.-]+", "-", name).strip("-.")
    return root / safe_name / algorithm / f"seed-{seed}"


def plan(
    algorithms: Sequence[str],
    problems: Mapping[str, Model],
    seeds: Sequence[int],
    changes: dict[str, object],
    root: Path,
) -> list[Job]:
    """A job for each problem, algorithm and seed."""
    jobs = []
    for scenario, algorithm, seed in itertools.product(problems, algorithms, seeds):
        out = run_folder(root, scenario, algorithm, seed)
        jobs.append(Job(algorithm, scenario, seed, problems[scenario].to_dict(), changes, str(out)))
    if len({job.out for job in jobs}) < len(jobs):
        fix = "give each scenario, algorithm and seed once"
        raise PerishError("two runs would share a folder", fix)
    return jobs
