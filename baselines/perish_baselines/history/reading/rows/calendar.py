"""The days on which an item could have sold, and whether they stand for days or for weeks."""

import re
from datetime import date

import numpy as np

from perish_baselines.history.reading.dates.parsing import or_no_dates
from perish_baselines.history.reading.rows.selection import Rows
from perish_baselines.history.reading.table.sheet import Column
from perish_baselines.history.series import CHANCE, WEEK
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Bools, Ints

_LONG_GAP = 8 * WEEK  # the days between two seasons
_SHORTEST_SEASON = 5  # fewer dates between long gaps are more likely mistakes
_SHOP_HEADING = re.compile(r"(store|shop|branch|outlet|site|location)[\W_]?(id|no|name)?", re.I)


def open_days(days: Ints, conditions: list[tuple[Column, Bools]]) -> Ints:
    """The dates of all rows, unless a condition chooses days, or a shop that has its own hours."""
    calendar = np.unique(days[days > 0])
    for column, chosen in conditions:
        describes_days = not column.varies_within(days)  # as a column of holidays does
        own = np.flatnonzero(np.isin(calendar, days[chosen]))
        is_mostly_open = len(own) > 0 and len(own) >= 2 / 3 * (np.ptp(own) + 1)
        if describes_days or (is_mostly_open and _SHOP_HEADING.fullmatch(column.name)):
            calendar = calendar[own]
    seasons = [season for season in _seasons(calendar) if len(season) >= _SHORTEST_SEASON]
    return np.concatenate(seasons) if seasons else calendar


def _seasons(days: Ints) -> list[Ints]:
    return np.split(days, np.flatnonzero(np.diff(days) > _LONG_GAP) + 1)


def keep_days_on_sale(rows: Rows) -> None:
    """Drop the open days before the item's launch, between its seasons and after its end.

    Each of those is a run of days with no row that chance would hardly give, if the days with a
    row were spread at random. So a slow seller keeps its long runs.
    """
    has_row = np.isin(rows.open_days, rows.days)
    sold = np.count_nonzero(has_row)
    if not sold:
        rows.open_days = rows.open_days[has_row]
        return
    runs = np.cumsum(has_row)  # of each day with no row
    lengths = np.bincount(runs[~has_row], minlength=sold + 1)
    may_be_off = np.array([True, *(np.diff(rows.open_days[has_row]) > _LONG_GAP), True])
    tries = np.array([1, *[sold] * (sold - 1), 1])  # one of many inner runs is long by chance
    is_off = np.zeros(sold + 1, bool)
    while True:  # without the seasons' gaps, a shorter run at either end may stand out too
        left = len(has_row) - lengths[is_off].sum()
        chance = np.minimum((1 - lengths / left).clip(0) ** sold, (1 - sold / left) ** lengths)
        stands_out = ~is_off & (tries * chance < CHANCE)
        if not (stands_out & may_be_off).any():
            break
        is_off |= stands_out & may_be_off

    reasons = {
        "before the first row, as not yet launched": lengths[0] * is_off[0],
        "in long gaps, as out of season": (lengths * is_off)[1:-1].sum(),
        "after the last row, as no longer sold": lengths[-1] * is_off[-1],
    }
    for reason, count in reasons.items():
        if count:
            rows.table.notes.append(f"Left out {count:,} open days {reason}.")
    if (longest := lengths[stands_out].max(initial=0)) >= WEEK:
        rows.table.warnings.append(
            f"{longest} open days in a row sold nothing, which is hardly chance. If the item was "
            f"not on sale, {argument('absent', 'missing')} leaves out all days with no row."
        )
    rows.open_days = rows.open_days[has_row | ~is_off[runs]]


def period_length(rows: Rows, dates: Column, period: str | None, absent: str | None) -> int:
    """The days in a period. `period` is "day" or "week", and without it the dates must show it."""
    own = np.unique(rows.days)
    by_week, by_day = argument("period", "week"), argument("period", "day")
    if period == "week" and len(own) > 1 and np.median(np.diff(own)) < WEEK - 1:
        raise PerishError(f"{by_week} needs a date a week, and there are more", "leave it out")
    if period is not None:
        return WEEK if period == "week" else 1

    days = np.union1d(own, rows.open_days)
    length = WEEK if _are_weekly(days) else 1
    if (np.diff(days) % length).any():
        cause = f"most dates in column {dates.name!r} are a week apart, but not all"
        raise PerishError(cause, f"give {by_week} if each stands for a week, or {by_day}")
    if length == WEEK:
        note = f"The dates are a week apart, so each week is a period; {by_day} changes that."
        rows.table.notes.append(note)
    elif _are_weekly(own):
        warning = f"The chosen rows are a week apart; give {by_week} if each stands for a week."
        rows.table.warnings.append(warning)
    if absent != "zero":
        _check_mostly_present(dates, days, length)
    return length


def _are_weekly(days: Ints) -> bool:
    return len(days) > 3 and bool((np.diff(days) == WEEK).mean() >= 0.5)


def _check_mostly_present(dates: Column, days: Ints, length: int) -> None:
    """Refuse dates that are few and far between, unless they come in seasons."""

    def are_sparse(runs: list[Ints]) -> bool:
        return len(days) < sum(np.ptp(run) / length + 1 for run in runs) / 5

    seasons = _seasons(days)
    strays = [season for season in seasons if len(season) < _SHORTEST_SEASON]
    if not are_sparse([days]) or not (strays or are_sparse(seasons)):
        return
    first, last = map(date.fromordinal, days[[0, -1]])
    cause = f"column {dates.name!r} runs from {first} to {last}, and most days are absent"
    zero, by_day = argument("absent", "zero"), argument("period", "day")
    if are_sparse(seasons) or len(strays) == len(seasons):
        fix = f"use {zero} if nothing sold then, {by_day} if those days are not known"
        raise PerishError(cause, f"{fix}, {or_no_dates()}")
    stray = date.fromordinal(strays[0][0])
    others = f"leave it out with {argument('start')} or {argument('end')}, or keep it with {by_day}"
    raise PerishError(cause, f"correct the stray date {stray}, {others}")
