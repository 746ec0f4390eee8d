"""An entry's result over a track: the interquartile mean gap, with a bootstrap interval.

The method is that of Agarwal et al. (2021). All the runs on all the tasks are pooled, and the
middle half is averaged. The interval comes from resampling the seeds of each task apart, so it
shows the noise of training on these tasks, and says nothing of other tasks.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from perish_baselines.benchmark.suite.scores import Entry, TaskScore
from perish_env.model.arrays import Floats
from perish_env.tasks import TASKS, Task

_RESAMPLES = 10_000
_TIE = 1e-6  # percentage points


class Estimate(NamedTuple):
    """A mean, with the ends of its 95% interval. One seed gives no interval."""

    mean: float
    low: float | None = None
    high: float | None = None


class Standing(NamedTuple):
    """One line of a scoreboard.

    Attributes:
        entry: whose it is.
        gaps: the mean gap over the seeds, in percent, by the name of each task that it has.
        seeds: the fewest runs that it has on any of those tasks.
        iqm: the interquartile mean gap. None unless it has as many runs on every task.
        beats_tb: the share of the tasks on which its mean gap is below TB's. None likewise.
        rank: from 1, among the entries of its `Division`. None likewise.
    """

    entry: Entry
    gaps: dict[str, float]
    seeds: int
    iqm: Estimate | None = None
    beats_tb: float | None = None
    rank: int | None = None


class Division(NamedTuple):
    """Entries are ranked only against those that had the same means."""

    sees_hidden: bool
    used_model: int  # 0 for no, 1 for yes and 2 if it is not stated
    steps: float  # infinite if there is no budget

    @classmethod
    def of(cls, entry: Entry) -> "Division":
        used_model = 2 if entry.used_model is None else int(entry.used_model)
        return cls(entry.sees_hidden, used_model, entry.steps or np.inf)


class Board(NamedTuple):
    """The standings on one set of tasks, division by division.

    Attributes:
        title: the track's name. The tasks outside the training ranges have a board of their own.
        tb_iqm: TB's interquartile mean gap, or None unless every task has a score.
        references: a score on each task that has any, by name, for the task's reference costs.
    """

    title: str
    tasks: list[Task]
    standings: list[Standing]
    tb_iqm: float | None
    references: dict[str, TaskScore]


def interquartile_mean(gaps: Floats) -> Estimate:
    """Of gaps with shape (tasks, seeds), with a stratified percentile bootstrap interval."""
    tasks, seeds = gaps.shape
    mean = float(_middle_half(gaps.ravel()))
    if seeds == 1:
        return Estimate(mean)
    chosen = np.random.default_rng(0).integers(seeds, size=(_RESAMPLES, tasks, seeds))
    resampled = gaps[np.arange(tasks)[:, None], chosen].reshape(_RESAMPLES, -1)
    low, high = np.percentile(_middle_half(resampled), [2.5, 97.5]).tolist()
    return Estimate(mean, low, high)


def _middle_half(runs: Floats) -> Floats:
    """The mean of the middle half, along the last axis.

    A run that straddles a quartile counts in part. Cutting whole runs only would cut none of a
    rule's three, and two from each end of a learner's nine, so their scores would not compare.
    """
    count = runs.shape[-1]
    edges = np.clip(np.arange(count + 1) / count, 0.25, 0.75)
    return np.sort(runs, axis=-1) @ (2 * np.diff(edges))


def boards(scores: Sequence[TaskScore]) -> list[Board]:
    """A board for each track that has any score."""
    tasks_by_title = defaultdict(list)
    for task in TASKS:
        tasks_by_title[f"{task.track}-outside" if task.is_outside else task.track].append(task)
    found = [_board(title, tasks, scores) for title, tasks in tasks_by_title.items()]
    return [board for board in found if board.standings]


def _board(title: str, tasks: list[Task], scores: Sequence[TaskScore]) -> Board:
    references = {}
    gaps: dict[Entry, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for task in tasks:
        of_task = sorted((each for each in scores if each.task == task.id), key=lambda s: s.seed)
        if of_task:
            references[task.name] = min(of_task, key=lambda score: score.reference_cost)
        for score in of_task:
            gaps[score.entry][task.name].append(_gap(score, references[task.name]))

    tb_gaps = np.array([reference.tb_gap_percent for reference in references.values()])
    is_whole = len(references) == len(tasks)
    tb_iqm = interquartile_mean(tb_gaps[:, None]).mean if is_whole else None
    standings = [_standing(entry, by_task, len(tasks), tb_gaps) for entry, by_task in gaps.items()]
    return Board(title, tasks, _ranked(standings), tb_iqm, references)


def _gap(score: TaskScore, reference: TaskScore) -> float:
    """A later release may know a lower cost. All the rows of one board use the lowest."""
    if score.reference == "opt":
        return score.gap_percent
    return 100 * (score.cost - reference.reference_cost) / abs(reference.reference_cost)


def _standing(
    entry: Entry, by_task: dict[str, list[float]], tasks: int, tb_gaps: Floats
) -> Standing:
    means = {name: float(np.mean(gaps)) for name, gaps in by_task.items()}
    seeds = {len(gaps) for gaps in by_task.values()}
    if len(by_task) < tasks or len(seeds) > 1:
        return Standing(entry, means, min(seeds))
    gaps = np.array(list(by_task.values()))
    beats_tb = float(np.mean(gaps.mean(axis=1) < tb_gaps - _TIE))
    return Standing(entry, means, min(seeds), interquartile_mean(gaps), beats_tb)


def _ranked(standings: Iterable[Standing]) -> list[Standing]:
    """In order of division and then of score. Equal scores share a rank."""

    def place(standing: Standing) -> tuple[Division, float]:
        return Division.of(standing.entry), np.inf if standing.iqm is None else standing.iqm.mean

    ordered = sorted(standings, key=place)
    places = [place(standing) for standing in ordered]
    ranked = []
    for standing, (division, mean) in zip(ordered, places):
        better = sum(other == division and theirs < mean - _TIE for other, theirs in places)
        ranked.append(standing if standing.iqm is None else standing._replace(rank=better + 1))
    return ranked
