"""An entry's result over a track: the interquartile mean gap, with a bootstrap interval.

The method is that of Agarwal et al. (2021), as in rliable. All the runs on all the tasks are
pooled, and the middle half is averaged. The interval comes from resampling the seeds of each task
apart, so it shows the noise of training on these tasks, and says nothing of other tasks.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import trim_mean

from perish_baselines.benchmark.built_in import BUILT_IN
from perish_baselines.benchmark.suite.rules import breach_by_seeds
from perish_baselines.benchmark.suite.scores import Entry, TaskScore
from perish_env.model.arrays import Floats
from perish_env.tasks import TASKS, Task

_RESAMPLES = 10_000
_MOST_NAMED = 3  # tasks, in the title of a board
_TIE = 1e-6  # percentage points
BEST_RULE = Entry(policy="best rule for each task", used_model=True)
"""The line of a board that takes, on each task, the best of the classical rules that it has."""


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
        runs: its scores by task and seed. None unless it has as many runs on every task.
        run_gaps: their gaps, shape (tasks, seeds). None likewise, as are the next three.
        iqm: the interquartile mean gap.
        beats_tb, beats_best_rule: the share of the tasks on which its mean gap is below theirs.
        unranked: why it has no rank, or None.
        rank: from 1, among the entries of its `Division`.
    """

    entry: Entry
    gaps: dict[str, float]
    seeds: int
    runs: list[list[TaskScore]] | None = None
    run_gaps: Floats | None = None
    iqm: Estimate | None = None
    beats_tb: float | None = None
    beats_best_rule: float | None = None
    unranked: str | None = None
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
        outdated: the tasks on which some score was measured from a higher best known cost.
        is_a_track: whether it has all the tasks of its track. Only then are entries ranked.
    """

    title: str
    tasks: list[Task]
    standings: list[Standing]
    tb_iqm: float | None
    references: dict[str, TaskScore]
    outdated: set[str]
    is_a_track: bool = True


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
    return trim_mean(runs, 0.25, axis=-1)


def boards(scores: Sequence[TaskScore]) -> list[Board]:
    """A board for each track that has any score, over all the tasks of that track."""
    tasks_by_title = defaultdict(list)
    for task in TASKS:
        tasks_by_title[f"{task.track}-outside" if task.is_outside else task.track].append(task)
    found = [board_of(title, tasks, scores) for title, tasks in tasks_by_title.items()]
    return [board for board in found if board.standings]


def boards_to_show(scores: Sequence[TaskScore]) -> list[Board]:
    """For each track, a board over the tasks that have any score.

    A learner that has only some of those gets a board over its own tasks too, which it shares with
    every entry that has them all.
    """
    shown = []
    for whole in boards(scores):
        scored = tuple(whole.references)
        learners = [each for each in whole.standings if each.entry.steps is not None]
        for names in dict.fromkeys([scored, *(tuple(each.gaps) for each in learners)]):
            if len(names) == len(whole.tasks):
                shown.append(whole)
                continue
            listed = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} tasks"
            tasks = [task for task in whole.tasks if task.name in names]
            board = board_of(f"{whole.title} ({listed})", tasks, scores)
            standings = [
                each._replace(rank=None)
                for each in board.standings
                if names == scored or len(each.gaps) == len(names)
            ]
            shown.append(board._replace(standings=standings, is_a_track=False))
    return shown


def board_of(title: str, tasks: list[Task], scores: Sequence[TaskScore]) -> Board:
    """The standings on these tasks, of one track."""
    references = {}
    outdated = set()
    runs: dict[Entry, dict[str, list[TaskScore]]] = defaultdict(lambda: defaultdict(list))
    for task in tasks:
        of_task = sorted((each for each in scores if each.task == task.id), key=lambda s: s.seed)
        if of_task:
            references[task.name] = min(of_task, key=lambda score: score.reference_cost)
        for score in of_task:
            runs[score.entry][task.name].append(score)
            if not score.has_reference_of(references[task.name]):
                outdated.add(task.name)

    best_rules = _best_rules(runs, references)
    best_gaps = None
    if len(best_rules) == len(tasks):
        runs[BEST_RULE] = {name: [score] for name, score in best_rules.items()}
        best_gaps = np.array([_gap(best_rules[name], references[name]) for name in references])
    tb_gaps = np.array([reference.tb_gap_percent for reference in references.values()])
    is_whole = len(references) == len(tasks)
    tb_iqm = interquartile_mean(tb_gaps[:, None]).mean if is_whole else None

    standings = []
    for entry, by_task in runs.items():
        standing = _standing(entry, by_task, tasks, references)
        if standing.run_gaps is not None:
            means = standing.run_gaps.mean(axis=1)
            beats_best_rule = None if best_gaps is None else _share_below(means, best_gaps)
            standing = standing._replace(
                beats_tb=_share_below(means, tb_gaps), beats_best_rule=beats_best_rule
            )
        standings.append(standing)
    return Board(title, tasks, _ranked(standings), tb_iqm, references, outdated)


def _best_rules(
    runs: dict[Entry, dict[str, list[TaskScore]]], references: dict[str, TaskScore]
) -> dict[str, TaskScore]:
    """The best classical rule's score on each task. It is empty unless there are several rules."""
    rules = [
        by_task
        for entry, by_task in runs.items()
        if entry.policy in BUILT_IN and BUILT_IN[entry.policy].is_classical
        if entry == BEST_RULE.replace(policy=entry.policy)
    ]
    best = {}
    for name, reference in references.items() if len(rules) > 1 else ():
        if scores := [score for by_task in rules for score in by_task.get(name, ())]:
            best[name] = min(scores, key=partial(_gap, reference=reference))
    return best


