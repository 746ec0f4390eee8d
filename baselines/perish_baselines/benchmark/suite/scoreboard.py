"""A board as tables, as JSON data, and as the picture of gap against steps."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from perish_baselines.benchmark.suite.exports import curves_of
from perish_baselines.benchmark.suite.scores import Entry, Skipped
from perish_baselines.benchmark.suite.standings import (
    BEST_RULE,
    Board,
    Division,
    interquartile_mean,
)
from perish_baselines.benchmark.suite.tasks import task_named
from perish_baselines.reporting import Column, Table
from perish_env import PerishError
from perish_env.errors import argument

_MOST_TASK_COLUMNS = 8  # with more tasks, each gets a row instead
_GAP = ".2f"


def summary(board: Board) -> list[dict[str, Any]]:
    """A row for each entry. What an entry lacks for a score is None."""
    rows = []
    for standing in board.standings:
        mean, low, high = standing.iqm or (None, None, None)
        rows.append(
            {
                "track": board.title,
                **dict(standing.entry),
                "rank": standing.rank,
                "tasks": len(standing.gaps),
                "seeds": standing.seeds,
                "gap_iqm": mean,
                "gap_low": low,
                "gap_high": high,
                "beats_tb": standing.beats_tb,
                "beats_best_rule": standing.beats_best_rule,
                "unranked": standing.unranked,
            }
        )
    return rows


def all_tables(boards: Sequence[Board], skipped: Sequence[Skipped]) -> list[Table]:
    """Each board's tables. The last one also tells of the tasks that were skipped on no board."""
    found = [table for board in boards for table in _tables(board, skipped)]
    shown = {task.id for board in boards for task in board.tasks}
    if found:
        others = _skip_notes([each for each in skipped if each.task not in shown])
        found[-1] = found[-1]._replace(notes=[*found[-1].notes, *others])
    return found


def _tables(board: Board, skipped: Sequence[Skipped]) -> list[Table]:
    """The standings, unless no entry has any, and then the gaps on each task."""
    by_task = _gaps_by_task(board, skipped)
    if all(standing.iqm is None for standing in board.standings):
        return [by_task]
    return [_standings(board), by_task]


def _division(entry: Entry) -> str:
    if entry.sees_hidden:
        return "sees all"
    return {False: "env only", True: "model", None: "not stated"}[entry.used_model]


def _standings(board: Board) -> Table:
    rows = []
    for standing, row in zip(board.standings, summary(board)):
        row["used"] = _division(standing.entry)
        if standing.entry.steps is not None:
            row["count"] = "counted" if standing.entry.counted else "stated"
        if row["gap_low"] is not None:
            row["interval"] = f"{row['gap_low']:{_GAP}} to {row['gap_high']:{_GAP}}"
        row["group"] = Division.of(standing.entry)
        row["best"] = ["policy", "gap_iqm"] if standing.rank == 1 else []
        if standing.iqm is not None:
            rows.append(row)
    columns = [
        Column("used", "Used"),
        Column("steps", "Steps", ",d"),
        Column("count", "Count"),
        Column("rank", "Rank", "d"),
        Column("policy", "Policy"),
        Column("seeds", "Seeds", "d"),
        Column("gap_iqm", "IQM gap %", _GAP),
        Column("interval", "95% interval"),
        Column("beats_tb", "Beats TB", ".0%"),
    ]
    if any(row["beats_best_rule"] is not None for row in rows):
        columns.append(Column("beats_best_rule", "Beats best rule", ".0%"))
    if not board.is_a_track:
        columns = [column for column in columns if column.key != "rank"]
        return Table(f"{board.title}: standings", columns, rows)
    return Table(f"{board.title}: standings over {len(board.tasks)} tasks", columns, rows)


def _gaps_by_task(board: Board, skipped: Sequence[Skipped]) -> Table:
    title = f"{board.title}: gap % on each task, as a mean over seeds"
    names = list(board.references)
    labels = labels_of([standing.entry for standing in board.standings])
    rows: list[dict[str, object]]
    if len(names) <= _MOST_TASK_COLUMNS:
        columns = [Column("policy", "Policy"), *(Column(name, name, _GAP) for name in names)]
        rows = [
            {"policy": label, "group": Division.of(each.entry), **each.gaps}
            for label, each in zip(labels, board.standings)
        ]
    else:
        columns = [Column("task", "Task")]
        columns += [Column(str(number), label, _GAP) for number, label in enumerate(labels)]
        rows = [{"task": name} for name in names]
        for number, standing in enumerate(board.standings):
            for name, row in zip(names, rows):
                row[str(number)] = standing.gaps.get(name)
    return Table(title, columns, rows, _notes(board, labels, skipped))


