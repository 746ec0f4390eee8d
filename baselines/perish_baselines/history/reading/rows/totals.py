"""Dated rows that total other rows. They show in their arithmetic, whatever they are called.

Rows are put in groups, by a label or by their place in their day. A group is a total if, day after
day, it equals the sum of some others, or if each of its rows sums the days before it.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from perish_baselines.history.reading.dates.languages import words_of
from perish_baselines.history.reading.dates.stamps import split_times
from perish_baselines.history.reading.rows.selection import Rows
from perish_baselines.history.reading.rows.summaries import sum_their_runs
from perish_baselines.history.reading.table.sheet import Column, combined_codes, shape_of
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Bools, Floats, Ints

_MOST_GROUPS = 300  # the smaller ones are added together, since a total is large
_MOST_SUMS = 3_000_000
_FEWEST_DAYS = 5  # on which a sum must hold, and with three values, to be more than chance
_MOST_DAYS = 0.8  # a sum that holds on this share of them may be a total with mistakes
_ROUNDING = 0.11  # the error in a sum of fractions, each of which may have been rounded
_SAMPLE_DAYS = 100
_TOTAL_WORD = re.compile(r"(\w+ )?(sub-?)?total[\W0]*", re.I)  # it only decides whether to ask


class _Total(NamedTuple):
    group: int
    is_certain: bool
    may_hold: int | None = None  # a group that it does not sum, but that may lie within it


def skip_totals(rows: Rows, dates: Column, must_ask: bool) -> None:
    """Skip the totals. A doubt is refused if `must_ask`, and otherwise those rows go too."""
    if not (rows.days > 0).any():
        return
    found = np.zeros(len(rows.days), bool)
    if rows.demand_column is None:
        for label in rows.labels:
            found |= _counted_totals(rows, label)
        if must_ask and found.any():
            raise _doubt(rows, int(found.argmax()), "are not like the rows of sales")
    else:
        found = _worded_totals(rows, dates)
        for groups, column in _groupings(rows):
            live = np.flatnonzero((rows.days > 0) & ~found)
            amounts = rows.amounts()[live]
            # Of "Till 1" and "Till 2", neither is the other's total.
            are_alike = column is None or len(set(map(shape_of, column.texts[:20]))) == 1
            totals = _daily_totals(rows.days[live], groups[live], amounts, are_alike)
            for total in totals or _running_totals(groups[live], amounts):
                marked = live[groups[live] == total.group]
                if must_ask and column and total.may_hold is not None:
                    _object_to_nesting(rows, column, total, column.texts[total.may_hold])
                elif must_ask and not total.is_certain:
                    raise _doubt(rows, marked[0], "equal other rows' sums")
                found[marked] = True
    rows.skip(found, "totals of other rows")


def _counted_totals(rows: Rows, column: Column) -> Bools:
    """With no numbers to add up: the rows of a label that comes once a day, as no sale does."""
    days = np.flatnonzero(np.bincount(rows.days[rows.days > 0]))[:35]  # with a month's end
    sample = np.flatnonzero((rows.days > 0) & (rows.days <= days[-1]))
    shapes = [shape_of(column.text_at(row)) for row in sample.tolist()]
    counts = Counter(zip(shapes, rows.days[sample].tolist()))
    rows_on = np.bincount(rows.days[sample])
    once = Counter(shape for (shape, day), count in counts.items() if count == 1 < rows_on[day])
    totals = set(filter(_TOTAL_WORD.fullmatch, set(shapes)))
    if len(days) >= 7 and len(counts) < len(sample):  # in a table of items, they all come once
        totals |= {shape for shape in once if once[shape] >= 0.9 * len(days)}
    if not totals:
        return np.zeros(len(rows.days), bool)
    return (rows.days > 0) & column.rows_with([shape_of(text) in totals for text in column.texts])


def _worded_totals(rows: Rows, dates: Column) -> Bools:
    """Rows such as "2024-01-08 Total" among bare dates, if each sums the rows beside it."""
    none = np.zeros(len(rows.days), bool)
    if len(dates.texts) > 100_000:
        return none
    stamps = split_times(dates.texts)
    has_words = np.array([bool(words_of(text)) for text in stamps.dates])
    worded = (rows.days > 0) & dates.rows_with(has_words[stamps.codes])
    amounts = np.where(rows.days > 0, rows.amounts(), 0)
    cover_the_others = amounts[worded].sum() >= 0.9 * amounts[~worded].sum() > 0
    return worded if cover_the_others and sum_their_runs(amounts, worded)[worded].all() else none


def _groupings(rows: Rows) -> Iterator[tuple[Ints, Column | None]]:
    """Each row's group, and the column that names the groups if one does."""
    yield from ((column.codes, column) for column in rows.labels if len(column.texts) > 1)
    starts_a_day = np.diff(rows.days, prepend=0) != 0
    ends_a_day = np.diff(rows.days, append=0) != 0
    ends_the_table = np.arange(len(rows.days)) == np.flatnonzero(rows.days > 0)[-1]
    for marked in (ends_a_day & ~starts_a_day, starts_a_day & ~ends_a_day, ends_the_table):
        yield marked.astype(int), None


