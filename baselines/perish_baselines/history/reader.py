"""From a table to one series of daily demand. Nothing is guessed in silence."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date as Date
from pathlib import Path
from typing import Literal
from unicodedata import normalize

import numpy as np

from perish_baselines.history.cells import plain
from perish_baselines.history.dates import BLANK, is_dates, read_dates, says_dates
from perish_baselines.history.numbers import is_numeric, read_numbers
from perish_baselines.history.sheet import Column, Sheet
from perish_env.compiled import Array
from perish_env.validation import unknown

_TOTAL_WORDS = "(grand|sub)?totals?|totale|sum|summe|gesamt(summe|ergebnis)?"
_TOTAL = re.compile(rf"({_TOTAL_WORDS})([:.,;=][\d.,]*)?")


@dataclass(frozen=True)
class History:
    """Demand day by day.

    Attributes:
        values: NaN where a day is missing.
        start: the first day, if the file has dates.
        forecasts: what was known ahead about each day, if anything.
        notes: what was read, and each decision that the reader took.
    """

    values: Array
    start: Date | None = None
    forecasts: Array | None = None
    notes: tuple[str, ...] = ()

    @property
    def _days(self) -> Array:
        """Each value's period, numbered so that Mondays are multiples of 7."""
        return (self.start.weekday() if self.start else 0) + np.arange(len(self.values))

    def _name_of(self, place: int) -> str:
        return (
            str(Date.fromordinal(self.start.toordinal() + place))
            if self.start
            else f"period {place + 1}"
        )


