"""`SuiteResult`, and the JSON file that holds it."""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from perish_baselines.benchmark import table
from perish_baselines.benchmark.suite import scoreboard
from perish_baselines.benchmark.suite.scores import Skipped, TaskScore
from perish_baselines.benchmark.suite.standings import boards
from perish_baselines.benchmark.suite.tasks import task_named
from perish_baselines.reporting import WRITERS, Table
from perish_env.errors import PerishError, located
from perish_env.files import read_json, write_json

FORMAT = 1
_KIND = "suite"  # the other commands' JSON has a `format` and `results` too


class SuiteResult:
    """Scores on the suite's tasks, as `score_suite` returns them. Print it for the scoreboard.

    Args:
        scores: one for each entry, task and seed. Each has the fields of a row of the result file,
            such as `policy`, `task`, `seed`, `cost` and `gap_percent`.
        skipped: the `policy`, `task` and `reason` for each that could not be scored.
        versions: of the packages that gave the scores. The default is those installed.

    Raises:
        PerishError: if one run has two different scores.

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

        Raises:
            PerishError: if a file is not a result of the suite, or is from a later release.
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
        return cls(scores, [each for part in parts for each in part.skipped], versions)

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
            "results": [score.model_dump() for score in self.scores],
            "skipped": [each.model_dump() for each in self.skipped],
        }

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw each entry's gap against its steps, with TB's line, into a PNG, PDF or SVG file.

        Raises:
            PerishError: if no entry has both a budget of steps and every task of a track.
        """
        scoreboard.draw(boards(self.scores), Path(path))

    def tables(self) -> list[Table]:
        """Not public: the scoreboard, for the commands to lay out."""
        return scoreboard.all_tables(boards(self.scores), self.skipped)


def _without_repeats(scores: Iterable[TaskScore]) -> list[TaskScore]:
    """Two files may both hold a baseline. A run that counted twice would narrow its interval."""
    by_run: dict[object, TaskScore] = {}
    for score in scores:
        earlier = by_run.setdefault((score.entry, score.task, score.seed), score)
        if not math.isclose(earlier.cost, score.cost, rel_tol=1e-6):
            raise PerishError(
                f"{score.policy} has two scores for seed {score.seed} of "
                f"{task_named(score.task).name}",
                "give each entry a name of its own, or score all its seeds together",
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
