"""The runs that make up a sweep."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from perish_env.errors import PerishError, argument
from perish_env.model import Model
from perish_env.scenarios import problem_from
from perish_train import folder
from perish_train.recipes import settings_for
from perish_train.run import identity, train_recipe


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
        settings = settings_for(self.algorithm, self.changes, problem)
        train_recipe(self.algorithm, problem, settings, self.seed, Path(self.out), overwrite=False)

    def finished(self) -> bool:
        """Whether `out` holds this run, finished. Anything else that is in the way is refused."""
        problem = problem_from(self.fields)
        settings = settings_for(self.algorithm, self.changes, problem)
        wanted = identity(self.algorithm, problem, settings, self.seed)
        try:
            record = folder.earlier_record(Path(self.out), wanted)
        except folder.UnusableFolder as error:  # its fix is to overwrite, which no sweep does
            raise folder.UnusableFolder(error.cause, f"choose another {argument('out')}") from None
        return record is not None and bool(record["result"])


class Outcome(NamedTuple):
    """How a job ended."""

    job: Job
    error: BaseException | None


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
