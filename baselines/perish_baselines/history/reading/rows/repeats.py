"""Rows that may have been entered twice.

Equal rows are usual in a list of sales, where two customers buy the same. So they raise a doubt
only in a table with one row for each date and item, or where whole days or blocks come again.
"""

import numpy as np

from perish_baselines.history.reading.rows.selection import Rows
from perish_baselines.history.reading.table.sheet import Column, combined_codes
from perish_env.errors import argument
from perish_env.extras import require
from perish_env.model.arrays import Bools, Ints

_SHORTEST_BLOCK = 10
_MOST_BLOCKS = 50  # a file that goes back in time more often is not in order of date


def settle_repeats(rows: Rows, dates: Column, choice: str | None) -> None:
    """Drop the rows that seem to be entered again, leave them to be summed, or refuse them."""
    if choice == "sum" or rows.date_count() == len(rows.days):
        return
    are_sales = bool((rows.demand == 1).mean() > 0.7)  # so equal rows are to be expected
    contents = combined_codes(rows.table.columns, np.zeros_like(rows.days))
    if contents.max() + 1 < len(contents):
        ranks = np.zeros_like(contents)  # how often each row has come before
        shared = require("pandas", "data").Series(contents)[np.bincount(contents)[contents] > 1]
        ranks[shared.index] = shared.groupby(shared).cumcount()
        copies = _pasted_blocks(rows.days, contents)
        copies |= ranks >= _true_counts(rows.days, contents, are_sales)[contents]
        _settle(rows, dates, ranks > 0 if choice == "drop" and not copies.any() else copies, choice)
    if not are_sales:
        _settle(rows, dates, _second_entries(rows, dates), choice)


def _settle(rows: Rows, dates: Column, repeats: Bools, choice: str | None) -> None:
    if choice is None and repeats.any():
        drop, add = argument("repeated", "drop"), argument("repeated", "sum")
        fix = f"count one of each with {drop} or add them up with {add}"
        raise dates.error(repeats, "is in a row that seems to be entered again", fix)
    rows.skip(repeats, "repeated")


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


def _true_counts(days: Ints, contents: Ints, are_sales: bool) -> Ints:
    """How often each content counts. It is less often if whole days come twice, or more times."""
    counts = np.bincount(contents)
    common = np.gcd.reduce(counts)
    if common > 1 and len(counts) >= 7:  # the whole list comes again, but its equal sales stay
        return counts // common
    day_codes = np.zeros(len(counts), int)  # of each content
    day_codes[contents] = require("pandas", "data").factorize(days)[0]
    kinds = np.bincount(day_codes)  # of rows on each day
    times = np.zeros(len(kinds), int)  # that each day comes
    np.gcd.at(times, day_codes, counts)
    has_copies = np.bincount(day_codes, weights=counts) > kinds
    is_multiplied = (times == 2) | ((times > 2) & (kinds > 1))  # equal sales may fill a day
    copies_are_rare = (has_copies & (times == 1)).sum() <= 0.1 * (times == 1).sum()
    # Two equal sales are chance. Three pairs are not, nor are pairs on all days with several rows.
    has_many_pairs = kinds[is_multiplied].max(initial=0) >= 3
    are_all_pairs = not are_sales and is_multiplied.sum() > 0.9 * (kinds * times > 1).sum()
    return np.ones_like(counts) if copies_are_rare and (has_many_pairs or are_all_pairs) else counts


def _second_entries(rows: Rows, dates: Column) -> Bools:
    """In a full table of dates by items, the rows whose date and item come again further down."""
    none = np.zeros(len(rows.days), bool)
    days = np.unique(rows.days)
    if len(days) < 7 or len(dates.texts) > 2 * len(days):
        return none
    items = rows.item_columns()
    item_codes = combined_codes(items, np.zeros_like(rows.days))
    keys = combined_codes([dates], item_codes)
    cells = (np.ptp(days) / np.gcd.reduce(np.diff(days)) + 1) * (item_codes.max() + 1)
    rows_per_key = np.bincount(keys)
    if len(rows_per_key) < 0.7 * cells or rows_per_key.max() == 1:
        return none
    amounts = require("pandas", "data").Series(rows.demand)
    are_the_same = amounts.nunique() >= 3 and amounts.groupby(keys).nunique().max() == 1
    is_two_exports = not items and rows_per_key.max() == 2 and len(_turns(rows.days)) == 1
    are_mostly_single = (rows_per_key == 1).mean() >= 2 / 3
    is_earlier = amounts.groupby(keys).cumcount(ascending=False).to_numpy() > 0
    return is_earlier if are_mostly_single or is_two_exports or are_the_same else none
