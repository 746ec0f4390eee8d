"""Rows that stand for no period: the totals and remarks that have no date of their own."""

import re
from collections import Counter

import numpy as np

from perish_baselines.history.reading.dates.languages import named_weekdays
from perish_baselines.history.reading.dates.parsing import BLANK, LABEL, not_a_date
from perish_baselines.history.reading.rows.selection import Rows
from perish_baselines.history.reading.table.sheet import Column, shape_of
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Bools, Floats

_WHAT = "totals or remarks"
_LONGEST_FOOT = 6  # rows of statistics under a table
_DAY_NUMBER = re.compile(r"(?<!\d)\d\d?(?!\d)")


def sum_their_runs(amounts: Floats, marked: Bools) -> Bools:
    """Which marked rows are the sum of the unmarked ones back to a marked row, or on to one."""
    running = np.cumsum(np.where(marked, 0, amounts))
    at_marks = running[marked]
    bounds = np.sort([0, *at_marks, running[-1]])
    has_fractions = (amounts % 1 > 0).any()  # then each row may have been rounded
    tolerance = 1e-3 * np.abs(amounts[marked]) if has_fractions else 0

    def is_a_bound(sums: Floats) -> Bools:
        below = np.searchsorted(bounds, sums - tolerance, side="left")
        return np.searchsorted(bounds, sums + tolerance, side="right") > below

    found = np.zeros(len(marked), bool)
    found[marked] = is_a_bound(at_marks - amounts[marked]) | is_a_bound(at_marks + amounts[marked])
    return found


def _at_the_foot(marked: Bools) -> Bools:
    """The marked rows with no unmarked row below them."""
    return np.logical_and.accumulate(marked[::-1])[::-1]


def skip_remarks(rows: Rows) -> None:
    """Skip the lines under a table that fill only their first cell, as "Printed on 1 May 2024"."""
    first, *others = rows.table.columns
    if not others or not rows.table.has_layout or first is rows.demand_column:
        return
    is_alone = ~np.any([column.is_filled() for column in others], axis=0)
    if not is_alone.all():
        remarks = _at_the_foot(is_alone) & first.is_filled()
        remarks[remarks] = [not first.texts[code][0].isdigit() for code in first.codes[remarks]]
        rows.skip(remarks, _WHAT)


def skip_undated(rows: Rows, dates: Column) -> None:
    """Skip the rows with no date, but refuse any whose demand would be lost."""
    undated = rows.days < 0
    is_label = rows.days == LABEL
    if undated.all():
        if is_label.any():
            raise not_a_date(dates, is_label)
        fix = f"choose another with {argument('date')}, or use {argument('date', 'none')}"
        raise PerishError(f"column {dates.name!r} holds no dates", fix)
    if not undated.any():
        return

    with_demand = undated & np.isfinite(rows.demand)
    at_the_foot = _at_the_foot(undated)
    if rows.demand_column is None:  # no arithmetic can show a total of counted rows
        explained = at_the_foot & is_label
    else:
        amounts = rows.amounts()
        is_mean = np.isclose(amounts, amounts[~undated].mean(), rtol=1e-3) & (amounts % 1 > 0)
        explained = sum_their_runs(amounts, with_demand) | (at_the_foot & is_mean)
        if (amounts[np.flatnonzero(with_demand) - 1] == amounts[with_demand]).all():
            explained &= is_label  # each only equals the row above, whose date it may share
        for row in np.flatnonzero(at_the_foot & is_label)[:_LONGEST_FOOT]:
            explained[row] |= not _DAY_NUMBER.search(dates.text_at(row))

    lost = with_demand & ~explained
    if (lost & is_label).any():
        raise not_a_date(dates, lost & is_label)
    if lost.any():
        fix = f"fill it in, or use {argument('date', 'none')}"
        raise dates.error(lost, "is no date, but the row has demand", fix)
    rows.skip(undated & (with_demand | is_label), _WHAT)
    rows.keep(rows.days != BLANK)


def skip_summaries(rows: Rows) -> None:
    """In a table with no dates, skip the rows that sum others, and what stands below the last."""
    first = rows.table.columns[0]
    if first is not rows.demand_column:
        odd = _oddly_labelled(first)
        foot = _at_the_foot(odd | np.isnan(rows.demand)) & odd
        if foot.sum() > _LONGEST_FOOT:
            foot[:] = False
        has_sum = sum_their_runs(rows.amounts(), odd) & (rows.amounts() > 0)
        rows.skip(foot | has_sum, _WHAT)

    amounts = rows.amounts()
    for row in range(max(1, len(amounts) - _LONGEST_FOOT), len(amounts)):
        if _begins_the_foot(rows, amounts, row):
            rows.skip(np.arange(len(amounts)) >= row, "a total")
            return


def _oddly_labelled(column: Column) -> Bools:
    """The rows with other words, where most are labelled by a weekday or as "Day 12" or "12"."""
    weekdays = weekdays_in(column)
    shapes = ["0" if text in weekdays else shape_of(text) for text in column.texts]
    ((usual, count),) = Counter(shapes[code] for code in column.codes.tolist()).most_common(1)
    if "0" not in usual or count < len(column.codes) / 2:
        return np.zeros(len(column.codes), bool)
    return column.rows_with([each != usual and any(map(str.isalpha, each)) for each in shapes])


def weekdays_in(column: Column) -> dict[str, int]:
    """The weekday of each text that names one, if the column has few enough words to do so."""
    words = [text for text in column.texts[:1000] if text and not re.search(r"\d", text)]
    return named_weekdays(words) if 0 < len(words) <= 7 + _LONGEST_FOOT else {}


def _begins_the_foot(rows: Rows, amounts: Floats, row: int) -> bool:
    """Whether a row holds the sum of all above it, or is a label with that sum beside or below."""
    above = amounts[:row]
    total = above.sum()
    terms = int(np.count_nonzero(above))
    if terms < 3:
        return False
    column = rows.demand_column
    if column is not None and np.isinf(rows.demand[row]):  # "Total: 15", or "Total" above 15
        written = [float(number) for number in re.findall(r"\d+\.?\d*", column.text_at(row))]
        return bool(np.isclose([*written, *amounts[row + 1 : row + 2]], total).any())
    labels = [each for each in rows.labels if any(map(str.isalpha, each.text_at(row)))]
    has_own_label = any(np.count_nonzero(each.codes == each.codes[row]) == 1 for each in labels)
    is_last = np.isnan(rows.demand[row + 1 :]).all()
    is_more_than_chance = has_own_label or (is_last and terms >= 10)
    return bool(is_more_than_chance and np.isclose(amounts[row], total, rtol=1e-9))
