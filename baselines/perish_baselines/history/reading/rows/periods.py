"""From a table's rows to periods: each row is one, or each date is the sum of its rows."""

from datetime import date

import numpy as np

from perish_baselines.history.reading.rows.selection import Rows, Window
from perish_baselines.history.reading.rows.summaries import weekdays_in
from perish_baselines.history.reading.table.numbers import is_numeric
from perish_baselines.history.reading.table.sheet import Column, Sheet, names_of
from perish_baselines.history.series import WEEK, History
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Floats, Ints

_MOST_LABELS = 1000  # a column with more distinct texts identifies rows, and not items
_LONG_GAP = 8 * WEEK  # the days between two seasons
_SHORTEST_SEASON = 5  # fewer dates between long gaps are more likely mistakes


def by_row(rows: Rows) -> History:
    """Make each row a period, in the file's order."""
    table = rows.table
    if table.has_layout:
        kept = table.filled_cells() > 0
        double_spaced = len(kept) > 4 and not (kept[1:] & kept[:-1]).any()
        if len(table.columns) == 1 and not double_spaced:  # there a blank line is a blank cell
            kept[: np.flatnonzero(kept)[-1]] = True
        rows.keep(kept)
    table.notes.append("No dates were found, so each row is a period, in the file's order.")
    return History(_at_least_zero(rows.demand, table), None, rows.forecasts)


def check_no_weekday_is_skipped(rows: Rows) -> None:
    """Rows that name their weekdays and skip some would put the weekly cycle out of step."""
    for column in rows.labels:
        names = weekdays_in(column)
        weekdays = np.array([names.get(text, -1) for text in column.texts])[column.codes]
        named = np.flatnonzero(weekdays >= 0)
        skips = np.zeros(len(weekdays), bool)
        skips[named[1:]] = np.diff(weekdays[named]) % WEEK != 1
        if len(named) >= 2 * WEEK and skips.any():
            fix = f"add a column of dates, or use {argument('date', 'none')} to take rows in turn"
            raise column.error(skips, "is not the day after the row above", fix)


def period_length(rows: Rows, dates: Column, period: str | None, absent: str) -> int:
    """The days in a period. `period` is "day" or "week", and without it the dates must show it."""
    days = np.unique(rows.days)
    gaps = np.diff(days)
    if period == "day" or not len(gaps):
        return WEEK if period == "week" else 1
    if period == "week":
        if np.median(gaps) < WEEK - 1:
            cause = f"{argument('period', 'week')} needs a date a week, and there are more"
            raise PerishError(cause, "leave it out")
        return WEEK

    is_weekly = len(gaps) >= 3 and (gaps == WEEK).mean() >= 0.5
    if is_weekly and (gaps % WEEK).any():
        raise PerishError(
            f"most dates in column {dates.name!r} are a week apart, but not all",
            f"give {argument('period', 'week')} if each stands for a week, "
            f"or {argument('period', 'day')}",
        )
    if is_weekly:
        rows.table.notes.append(
            f"The dates are a week apart, so each week is a period; "
            f"{argument('period', 'day')} changes that."
        )
    length = WEEK if is_weekly else 1
    if absent == "missing":
        _check_mostly_present(dates, days, length)
    return length


def _check_mostly_present(dates: Column, days: Ints, length: int) -> None:
    """Refuse dates that are few and far between, unless they come in seasons."""

    def are_sparse(runs: list[Ints]) -> bool:
        return len(days) < sum(np.ptp(run) / length + 1 for run in runs) / 5

    seasons = np.split(days, np.flatnonzero(np.diff(days) > _LONG_GAP) + 1)
    strays = [season for season in seasons if len(season) < _SHORTEST_SEASON]
    if not are_sparse([days]) or not (strays or are_sparse(seasons)):
        return
    first = date.fromordinal(days[0])
    last = date.fromordinal(days[-1])
    cause = f"column {dates.name!r} runs from {first} to {last}, and most days are absent"
    each_row = f"{argument('date', 'none')} if a row is a period"
    if np.median(np.diff(days)) >= 2 * WEEK:
        fix = f"use {each_row}, such as a month, or {argument('absent', 'zero')} for rare sales"
    elif are_sparse(seasons):
        fix = (
            f"use {argument('absent', 'zero')} if nothing sold then, "
            f"{argument('period', 'day')} if those days are not known, or {each_row}"
        )
    else:
        fix = (
            f"correct the stray date {date.fromordinal(strays[0][0])}, leave it out with "
            f"{argument('start')} or {argument('end')}, or keep it with {argument('period', 'day')}"
        )
    raise PerishError(cause, fix)


