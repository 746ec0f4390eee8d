"""From a table to one series of daily demand. Nothing is guessed in silence."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date as Date
from pathlib import Path
from typing import Literal

import numpy as np

from perish_baselines.history.cells import plain
from perish_baselines.history.dates import is_dates, joined, read_dates, says_dates
from perish_baselines.history.numbers import is_numeric, read_numbers
from perish_baselines.history.periods import by_day, by_row
from perish_baselines.history.rows import drop_totals, select
from perish_baselines.history.sheet import Column, Sheet
from perish_env.arrays import Array
from perish_env.errors import PerishError, unknown_name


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
        raise unknown_name("--absent", absent, ("missing", "zero"))
    if fractional not in (None, "round", "keep"):
        raise unknown_name("--fractional", fractional, ("round", "keep"))
    table = Sheet(Path(path), encoding, sheet)
    notes = table.notes
    selected = [select(table, name, str(value)) for name, value in (where or {}).items()]
    drop_totals(table, selected)
    chosen = table.column(column, "--column") if column else None
    known = table.column(forecast, "--forecast") if forecast else None
    free = [each for each in table.columns if each not in (*selected, chosen, known)]
    dates, free = _date_column(table, date, free)

    if count and (dates is None or chosen):
        raise PerishError(
            "--count counts each date's rows; give a file with dates, and no --column"
        )
    if count:
        values, name = np.where(table.filled() > 0, 1.0, np.nan), "the count of rows"
    else:
        chosen = chosen or _demand_column(free)
        values, name = read_numbers(chosen, decimal, table), f"column {chosen.name!r}"
    series = [values] if known is None else [values, read_numbers(known, decimal, table)]
    start = None
    if dates is None:
        series = by_row(table, series)
    else:
        ordinals, others = read_dates(dates, date_order, notes), [c for c in free if c != chosen]
        start, series = by_day(table, dates, ordinals, series, others, absent)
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


def _date_column(
    table: Sheet, name: str | None, free: list[Column]
) -> tuple[Column | None, list[Column]]:
    """The dates, if there are any, and the columns that remain free."""
    if name:
        found = [] if name.lower() == "none" else [table.column(name, "--date")]
    else:
        found = list(filter(is_dates, free))
        parts = [c for part in ("year", "month", "day") for c in free if plain(c.name) == part]
        if not found and len(parts) == 3:
            return joined(parts), [column for column in free if column not in parts]
        found = found or list(filter(says_dates, free))
    if len(found) > 1:
        names = ", ".join(repr(column.name) for column in found)
        raise PerishError(f"the columns {names} all hold dates; choose one with --date")
    return found[0] if found else None, [column for column in free if column not in found]


def _demand_column(free: list[Column]) -> Column:
    found = list(filter(is_numeric, free))
    if len(found) > 1:
        names = ", ".join(repr(column.name) for column in found[:30])
        raise PerishError(f"the columns {names} could each be the demand; choose one with --column")
    if not found:
        raise PerishError(
            "no column holds numbers; name it with --column, or count rows with --count"
        )
    return found[0]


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