def _daily_totals(days: Ints, groups: Ints, amounts: Floats, are_alike: bool) -> list[_Total]:
    """The groups that, day after day, equal the sum of some others."""
    day_codes = combined_codes([], days)
    day_count = int(day_codes.max()) + 1
    if day_count == len(days):
        return []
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
    loose = dict(zip(largest.tolist(), sums))  # the groups that are in no total
    parts: list[Floats] = []
    while len(largest) > 2 and (found := _first_total(sums, among_totals=bool(totals))):
        place, its_parts, is_certain = found
        totals.append(_Total(int(largest[place]), is_certain))
        parts += list(sums[its_parts])
        for group in largest[[place, *its_parts[its_parts < len(largest)]]].tolist():
            loose.pop(group, None)
        sums = np.delete(sums, place, axis=0)
        largest = np.delete(largest, place)
    if totals and loose:
        are_parts_of_parts = all(np.all(own <= parts, axis=1).any() for own in loose.values())
        if are_parts_of_parts or np.all(sum(loose.values()) <= sum(parts)):
            group, is_certain, _ = totals[-1]
            totals[-1] = _Total(group, is_certain and not are_parts_of_parts, min(loose))
    return totals


def _first_total(sums: Floats, among_totals: bool) -> tuple[int, Ints, bool] | None:
    """A total, its parts and whether it is certain. The last group in `sums` is never one."""
    sizes = sums.sum(axis=1)
    everything = sums.sum(axis=0)
    doubtful = None
    for group in reversed(range(len(sums) - 1)):
        own = sums[group]
        parts: Ints = np.delete(np.arange(len(sums)), group)
        agreement = _agreement(own, everything - own)
        if not _varies(own):
            if agreement == 1 and np.mean(own != 0) > 0.5:
                doubtful = doubtful or (group, parts, False)
            continue
        for some in _likely_parts(group, sums, sizes):
            share = _agreement(own, sums[some].sum(axis=0))
            if share > max(agreement, 0.9) and (len(some) > 1 or among_totals):
                agreement, parts = share, some
        if agreement == 1 and len(parts) > 1:
            return group, parts, True
        if agreement >= _MOST_DAYS:
            doubtful = doubtful or (group, parts, False)
    return doubtful


def _likely_parts(group: int, sums: Floats, sizes: Floats) -> list[Ints]:
    """The sets that a group may sum: the next largest, those beside it, or any that fit it."""
    sample = sums[:, np.flatnonzero(sums[group])[:_SAMPLE_DAYS]]
    if len(sums) * np.prod(0.3 / np.sqrt(sample[group].clip(1))) > 1e-3:
        return []  # among so many groups, some would match such few and small counts by chance
    by_size = np.argsort(-sizes)
    smaller = by_size[sizes[by_size] < sizes[group] * (1 - 1e-5)]
    sets: list[Ints] = []
    for beside in (smaller, np.arange(group)[::-1], np.arange(group + 1, len(sums))):
        excess = np.cumsum(np.append(0, sizes[beside])) - sizes[group]
        sets.append(beside[: np.argmin(np.abs(excess))])

    # Least squares finds parts anywhere, given too many days for a fit by chance.
    within = smaller[np.mean(sample[smaller] <= sample[group] + _ROUNDING, axis=1) > 0.9]
    within = within[: sample.shape[1] // 2]
    sets.append(within[np.linalg.lstsq(sample[within].T, sample[group], rcond=None)[0] > 0.5])
    return [each for each in sets if _agreement(sample[group], sample[each].sum(axis=0)) > 0.5]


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


def _doubt(rows: Rows, row: int, sign: str) -> PerishError:
    cells = ", ".join(column.text_at(row) for column in rows.table.columns[:6])
    number = rows.table.columns[0].row_numbers[row]
    cause = f"row {number} ({cells}) and those like it may be totals, as they {sign}"
    drop, keep = argument("totals", "drop"), argument("totals", "keep")
    return PerishError(cause, f"skip them with {drop} or count them with {keep}")


def _object_to_nesting(rows: Rows, column: Column, total: _Total, part: str) -> None:
    name = column.texts[total.group]
    cause = f"the rows of {name!r} sum others, and {part!r} may be a part of those"
    alone, drop = rows.table.hint(column, name), argument("totals", "drop")
    fix = f"take the total alone with {alone} or, if {part!r} is apart, sum the rest with {drop}"
    if not total.is_certain:
        raise PerishError(cause, fix)
    rows.table.warnings.append(f"All but the totals were summed, but {cause}; {fix} as now.")