def _share_below(gaps: Floats, others: Floats) -> float:
    return float(np.mean(gaps < others - _TIE))


def _gap(score: TaskScore, reference: TaskScore) -> float:
    """A later release may know a lower cost. All the rows of one board use the lowest."""
    if score.reference == "opt":
        return score.gap_percent
    return 100 * (score.cost - reference.reference_cost) / abs(reference.reference_cost)


def _standing(
    entry: Entry,
    by_task: dict[str, list[TaskScore]],
    tasks: list[Task],
    references: dict[str, TaskScore],
) -> Standing:
    gaps = {name: [_gap(each, references[name]) for each in by_task[name]] for name in by_task}
    means = {name: float(np.mean(of_task)) for name, of_task in gaps.items()}
    seeds = {len(of_task) for of_task in gaps.values()}
    breaches = (score.breach for of_task in by_task.values() for score in of_task)
    breach = next(filter(None, breaches), None)
    if len(by_task) < len(tasks) or len(seeds) > 1:
        lack = f"it does not have as many seeds on each of the {len(tasks)} tasks"
        return Standing(entry, means, min(seeds), unranked=breach or lack)
    run_gaps = np.array(list(gaps.values()))
    return Standing(
        entry,
        means,
        min(seeds),
        runs=list(by_task.values()),
        run_gaps=run_gaps,
        iqm=interquartile_mean(run_gaps),
        unranked=breach or breach_by_seeds(entry, tasks[0].track, min(seeds)),
    )


def _ranked(standings: Iterable[Standing]) -> list[Standing]:
    """In order of division and then of score, with the unranked last. Equal scores share a rank."""

    def place(standing: Standing) -> tuple[Division, bool, float]:
        mean = np.inf if standing.iqm is None else standing.iqm.mean
        return Division.of(standing.entry), standing.unranked is not None, mean

    def competes(standing: Standing) -> bool:
        return standing.unranked is None and standing.entry != BEST_RULE

    ordered = sorted(standings, key=place)
    rivals = [place(standing) for standing in ordered if competes(standing)]
    ranked = []
    for standing in ordered:
        division, _, mean = place(standing)
        better = sum(other == division and theirs < mean - _TIE for other, _, theirs in rivals)
        ranked.append(standing._replace(rank=better + 1) if competes(standing) else standing)
    return ranked
