"""Rows that may have been entered twice.

Equal rows are usual in a list of sales, where two customers buy the same. So they raise a doubt
only in a table with one row for each date and item, or where whole days or blocks come again.
"""

import numpy as np

from perish_baselines.history.reading.rows.selection import Rows, Window
from perish_baselines.history.reading.table.numbers import is_numeric
from perish_baselines.history.reading.table.sheet import Column, combined_codes
from perish_env.errors import argument
from perish_env.extras import require
from perish_env.model.arrays import Bools, Ints

_SHORTEST_BLOCK = 10
_MOST_BLOCKS = 50  # a file that goes back in time more often is not in order of date


def settle_copies(rows: Rows, dates: Column, choice: str | None, window: Window) -> None:
    """Drop the rows that copy others in every cell, leave them to be summed, or refuse them."""
    dated = _rows_in_question(rows, choice, window)
    if not len(dated):
        return
    days = rows.days[dated]
    contents = combined_codes(rows.table.columns, dated)
    copies = _pasted_blocks(days, contents) | _doubled_days(days, contents, _are_sales(rows))
    if choice == "drop" and not copies.any():
        copies = _come_again(contents)
    _settle(rows, dates, dated[copies], choice)


def settle_second_entries(rows: Rows, dates: Column, choice: str | None, window: Window) -> None:
    """Likewise, the rows whose date and item come again with another number."""
    dated = _rows_in_question(rows, choice, window)
    if len(dated) and not _are_sales(rows):
        _settle(rows, dates, dated[_second_entries(rows, dates, dated)], choice)


def _rows_in_question(rows: Rows, choice: str | None, window: Window) -> Ints:
    """The indices of the rows in the window, or of none if no date has two of them."""
    dated = np.flatnonzero((window.first <= rows.days) & (rows.days <= window.last))
    if choice == "sum" or np.bincount(rows.days[dated]).max(initial=0) < 2:
        return dated[:0]
    return dated


def _are_sales(rows: Rows) -> bool:
    """Whether nearly every row is one unit, so that equal rows are to be expected."""
    return bool((rows.demand == 1).mean() > 0.7)


def _settle(rows: Rows, dates: Column, indices: Ints, choice: str | None) -> None:
    repeats = np.zeros(len(rows.days), bool)
    repeats[indices] = True
    if choice is None and repeats.any():
        fix = (
            f"count one of each with {argument('repeated', 'drop')}, "
            f"or add them up with {argument('repeated', 'sum')}"
        )
        raise dates.error(repeats, "is in a row that seems to be entered twice", fix)
    rows.skip(repeats, "repeated")


def _come_again(codes: Ints) -> Bools:
    """Which codes have come before."""
    return require("pandas", "data").Index(codes).duplicated()


def _turns(days: Ints) -> Ints:
    """The indices at which the dates go against their usual direction."""
    steps = np.diff(days)
    return 1 + min(np.flatnonzero(steps < 0), np.flatnonzero(steps > 0), key=len)


def _pasted_blocks(days: Ints, contents: Ints) -> Bools:
    """The rows where a file in order of date turns back, and repeats several days row for row."""
    found = np.zeros(len(days), bool)
    turns = _turns(days)
    if len(turns) > _MOST_BLOCKS:
        return found
    for turn in turns:
        for source in np.flatnonzero(contents[:turn] == contents[turn])[:_MOST_BLOCKS]:
            copy = contents[turn : 2 * turn - source]
            is_same = contents[source : source + len(copy)] == copy
            length = int(np.logical_and.accumulate(is_same).sum())
            if length >= _SHORTEST_BLOCK and len(np.unique(days[turn : turn + length])) > 2:
                found[turn : turn + length] = True
    return found


def _doubled_days(days: Ints, contents: Ints, are_sales: bool) -> Bools:
    """The second copies, if all the rows of some days come twice, and on other days few do."""
    copies = np.bincount(contents)[contents]
    day_codes = days - days.min()
    rows_per_day = np.bincount(day_codes)
    is_doubled = (np.bincount(day_codes, weights=copies == 2) == rows_per_day) & (rows_per_day > 0)
    is_other = (rows_per_day > 0) & ~is_doubled
    has_copies = np.bincount(day_codes, weights=copies > 1) > 0
    copies_are_rare = (has_copies & is_other).sum() <= 0.1 * is_other.sum()
    # Two equal sales are chance. Three pairs are not, nor are pairs on all days with several rows.
    has_many_pairs = rows_per_day[is_doubled].max(initial=0) >= 6
    are_all_pairs = not are_sales and is_doubled.sum() > 0.9 * (rows_per_day > 1).sum()
    if copies_are_rare and (has_many_pairs or are_all_pairs):
        return _come_again(contents)
    return np.zeros(len(days), bool)


def _second_entries(rows: Rows, dates: Column, dated: Ints) -> Bools:
    """In a full table of dates by items, the rows whose date and item come again further down."""
    none = np.zeros(len(dated), bool)
    days = np.unique(rows.days[dated])
    if len(days) < 7 or len(dates.texts) > 2 * len(days):
        return none
    items = [column for column in rows.labels if not is_numeric(column) or _is_a_key(column, rows)]
    keys = combined_codes([dates, *items], dated)
    step = np.gcd.reduce(np.diff(days))
    cells = (np.ptp(days) / step + 1) * (combined_codes(items, dated).max() + 1)
    rows_per_key = np.bincount(keys)
    is_two_exports = not items and rows_per_key.max() == 2 and len(_turns(rows.days[dated])) == 1
    are_mostly_single = (rows_per_key == 1).mean() >= 2 / 3
    if len(rows_per_key) < 0.7 * cells or not (are_mostly_single or is_two_exports):
        return none
    return _come_again(keys[::-1])[::-1]


def _is_a_key(column: Column, rows: Rows) -> bool:
    """Whether numbers could name items or shops, since each comes on most days."""
    return len(rows.days) >= 0.7 * len(column.texts) * len(np.unique(rows.days))
