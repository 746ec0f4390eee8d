"""Dated rows that total other rows. They show in their arithmetic, whatever they are called.

Rows are put in groups, by a label or by their place in their day. A group is a total if, day after
day, it equals the sum of the others, or if each of its rows sums the days before it.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from perish_baselines.history.reading.dates.languages import words_of
from perish_baselines.history.reading.dates.stamps import split_times
from perish_baselines.history.reading.rows.selection import Rows
from perish_baselines.history.reading.rows.summaries import sum_their_runs
from perish_baselines.history.reading.table.sheet import distinct
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Floats, Ints

_MOST_GROUPS = 300  # the smaller ones are added together, since a total is large
_MOST_SUMS = 3_000_000
_FEWEST_DAYS = 5  # on which a sum must hold, and with three values, to be more than chance
_MOST_DAYS = 0.8  # a sum that holds on this share of them may be a total with mistakes
_ROUNDING = 0.11  # the error in a sum of fractions, each of which may have been rounded


class _Grouping(NamedTuple):
    groups: Ints  # (rows,)
    are_alike: bool  # as "Till 1" and "Till 2" are, so that neither is the other's total


class _Total(NamedTuple):
    group: int
    is_certain: bool


def skip_totals(rows: Rows, choice: str | None) -> None:
    """Skip the totals. `choice` is "keep" or "drop", and without it a doubt is refused."""
    if choice == "keep" or rows.demand_column is None or not (rows.days > 0).any():
        return
    found = np.zeros(len(rows.days), bool)
    for groups, are_alike in _groupings(rows):
        live = np.flatnonzero((rows.days > 0) & ~found)
        amounts = rows.amounts()[live]
        totals = _daily_totals(rows.days[live], groups[live], amounts, are_alike)
        for total in totals or _running_totals(groups[live], amounts):
            marked = live[groups[live] == total.group]
            if not total.is_certain and choice is None:
                raise _doubt(rows, marked[0])
            found[marked] = True
    rows.skip(found, "totals of other rows")


def skip_worded_totals(rows: Rows) -> None:
    """Skip rows such as "2024-01-08 Total" among bare dates, if each sums the rows beside it."""
    column = rows.date_column
    if column is None or rows.demand_column is None or len(column.texts) > 100_000:
        return
    stamps = split_times(column.texts)
    codes, phrases = distinct([" ".join(words_of(text)) for text in stamps.dates])
    if len(phrases) < 2 or "" not in phrases:
        return
    dated = rows.days > 0
    worded = dated & column.rows_with(codes[stamps.codes] != phrases.index(""))
    amounts = np.where(dated, rows.amounts(), 0)
    cover_the_others = amounts[worded].sum() >= 0.9 * amounts[~worded].sum() > 0
    if cover_the_others and (sum_their_runs(amounts, worded) == worded).all():
        rows.skip(worded, "totals of other rows")


def _groupings(rows: Rows) -> Iterator[_Grouping]:
    for column in rows.labels:
        if len(column.texts) > 1:
            forms = {re.sub(r"\d+", "0", text) for text in column.texts[:20]}
            yield _Grouping(column.codes, are_alike=len(forms) == 1)
    starts_a_day = np.diff(rows.days, prepend=0) != 0
    ends_a_day = np.diff(rows.days, append=0) != 0
    ends_the_table = np.arange(len(rows.days)) == np.flatnonzero(rows.days > 0)[-1]
    for marked in (ends_a_day & ~starts_a_day, starts_a_day & ~ends_a_day, ends_the_table):
        yield _Grouping(marked.astype(int), are_alike=True)


def _daily_totals(days: Ints, groups: Ints, amounts: Floats, are_alike: bool) -> list[_Total]:
    """The groups that, day after day, equal the sum of all others or of some beside them."""
    is_present = np.bincount(days - days.min()) > 0
    day_count = int(is_present.sum())
    if day_count == len(days):
        return []
    day_codes = (np.cumsum(is_present) - 1)[days - days.min()]
    sizes = np.bincount(groups, weights=np.abs(amounts))
    limit = max(3, min(_MOST_GROUPS, _MOST_SUMS // day_count))
    largest = np.sort(np.argsort(-sizes)[: min(limit, np.count_nonzero(sizes))])
    places = np.full(len(sizes), len(largest))
    places[largest] = np.arange(len(largest))
    shape = (len(largest) + 1, day_count)  # the last is for all the smaller groups
    cells = places[groups] * day_count + day_codes
    flat_sums = np.bincount(cells, weights=amounts, minlength=shape[0] * day_count)
    sums = flat_sums.astype(float).reshape(shape)

    if len(largest) == 2:
        more, fewer = np.argsort(-np.bincount(groups)[largest], kind="stable")
        sums_several = (groups == largest[more]).sum() > 1.5 * (groups == largest[fewer]).sum()
        agreement = _agreement(sums[fewer], sums[more])
        if agreement < _MOST_DAYS or not _varies(sums[fewer]) or (are_alike and not sums_several):
            return []
        return [_Total(int(largest[fewer]), is_certain=sums_several and agreement == 1)]

    totals: list[_Total] = []
    while len(largest) > 2 and (total := _first_total(sums, among_totals=bool(totals))):
        totals.append(_Total(int(largest[total.group]), total.is_certain))
        sums = np.delete(sums, total.group, axis=0)
        largest = np.delete(largest, total.group)
    return totals


def _first_total(sums: Floats, among_totals: bool) -> _Total | None:
    """A total among groups whose daily `sums` have shape (groups, days). The last is not one."""
    running = np.vstack([np.zeros(sums.shape[1]), np.cumsum(sums, axis=0)])
    running_sizes = running.sum(axis=1)
    doubtful = None
    for group in reversed(range(len(sums) - 1)):
        own = sums[group]
        others = running[-1] - own
        agreement = _agreement(own, others)
        if not _varies(own):
            if agreement == 1 and np.mean(own != 0) > 0.5:
                doubtful = doubtful or _Total(group, is_certain=False)
            continue

        runs = _runs_beside(group, running_sizes)
        equal = [
            run for run in runs if _agreement(own, running[run.stop] - running[run.start]) == 1
        ]
        # Subtotals that share one label are a second copy of the total.
        has_a_copy = np.isclose(np.diff(running_sizes), own.sum()).sum() == 2
        is_one_of_two_totals = has_a_copy and len(sums) > 4 and _agreement(own, others / 2) == 1
        if agreement == 1 or is_one_of_two_totals or any(len(run) > 1 for run in equal):
            return _Total(group, is_certain=True)
        if agreement >= _MOST_DAYS or (equal and among_totals):
            doubtful = doubtful or _Total(group, is_certain=False)
    return doubtful


def _runs_beside(group: int, running_sizes: Floats) -> list[range]:
    """The groups just above one, and those just below, whose sum is nearest to it in size."""
    size = running_sizes[group + 1] - running_sizes[group]
    sizes_above = running_sizes[group] - running_sizes[: group + 1]
    sizes_below = running_sizes[group + 1 :] - running_sizes[group + 1]
    start = int(np.argmin(np.abs(sizes_above - size)))
    stop = group + 1 + int(np.argmin(np.abs(sizes_below - size)))
    return [range(start, group), range(group + 1, stop)]


def _varies(own: Floats) -> bool:
    """Whether a group's daily sums vary enough that no other sum would match them by chance."""
    sold = own[own != 0]
    return len(sold) >= _FEWEST_DAYS and len(np.unique(sold)) >= 3