def by_date(rows: Rows, length: int, window: Window, absent: str) -> History:
    """Sum the rows of each period of `length` days. One with a blank among its rows is missing.

    If a period with no row is `absent="zero"`, those at the ends of the `window` count too.
    """
    days = rows.days if length == 1 else _on_the_usual_weekday(rows.days)
    first = int(days.min())
    last = int(days.max())
    if absent == "zero" and length == 1:
        first, last = window
    periods = (days - first) // length  # of each row
    rows_per_period = np.bincount(periods, minlength=(last - first) // length + 1)
    is_absent = rows_per_period == 0

    def sums_of(values: Floats) -> Floats:
        sums = np.bincount(periods, weights=values, minlength=len(is_absent)).astype(float)
        sums[is_absent] = 0 if absent == "zero" else np.nan
        return sums

    forecasts = None
    if rows.forecasts is not None:
        forecasts = sums_of(rows.forecasts)
        if_repeated = rows.forecasts * rows_per_period[periods]
        is_repeated = np.allclose(if_repeated, forecasts[periods], equal_nan=True)
        if rows_per_period.max() > 1 and is_repeated:
            forecasts /= np.maximum(rows_per_period, 1)
            note = "The forecast is the same on all rows of a day, so it counts once."
            rows.table.notes.append(note)
        forecasts = _without_float_noise(forecasts)
    _note_absent(rows.table, rows_per_period, length, absent)
    demand = _at_least_zero(_without_float_noise(sums_of(rows.demand)), rows.table)
    return History(demand, date.fromordinal(first), forecasts, period_days=length)


def _on_the_usual_weekday(days: Ints) -> Ints:
    """Move each day to the nearest that falls on the commonest weekday."""
    usual = np.bincount(days % WEEK).argmax()
    days_late = (days - usual + WEEK // 2) % WEEK - WEEK // 2
    return days - days_late


def _without_float_noise(sums: Floats) -> Floats:
    """Let fractions that add up to a whole number be whole."""
    return np.round(sums, 9)


def _at_least_zero(demand: Floats, table: Sheet) -> Floats:
    negative = demand < 0
    if negative.any():
        table.notes.append(f"Refunds exceed sales in {negative.sum():,} periods, which count as 0.")
    return np.where(negative, 0, demand)


def check_and_note_sums(rows: Rows, dates: Column) -> None:
    """Several rows a day are transactions, unless a column shows one row a day for each item."""
    count = len(rows.days)
    days = len(np.unique(rows.days))
    if count == days:
        return
    unasked = [column for column in rows.labels if column not in rows.selected]
    labels = [column for column in unasked if 1 < len(column.texts) <= _MOST_LABELS]
    has_times_of_day = len(dates.texts) > days + 1
    if not has_times_of_day and count > 1.5 * days and not rows.has_one_row_per_item():
        for column in labels:
            if _names_items(column, dates, days):
                raise _choose_an_item(column)

    note = f"Summed {count:,} rows into {days:,} dates"
    if labels:
        note += f", whatever their {names_of(labels)} (see {argument('where')})"
    rows.table.notes.append(f"{note}.")


def _names_items(column: Column, dates: Column, days: int) -> bool:
    """Whether no date has one of the column's texts twice. Times of day are not items."""
    count = len(column.codes)
    if all(":" in text and text[0].isdigit() for text in column.texts if text):
        return False
    # Numbers, such as prices, can differ by chance. As items, most must be there on most days.
    if is_numeric(column) and count < 0.8 * days * len(column.texts):
        return False
    date_and_item = dates.codes * len(column.texts) + column.codes
    return len(np.unique(date_and_item)) >= count


def _choose_an_item(column: Column) -> PerishError:
    items = [text for text in column.texts[:8] if text] or [""]
    return PerishError(
        f"each date has a row for each {column.name!r} ({', '.join(items)})",
        f"choose one with {argument('where', {column.name: items[0]})}, "
        f"or sum them with {argument('where', {column.name: '*'})}",
    )


def _note_absent(table: Sheet, rows_per_period: Ints, length: int, absent: str) -> None:
    gaps = np.diff(np.flatnonzero(rows_per_period)) - 1
    between_seasons = int(gaps[gaps * length > _LONG_GAP].sum())
    others = np.count_nonzero(rows_per_period == 0) - between_seasons
    unit = "days" if length == 1 else "weeks"
    meaning = "count as zero" if absent == "zero" else "are missing"
    if between_seasons:
        table.notes.append(f"{between_seasons:,} {unit} lie in long gaps, and {meaning}.")
    if others:
        if absent != "zero" and not between_seasons:
            meaning += f"; {argument('absent', 'zero')} makes them zero"
        table.notes.append(f"{others:,} {unit} have no row, and {meaning}.")