def read_history(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    date: str | None = None,
    where: Mapping[str, str] | None = None,
    forecast: str | None = None,
    count: bool = False,
    absent: Literal["missing", "zero"] = "missing",
    fractional: Literal["round", "keep"] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> History:
    """Read a CSV, TSV or xlsx file. The arguments are the flags of `perish fit`."""
    if absent not in ("missing", "zero"):
        raise unknown("--absent", absent, ("missing", "zero"))
    if fractional not in (None, "round", "keep"):
        raise unknown("--fractional", fractional, ("round", "keep"))
    table = Sheet(Path(path), encoding, sheet)
    notes = table.notes
    _drop_totals(table)
    for name, value in (where or {}).items():
        _filter(table, name, str(value))
    taken = [table.column(name, "--where") for name, value in (where or {}).items() if value != "*"]
    taken += [table.column(forecast, "--forecast")] if forecast else []
    chosen = table.column(column, "--column") if column else None
    dates = _date_column(table, date, [*taken, chosen])

    if count and (dates is None or chosen):
        raise ValueError(
            "--count counts the rows of each date; give a file with dates, and no --column"
        )
    if count:
        values, name = np.where(table.filled() > 0, 1.0, np.nan), "the count of rows"
    else:
        chosen = chosen or _demand_column(table, [*taken, dates])
        values, name = (
            read_numbers(chosen, decimal, table),
            f"column {chosen.name!r}",
        )
    series = [values]
    if forecast:
        series.append(read_numbers(taken[-1], decimal, table))
    if np.isnan(values).all():
        raise ValueError(f"{name} holds no numbers; choose another with --column")

    start = None
    if dates is None:
        series = _by_row(table, series)
    else:
        start, series = _by_day(table, dates, read_dates(dates, date_order, notes), series, absent)
    if (series[0] % 1 > 0).any():
        series[0] = _whole(series[0], fractional, chosen, values, notes)
    history = History(series[0], start, series[1] if forecast else None)
    missing, days = np.flatnonzero(np.isnan(history.values)), len(history.values)
    span = f", from {history._name_of(0)} to {history._name_of(days - 1)}" if start else ""
    notes.insert(0, f"Read {days - len(missing):,} periods of {name} in {Path(path).name}{span}.")
    if len(missing):
        first = history._name_of(int(missing[0]))
        notes.append(
            f"{len(missing):,} blank or absent periods are missing, not zero; the first is {first}."
        )
    return History(history.values, start, history.forecasts, tuple(notes))


def _drop_totals(table: Sheet) -> None:
    """Drop rows labelled as totals, and remarks under the table."""
    totals = np.zeros(len(table.columns[0].codes), bool)
    for column in table.columns:
        labelled = [
            text[:1].isalpha() and _TOTAL.fullmatch(plain(text)) is not None
            for text in column.texts
        ]
        totals |= column.where(labelled)
    filled, rows = table.filled(), table.columns[0].rows
    if len(table.columns) > 1:
        first = table.columns[0]
        worded = first.where([bool(text) and not text[0].isdigit() for text in first.texts])
        remark = (filled == 0) | totals | ((filled == 1) & worded)
        totals |= np.logical_and.accumulate(remark[::-1])[::-1] & (filled > 0)
    elif totals.any():  # in a bare column the sum stands under its label
        totals |= np.logical_or.accumulate(totals)
    if totals.any():
        listed = ", ".join(map(str, rows[totals][:5])) + ", ..." * int(totals.sum() > 5)
        table.notes.append(f"Skipped as totals or remarks: row {listed}.")
        table.keep(~totals)


def _filter(table: Sheet, name: str, value: str) -> None:
    column = table.column(name, "--where")
    wanted = normalize("NFKC", " ".join(value.split())).casefold()
    matches = [normalize("NFKC", text).casefold() == wanted for text in column.texts]
    if wanted == "*":
        table.columns.remove(column)
        return
    if not any(matches):
        raise unknown(f"value of --where {name}", value, filter(None, column.texts[:1000]))
    table.keep(column.where(matches))


def _date_column(table: Sheet, name: str | None, taken: list[Column | None]) -> Column | None:
    if name:
        return None if name.lower() == "none" else table.column(name, "--date")
    free = [column for column in table.columns if column not in taken]
    found = [column for column in free if is_dates(column)] or list(filter(says_dates, free))
    if len(found) > 1:
        names = ", ".join(repr(column.name) for column in found)
        raise ValueError(f"the columns {names} all hold dates; choose one with --date")
    return found[0] if found else None


def _demand_column(table: Sheet, taken: list[Column | None]) -> Column:
    free = [column for column in table.columns if column not in taken]
    found = list(filter(is_numeric, free))
    if len(found) > 1:
        names = ", ".join(repr(column.name) for column in found[:30])
        raise ValueError(f"the columns {names} could each be the demand; choose one with --column")
    if not found:
        raise ValueError(
            "no column holds numbers; name it with --column, or count rows with --count"
        )
    return found[0]


def _by_row(table: Sheet, series: list[Array]) -> list[Array]:
    values, notes = series[0], table.notes
    kept = table.filled() > 0
    double_spaced = len(kept) > 4 and not (kept[1:] & kept[:-1]).any()
    kept |= len(table.columns) == 1 and not double_spaced  # there a blank line is a blank cell
    if len(values) > 10 and 0 < values[-1] == np.nansum(values[:-1]) > np.nanmax(values[:-1]):
        kept[-1] = False
        notes.append(f"Skipped as a total: row {table.columns[0].rows[-1]}.")
    notes.append("There are no dates, so each row is a period, and the first starts the cycle.")
    return [each[kept] for each in series]


def _by_day(
    table: Sheet, dates: Column, days: Array, series: list[Array], absent: str
) -> tuple[Date, list[Array]]:
    """Sum each date's rows. A date with a blank among its rows is missing."""
    undated = (days == BLANK) & ~np.isnan(series[0])
    last = np.flatnonzero(undated)[-1:]
    if undated.sum() == 1 and np.isclose(2 * series[0][last], np.nansum(series[0])).all():
        table.notes.append(f"Skipped as a total: row {dates.rows[last].item()}.")
    elif undated.any():
        raise dates.error(
            undated, "is no date, but the row has demand; fill it in, or use --date none"
        )
    dated = days > 0
    first, span = int(days[dated].min()), int(np.ptp(days[dated])) + 1
    place = days[dated] - first
    if np.count_nonzero(np.bincount(place)) < span / 5 and absent == "missing":
        ends = " to ".join(str(Date.fromordinal(first + shift)) for shift in (0, span - 1))
        raise ValueError(
            f"column {dates.name!r} runs from {ends}, and most days are absent; correct any stray "
            "date, or use --absent zero if nothing sold then, or --date none if a row is a period"
        )
    rows = np.bincount(place)
    if rows.max() > 1:
        _report_sums(table, dates, int(dated.sum()), rows)
    totals = [np.bincount(place, each[dated]) for each in series]
    for total in totals:
        total[rows == 0] = 0 if absent == "zero" else np.nan
    if not rows.all():
        how = (
            "count as zero"
            if absent == "zero"
            else "are missing; --absent zero counts them as zero"
        )
        table.notes.append(f"{np.count_nonzero(rows == 0):,} days have no row, and {how}.")
    return Date.fromordinal(first), [np.round(total, 9) for total in totals]


def _report_sums(table: Sheet, dates: Column, rows: int, per_day: Array) -> None:
    """Several rows a day are transactions, unless a column shows one row a day for each item."""
    labels = [
        c
        for c in table.columns
        if c is not dates and 1 < len(c.texts) <= 1000 and not is_numeric(c)
    ]
    for column in labels:
        pairs = dates.codes * len(column.texts) + column.codes
        few_times = len(dates.texts) <= np.count_nonzero(per_day) + 1
        if few_times and rows > 1.5 * len(dates.texts) and len(np.unique(pairs)) >= rows:
            items = ", ".join(filter(None, column.texts[:8]))
            raise ValueError(
                f"each date has a row for each {column.name!r} ({items}); choose one with "
                f"--where {column.name}={next(filter(None, column.texts))}, or sum them with "
                f"--where {column.name}=*"
            )
    mixed = f", across {', '.join(repr(c.name) for c in labels)} (see --where)" if labels else ""
    table.notes.append(f"Summed {rows:,} rows into {np.count_nonzero(per_day):,} days{mixed}.")


def _whole(
    daily: Array, choice: str | None, column: Column | None, values: Array, notes: list[str]
) -> Array:
    if choice is None and column is not None:
        fix = "choose --fractional round or --fractional keep (--decimal , if it means thousands)"
        raise column.error(values % 1 > 0, f"is fractional; {fix}")
    notes.append(
        f"Fractional demand was {'rounded to whole units' if choice == 'round' else 'kept'}."
    )
    return np.floor(daily + 0.5) if choice == "round" else daily