def _agreement(own: Floats, parts: Floats) -> float:
    """The share of a group's days on which it equals the sum of its parts."""
    days = own != 0
    if not days.any():
        return 0.0
    tolerance = _ROUNDING if (own % 1 > 0).any() and own[days].mean() > 2 else 1e-6
    return float(np.mean(np.abs(own - parts)[days] <= tolerance))


def _running_totals(groups: Ints, amounts: Floats) -> list[_Total]:
    """A group whose few rows each sum the rows since the one before, as weekly totals do."""
    sizes = np.bincount(groups, weights=amounts)
    for group in np.flatnonzero(sizes > 0.4 * np.abs(amounts).sum()).tolist():
        marked = groups == group
        terms = np.count_nonzero(amounts[~marked])
        if terms >= max(10, 4 * marked.sum()) and (sum_their_runs(amounts, marked) == marked).all():
            is_certain = marked.sum() == 1 or len(np.unique(amounts[marked])) > 1
            return [_Total(group, is_certain)]
    return []


def _doubt(rows: Rows, row: int) -> PerishError:
    cells = ", ".join(column.text_at(row) for column in rows.table.columns[:6])
    number = rows.table.columns[0].row_numbers[row]
    return PerishError(
        f"row {number} ({cells}) and those like it may be totals, as they equal other rows' sums",
        f"skip them with {argument('totals', 'drop')}, "
        f"or count them with {argument('totals', 'keep')}",
    )
