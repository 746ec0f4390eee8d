"""A board as tables, as JSON data, and as the picture of gap against steps."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from perish_baselines.benchmark.suite.scores import Entry, Skipped
from perish_baselines.benchmark.suite.standings import Board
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
        if row["gap_low"] is not None:
            row["interval"] = f"{row['gap_low']:{_GAP}} to {row['gap_high']:{_GAP}}"
        if standing.iqm is not None:
            rows.append(row)
    columns = [
        Column("used", "Used"),
        Column("steps", "Steps", ",d"),
        Column("rank", "Rank", "d"),
        Column("policy", "Policy"),
        Column("seeds", "Seeds", "d"),
        Column("gap_iqm", "IQM gap %", _GAP),
        Column("interval", "95% interval"),
        Column("beats_tb", "Beats TB", ".0%"),
    ]
    return Table(f"{board.title}: standings over {len(board.tasks)} tasks", columns, rows)


def _gaps_by_task(board: Board, skipped: Sequence[Skipped]) -> Table:
    title = f"{board.title}: gap % on each task, as a mean over seeds"
    names = list(board.references)
    labels = _labels([standing.entry for standing in board.standings])
    rows: list[dict[str, object]]
    if len(names) <= _MOST_TASK_COLUMNS:
        columns = [Column("policy", "Policy"), *(Column(name, name, _GAP) for name in names)]
        rows = [{"policy": label, **each.gaps} for label, each in zip(labels, board.standings)]
    else:
        columns = [Column("task", "Task")]
        columns += [Column(str(number), label, _GAP) for number, label in enumerate(labels)]
        rows = [{"task": name} for name in names]
        for number, standing in enumerate(board.standings):
            for name, row in zip(names, rows):
                row[str(number)] = standing.gaps.get(name)
    return Table(title, columns, rows, _notes(board, labels, skipped))


def _labels(entries: list[Entry]) -> list[str]:
    """Each entry's name, with as much more as tells it from the others."""
    labels = [f"{each.policy} ({each.steps:,})" if each.steps else each.policy for each in entries]
    return [
        f"{label}, {_division(entry)}" if labels.count(label) > 1 or entry.sees_hidden else label
        for label, entry in zip(labels, entries)
    ]


def _notes(board: Board, labels: list[str], skipped: Sequence[Skipped]) -> list[str]:
    notes = []
    for name, score in board.references.items():
        if score.reference == "best-known":
            note = f"Gaps on {name} are to the best known cost, {score.reference_cost:,.1f}."
            if score.lower_bound is not None:
                note += f" The optimum is at least {score.lower_bound:,.1f}."
            notes.append(note)
    unranked = [label for label, each in zip(labels, board.standings) if each.rank is None]
    if unranked:
        notes.append(
            f"Not ranked, for want of as many seeds on each of the track's {len(board.tasks)} "
            f"tasks: {'; '.join(unranked)}."
        )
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
    """Save a panel for each board that has a ranked entry with a budget of steps."""
    from perish_baselines.reporting import budgets, pictures  # these load matplotlib

    panels = []
    for board in boards:
        curves = defaultdict(list)
        for standing in board.standings:
            entry, iqm = standing.entry, standing.iqm
            if entry.steps is not None and iqm is not None:
                name = f"{entry.policy} ({_division(entry)})"
                low, high = (iqm.mean if end is None else end for end in (iqm.low, iqm.high))
                curves[name].append(budgets.Point(entry.steps, iqm.mean, low, high))
        if curves and board.tb_iqm is not None:
            panels.append(budgets.Panel(board.title, curves, board.tb_iqm))
    if not panels:
        raise PerishError(
            "no entry has both a budget of steps and every task of a track, so there is no curve",
            f"score your agents with {argument('steps')}",
        )
    pictures.save(budgets.gap_against_steps(panels), path)
