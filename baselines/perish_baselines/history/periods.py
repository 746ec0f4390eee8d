"""From a table's rows to periods: each row is one, or each date is the sum of its rows."""

import calendar
from datetime import date
from typing import NamedTuple

import numpy as np

from perish_baselines.history.dates import BLANK
from perish_baselines.history.numbers import is_numeric
from perish_baselines.history.series import WEEK
from perish_baselines.history.sheet import Column, Sheet
from perish_env.arrays import Floats, Ints
from perish_env.errors import PerishError, argument

_MOST_LABELS = 1000  # a column with more distinct texts identifies rows, and not items


class Quantities(NamedTuple):
    """The numbers of each row, or of each period. NaN stands for a blank."""

    demand: Floats
    forecasts: Floats | None


def by_row(table: Sheet, rows: Quantities) -> Quantities:
    """Make each row a period, in the file's order."""
    kept = table.filled_cells() > 0
    double_spaced = len(kept) > 4 and not (kept[1:] & kept[:-1]).any()
    if len(table.columns) == 1 and not double_spaced:  # there a blank line is a blank cell
        last_filled = np.flatnonzero(kept)[-1]
        kept[:last_filled] = True
    if _ends_with_its_total(rows.demand):
        kept[-1] = False
        table.notes.append(f"Skipped as a total: row {table.columns[0].row_numbers[-1]}.")
    table.notes.append("No dates were found, so each row is a period, in the file's order.")
    return Quantities(rows.demand[kept], None if rows.forecasts is None else rows.forecasts[kept])


def _ends_with_its_total(values: Floats) -> bool:
    """Whether the last value is the sum of several others, and too many to be so by chance."""
    others, last = values[:-1], values[-1]
    if len(others) < 10 or last != np.nansum(others):
        return False
    return bool(last > 0 and last > np.nanmax(others))


def by_day(
    table: Sheet, dates: Column, days: Ints, rows: Quantities, others: list[Column], absent: str
) -> tuple[date, Quantities]:
    """Sum each date's rows. A date with a blank among its rows is missing.

    Args:
        table: the table, whose notes grow.
        dates: the column of dates.
        days: what `read_dates` made of it.
        rows: the numbers of each row.
        others: the columns that have no role, and may tell items apart.
        absent: whether a day with no row is "missing" or "zero".

    Returns:
        The first date, and the numbers of each day from it to the last.
    """
    _check_undated_rows(table, dates, days, rows.demand)
    dated = days != BLANK
    start = date.fromordinal(int(days[dated].min()))
    period = days[dated] - start.toordinal()  # of each dated row
    rows_per_day = np.bincount(period)
    is_absent = rows_per_day == 0
    if absent == "missing":
        _check_mostly_present(dates, start, rows_per_day)

    def daily_sums(values: Floats) -> Floats:
        sums = np.bincount(period, weights=values).astype(float)
        sums[is_absent] = 0 if absent == "zero" else np.nan
        return sums

    sums_rows = rows_per_day.max() > 1
    if sums_rows:
        _check_and_note_sums(table, dates, others, rows_per_day)
    demand = daily_sums(rows.demand[dated])
    forecasts = None
    if rows.forecasts is not None:
        forecasts = daily_sums(rows.forecasts[dated])
        if_repeated = rows.forecasts[dated] * rows_per_day[period]
        if sums_rows and np.allclose(if_repeated, forecasts[period], equal_nan=True):
            forecasts /= np.maximum(rows_per_day, 1)
            table.notes.append("The forecast is the same on all rows of a day, so it counts once.")
        forecasts = _without_float_noise(forecasts)
    _note_absent_days(table, int(is_absent.sum()), absent)
    _note_absent_weekdays(table, start, demand)
    return start, Quantities(_without_float_noise(demand), forecasts)


def _without_float_noise(sums: Floats) -> Floats:
    """Let fractions that add up to a whole number be whole."""
    return np.round(sums, 9)


def _check_undated_rows(table: Sheet, dates: Column, days: Ints, demand: Floats) -> None:
    """Refuse demand that has no date, unless it is one row that totals the others."""
    undated = (days == BLANK) & ~np.isnan(demand)
    if undated.sum() == 1 and np.isclose(2 * demand[undated].item(), np.nansum(demand)):
        table.notes.append(f"Skipped as a total: row {dates.row_numbers[undated].item()}.")
    elif undated.any():
        fix = f"fill it in, or use {argument('date', 'none')}"
        raise dates.error(undated, "is no date, but the row has demand", fix)
    if (days == BLANK).all():
        fix = f"choose another with {argument('date')}, or use {argument('date', 'none')}"
        raise PerishError(f"column {dates.name!r} holds no dates", fix)


def _check_mostly_present(dates: Column, start: date, rows_per_day: Ints) -> None:
    if np.count_nonzero(rows_per_day) < len(rows_per_day) / 5:
        end = date.fromordinal(start.toordinal() + len(rows_per_day) - 1)
        raise PerishError(
            f"column {dates.name!r} runs from {start} to {end}, and most days are absent",
            f"correct any stray date, or use {argument('absent', 'zero')} if nothing sold then, "
            f"or {argument('date', 'none')} if a row is a period",
        )


def _check_and_note_sums(
    table: Sheet, dates: Column, others: list[Column], rows_per_day: Ints
) -> None:
    """Several rows a day are transactions, unless a column shows one row a day for each item."""
    rows = int(rows_per_day.sum())
    days = int(np.count_nonzero(rows_per_day))
    labels = [column for column in others if 1 < len(column.texts) <= _MOST_LABELS]
    has_times_of_day = len(dates.texts) > days + 1  # the one more may be a blank
    if not has_times_of_day and rows > 1.5 * days:
        for column in labels:
            if _names_items(column, dates, rows, days):
                raise _choose_an_item(column)

    note = f"Summed {rows:,} rows into {days:,} days"
    if labels:
        names = ", ".join(repr(column.name) for column in labels)
        note += f", whatever their {names} (see {argument('where')})"
    table.notes.append(f"{note}.")


def _names_items(column: Column, dates: Column, rows: int, days: int) -> bool:
    """Whether no date has one of the column's texts twice."""
    # Numbers, such as prices, can differ by chance. As items, most must be there on most days.
    if is_numeric(column) and rows < 0.8 * days * len(column.texts):
        return False
    date_and_item = dates.codes * len(column.texts) + column.codes
    return len(np.unique(date_and_item)) >= rows


def _choose_an_item(column: Column) -> PerishError:
    items = [text for text in column.texts[:8] if text] or [""]
    return PerishError(
        f"each date has a row for each {column.name!r} ({', '.join(items)})",
        f"choose one with {argument('where', {column.name: items[0]})}, "
        f"or sum them with {argument('where', {column.name: '*'})}",
    )


def _note_absent_days(table: Sheet, count: int, absent: str) -> None:
    if not count:
        return
    if absent == "zero":
        meaning = "count as zero"
    else:
        meaning = f"are missing; {argument('absent', 'zero')} makes them zero"
    table.notes.append(f"{count:,} days have no row, and {meaning}.")


def _note_absent_weekdays(table: Sheet, start: date, demand: Floats) -> None:
    if len(demand) < 2 * WEEK:  # one blank Monday says nothing of Mondays
        return
    for first in range(WEEK):
        if np.isnan(demand[first::WEEK]).all():
            name = calendar.day_name[(start.weekday() + first) % WEEK]
            table.notes.append(
                f"No {name} has a value, so {name}s are ASSUMED to be like the other days. If you "
                f"are closed then, give them zeros or use {argument('absent', 'zero')}."
            )
