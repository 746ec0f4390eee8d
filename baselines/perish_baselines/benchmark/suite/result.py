"""`SuiteResult`, and the JSON file that holds it."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from perish_baselines.benchmark import table
from perish_baselines.benchmark.suite import scoreboard
from perish_baselines.benchmark.suite.exports import Curves, curves_of, tidy_table
from perish_baselines.benchmark.suite.scores import Skipped, TaskScore
from perish_baselines.benchmark.suite.standings import Standing, board_of, boards, boards_to_show
from perish_baselines.benchmark.suite.tasks import Tasks, suite_tasks, task_named
from perish_baselines.reporting import WRITERS, Table
from perish_env.errors import PerishError, located
from perish_env.files import read_json, write_json, write_text
from perish_env.model.arrays import Floats

FORMAT = 2
"""Version 2 adds `counted`, `curve`, `training_regret` and `breach` to each row."""
_KIND = "suite"  # the other commands' JSON has a `format` and `results` too


class SuiteResult:
    """Scores on the suite's tasks, from `run_suite` or `score_suite`. Print it for the scoreboard.

    Args:
        scores: one for each entry, task and seed. Each has the fields of a row of the result file,
            such as `policy`, `task`, `seed`, `cost` and `gap_percent`.
        skipped: the `policy`, `task` and `reason` for each that could not be scored.
        versions: of the packages that gave the scores. The default is those installed.

    Raises:
        PerishError: if one run has two different scores, or two scores disagree on an optimum.

    Examples:
        >>> from perish_baselines import SuiteResult, score_suite
        >>> score_suite("regimes", ["tb"]).save("tb.json")
        >>> round(SuiteResult.load("tb.json").scores[0].gap_percent, 2)
        23.35
    """

    def __init__(
        self,
        scores: Iterable[TaskScore],
        skipped: Iterable[Skipped] = (),
        versions: Mapping[str, str] | None = None,
    ) -> None:
        scores = list(scores)
        _check_optima(scores)
        self.scores = _without_repeats(scores)
        scored = {(score.policy, score.task) for score in self.scores}
        unique = dict.fromkeys(skipped)
        self.skipped = [each for each in unique if (each.policy, each.task) not in scored]
        self.versions = table.versions() if versions is None else dict(versions)

    def __repr__(self) -> str:
        return "\n".join(map(WRITERS["text"], self.tables())).rstrip()

    @classmethod
    def load(cls, *paths: str | os.PathLike[str]) -> "SuiteResult":
        """Read result files, and join them. It keeps the versions on which they all agree.

        If they differ in a task's best known cost, it warns, and gaps are taken from the lowest.

        Raises:
            PerishError: if a file is not a result of the suite, is from a later release, or has a
                gap that contradicts its cost.
        """
        if not paths:
            raise PerishError("there is no result file to read", "give the path of one")
        parts = [_read(Path(path)) for path in paths]
        versions = {
            name: version
            for name, version in parts[0].versions.items()
            if all(part.versions.get(name) == version for part in parts)
        }
        scores = [score for part in parts for score in part.scores]
        for id in dict.fromkeys(score.task for score in scores if score.reference == "best-known"):
            first, *others = (score for score in scores if score.task == id)
            if first.reference == "best-known" and not all(map(first.has_reference_of, others)):
                cause = f"these files disagree on the best known cost of {task_named(id).name}"
                warnings.warn(f"{cause}; the scoreboard uses the lowest", stacklevel=2)
        joined = cls(scores, [each for part in parts for each in part.skipped], versions)
        for path, part in zip(paths, parts):
            with located(str(path)):
                for score in part.scores:
                    score.check_gap()
        return joined

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result file, atomically."""
        write_json(path, self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """The content of the result file. Its `summary` is worked out from its `results`."""
        return {
            "format": FORMAT,
            "kind": _KIND,
            "versions": self.versions,
            "summary": [row for board in boards(self.scores) for row in scoreboard.summary(board)],
            "results": [score.model_dump(mode="json") for score in self.scores],
            "skipped": [each.model_dump() for each in self.skipped],
        }

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a tidy CSV file, with a row for each entry, task, seed and point of its curve."""
        write_text(path, WRITERS["csv"](tidy_table(self.scores)))

    def score_arrays(
        self, track: Tasks = "core", *, higher_is_better: bool = False
    ) -> dict[str, Floats]:
        """Each entry's gaps in percent, shape (seeds, tasks), as rliable's aggregates take them.

        Entries that lack a task are left out. The tasks are in the order of `suite_tasks`.

        Args:
            track: as for `suite_tasks`. The tasks of `general` that lie outside the training ranges
                are the track "general-outside".
            higher_is_better: give 100 / (100 + gap) instead, which is the optimum ÷ the cost where
                costs are positive. rliable's profiles and comparisons need such scores.
        """
        standings = self._whole_standings(track)
        gaps = {name: each.run_gaps.T for name, each in standings.items()}  # type: ignore[union-attr]
        return {name: _rising(each) if higher_is_better else each for name, each in gaps.items()}

    def curve_arrays(
        self, track: Tasks = "core", *, higher_is_better: bool = False
    ) -> dict[str, Curves]:
        """Each learner's `steps`, and its `gaps` there, shape (seeds, tasks, len(steps)).

        That is what rliable's curves of sample efficiency take. Where runs yielded at different
        steps, each gap is that of the run's latest policy. The arguments are as for `score_arrays`.
        """
        found = {}
        for name, standing in self._whole_standings(track).items():
            if standing.runs and all(score.curve for scores in standing.runs for score in scores):
                steps, gaps = curves_of(standing.runs)
                found[name] = Curves(steps, _rising(gaps) if higher_is_better else gaps)
        return found

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw each entry's gap against its steps, beside the rules, into a PNG, PDF or SVG file.

        Raises:
            PerishError: if no entry has a budget of steps.
        """
        scoreboard.draw(boards_to_show(self.scores), Path(path))

    def tables(self) -> list[Table]:
        """Not public: the scoreboard, for the commands to lay out."""
        return scoreboard.all_tables(boards_to_show(self.scores), self.skipped)

    def _whole_standings(self, track: Tasks) -> dict[str, Standing]:
        board = next((each for each in boards(self.scores) if each.title == track), None)
        board = board or board_of("", suite_tasks(track), self.scores)
        standings = board.standings
        labels = scoreboard.labels_of([standing.entry for standing in standings])
        whole = {label: each for label, each in zip(labels, standings) if each.iqm is not None}
        if not whole:
            cause = f"no entry has as many seeds on each of these {len(board.tasks)} tasks"
            raise PerishError(cause, "name a track that is whole, or only the tasks that were run")
        return whole


def _rising(gaps: Floats) -> Floats:
    return 100 / (100 + gaps)


def _check_optima(scores: Sequence[TaskScore]) -> None:
    """A task has one optimum, so scores that give it two were not measured on the same task."""
    first_scores: dict[str, TaskScore] = {}
    for score in scores:
        first = first_scores.setdefault(score.task, score)
        if "opt" in (first.reference, score.reference) and not score.has_reference_of(first):
            raise PerishError(
                f"{first.policy} and {score.policy} disagree on the reference of "
                f"{task_named(score.task).name}: {first.reference} {first.reference_cost:,.6g}, "
                f"and {score.reference} {score.reference_cost:,.6g}",
                "score them again with one release",
            )


def _without_repeats(scores: Iterable[TaskScore]) -> list[TaskScore]:
    """Two files may both hold a baseline. A run that counted twice would narrow its interval."""
    by_run: dict[object, TaskScore] = {}
    for score in scores:
        earlier = by_run.setdefault((score.entry, score.task, score.seed), score)
        if not math.isclose(earlier.cost, score.cost, rel_tol=1e-6):
            raise PerishError(
                f"{score.policy} has two scores for seed {score.seed} of "
                f"{task_named(score.task).name}",
                "give each entry a name of its own, and each of its runs a seed of its own",
            )
        if score.reference == "best-known" and score.reference_cost < earlier.reference_cost:
            by_run[score.entry, score.task, score.seed] = score
    return list(by_run.values())


def _read(path: Path) -> SuiteResult:
    fix = "give a file that perish suite wrote as JSON"
    damaged = PerishError(f"{path} is not a result of the suite, or is damaged", fix)
    data = read_json(path, FORMAT, damaged, _KIND)
    try:
        with located(str(path)):
            scores = [TaskScore(**row) for row in data["results"]]
            skipped = [Skipped(**row) for row in data["skipped"]]
            result = SuiteResult(scores, skipped, {**data["versions"]})
    except (KeyError, TypeError):
        raise damaged from None
    if not scores:
        raise PerishError(f"{path} holds no scores", fix)
    return result