def labels_of(entries: list[Entry]) -> list[str]:
    """Each entry's name, with as much more as tells it from the others."""
    labels = [f"{each.policy} ({each.steps:,})" if each.steps else each.policy for each in entries]
    labels = [
        f"{label}, {_division(entry)}" if labels.count(label) > 1 or entry.sees_hidden else label
        for label, entry in zip(labels, entries)
    ]
    return [
        f"{label}, stated" if labels.count(label) > 1 and not entry.counted else label
        for label, entry in zip(labels, entries)
    ]


def _notes(board: Board, labels: list[str], skipped: Sequence[Skipped]) -> list[str]:
    notes = []
    for name, score in board.references.items():
        if score.reference == "best-known":
            note = f"Gaps on {name} are to the best known cost, {score.reference_cost:,.1f}."
            if score.lower_bound is not None:
                note += f" The optimum is at least {score.lower_bound:,.1f}."
            if name in board.outdated:
                note += " Some scores came with a higher one, and are measured again from this."
            notes.append(note)
    unranked = defaultdict(list)  # the labels, by the reason
    for label, standing in zip(labels, board.standings):
        if standing.unranked is not None:
            unranked[standing.unranked].append(label)
        if standing.entry == BEST_RULE and standing.runs is not None:
            winners = dict.fromkeys(scores[0].policy for scores in standing.runs)
            notes.append(
                f"Each of these rules is the best here on some task: {', '.join(winners)}."
            )
    if not board.is_a_track:
        notes.append("Only a whole track has ranks.")
    notes += [f"Not ranked: {', '.join(names)}, because {why}." for why, names in unranked.items()]
    ids = {task.id for task in board.tasks}
    return notes + _skip_notes([each for each in skipped if each.task in ids])


def _skip_notes(skipped: Sequence[Skipped]) -> list[str]:
    """A line for each policy, with its first reason."""
    by_policy = defaultdict(list)
    for each in skipped:
        by_policy[each.policy].append(each)
    notes = []
    for policy, refusals in by_policy.items():
        first = refusals[0]
        more = f" and {len(refusals) - 1} more" if len(refusals) > 1 else ""
        notes.append(f"Skipped {policy} on {task_named(first.task).name}{more}: {first.reason}.")
    return notes


def draw(boards: Sequence[Board], path: Path) -> None:
    """Save a panel for each board on which an entry with a budget of steps has every task."""
    from perish_baselines.reporting import budgets, pictures  # these load matplotlib

    panels = []
    for board in boards:
        curves = defaultdict(list)
        levels = {"TB": board.tb_iqm}
        for standing in board.standings:
            entry = standing.entry
            if standing.iqm is None or standing.runs is None:
                if entry.steps and len(standing.gaps) == len(board.tasks):
                    cause = "it has more seeds on some tasks than on others"
                    warnings.warn(f"{entry.policy} is not drawn: {cause}", stacklevel=3)
                continue
            name = (
                entry.policy
                if entry.used_model is False
                else f"{entry.policy} ({_division(entry)})"
            )
            estimates = {entry.steps: standing.iqm} if entry.steps else {}
            if entry == BEST_RULE:
                levels[entry.policy] = standing.iqm.mean
            elif all(len(score.curve) > 1 for scores in standing.runs for score in scores):
                name = f"{name}, budget {entry.steps:,}"
                steps, gaps = curves_of(standing.runs)
                estimates = {n: interquartile_mean(at_n) for n, at_n in zip(steps, gaps.T) if n}
            for steps_used, (mean, low, high) in estimates.items():
                ends = (mean if end is None else end for end in (low, high))
                curves[name].append(budgets.Point(steps_used, mean, *ends))
        if curves:
            panels.append(budgets.Panel(board.title, curves, levels))  # type: ignore[arg-type]
    if not panels:
        raise PerishError(
            "no entry has a budget of steps and as many seeds on each task, so there is no curve",
            f"score your agents with {argument('steps')}",
        )
    pictures.save(budgets.gap_against_steps(panels), path)
