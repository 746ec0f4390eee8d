"""Scores and curves for other tools: as the arrays that rliable takes, and as one tidy table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from perish_baselines.benchmark.suite.scores import Entry, TaskScore
from perish_baselines.reporting import Column, Table
from perish_env.model.arrays import Floats, Ints

_MOST_POINTS = 40


class Curves(NamedTuple):
    """The gaps of an entry's runs while they learnt, in percent."""

    steps: Ints  # (points,), rising
    gaps: Floats  # (seeds, tasks, points): of each run's latest policy at so many steps


def curves_of(runs: Sequence[Sequence[TaskScore]]) -> Curves:
    """The curves of scores by task and seed, from the step at which every run has a policy."""
    curves = [[score.curve for score in by_seed] for by_seed in runs]
    every = [curve for by_seed in curves for curve in by_seed]
    first = max(curve[0].steps for curve in every)
    steps = np.unique([point.steps for curve in every for point in curve if point.steps >= first])
    if len(steps) > _MOST_POINTS:
        steps = np.unique(np.geomspace(max(first, 1), steps[-1], _MOST_POINTS).round().astype(int))
    gaps = np.empty((len(curves[0]), len(curves), len(steps)))
    for task, by_seed in enumerate(curves):
        for seed, curve in enumerate(by_seed):
            latest = np.searchsorted([point.steps for point in curve], steps, side="right") - 1
            gaps[seed, task] = [curve[number].gap_percent for number in latest]
    return Curves(steps, gaps)


def tidy_table(scores: Sequence[TaskScore]) -> Table:
    """A row for each point of each curve. A score without a curve is one point, at its budget."""
    rows = []
    for score in scores:
        run = {**dict(score.entry), "task": score.task, "seed": score.seed}
        run["budget"] = run.pop("steps")
        run["whole_regret"] = score.training_regret  # a run may go on after its last policy
        points = [dict(point) for point in score.curve]
        last = {name: getattr(score, name) for name in ("steps", "gap_percent", "gap_stderr")}
        rows += [run | point | {"is_last": False} for point in points[:-1]]
        rows.append(run | (points[-1] if points else last) | {"is_last": True})
    keys = [name.replace("steps", "budget") for name in Entry.model_fields]
    keys += [
        "task",
        "seed",
        "steps",
        "gap_percent",
        "gap_stderr",
        "training_regret",
        "whole_regret",
        "is_last",
    ]
    return Table("", [Column(key, key) for key in keys], rows)
