"""From a table to one series of daily demand. Nothing is guessed in silence."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import numpy as np

from perish_baselines.history.cells import plain
from perish_baselines.history.dates import holds_dates, is_meant_for_dates, joined, read_dates
from perish_baselines.history.numbers import is_numeric, read_numbers
from perish_baselines.history.periods import Quantities, by_day, by_row
from perish_baselines.history.rows import drop_totals, select
from perish_baselines.history.series import History, has_fractions
from perish_baselines.history.sheet import Column, Sheet
from perish_env.arrays import Floats
from perish_env.errors import PerishError, argument, unknown_name

_DATE_PARTS = ("year", "month", "day")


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
    """Read a history of demand from a CSV, TSV or xlsx file.

    The file may be a bare column of numbers, a wide or a long table, or one row for each
    transaction. A date's rows are summed, and without dates each row is a period. Titles and rows
    of totals are skipped. Where the file could mean two things, the error names the argument that
    settles it, so start with the path alone.

    Name a column by its heading, in any case and spacing, or by its number from 1, such as "2".

    Args:
        path: the file, of at most 200 MB and 60 million cells.
        column: the column of demand. The default is the only column of numbers.
        date: the column of dates, or "none" to make each row a period. The default is the only
            column of dates, or else the columns Year, Month and Day.
        where: keeps the rows that have these values in these columns, as in `{"item": "cake"}`.
            The value "*" keeps every row, and so sums all items.
        forecast: a column that was known ahead of each day, such as bookings. It is summed like
            the demand, unless every row of a day repeats it.
        count: whether each row is one unit of demand. This needs dates, and no `column`.
        absent: whether a day with no row is "missing" or sold "zero". A blank cell is always
            missing, and so is its day.
        fractional: what to do if a period's demand is fractional: "round" it to whole units, or
            "keep" it, which makes the fitted problem continuous. The default is to refuse.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024. The default is the only
            order that reads them all.
        decimal: the decimal mark, "." or ",", for numbers such as 1.234. The default is what the
            rest of the file shows.
        encoding: that of a text file, such as "cp1250". The default is what a byte-order mark
            says, or else UTF-8, or else Windows-1252.
        sheet: the name of a workbook's sheet. The default is the only one that is not empty.

    Returns:
        The demand of each period. Read its `notes`, which say what was skipped and assumed.

    Raises:
        PerishError: if the file cannot be read or could mean two things, a cell is not a date or
            not a quantity, or an argument names nothing in the file.
        ImportError: if the `data` extra is not installed.

    Example:
        >>> from pathlib import Path
        >>> from perish_baselines import read_history
        >>> rows = ["Day;Sold", "01/02/2024;4", "02/02/2024;6", "04/02/2024;5", "Total;15"]
        >>> _ = Path("sales.csv").write_text("\\n".join(rows))
        >>> history = read_history("sales.csv", date_order="dmy")
        >>> history.start, history.values.tolist()
        (datetime.date(2024, 2, 1), [4.0, 6.0, nan, 5.0])
        >>> history.notes[1]
        'Skipped as totals or remarks: row 5.'
    """
    _check_arguments(path, where, absent, fractional)
    _check_texts(column=column, date=date, forecast=forecast, encoding=encoding, sheet=sheet)
    table = Sheet(Path(path), encoding, sheet)
    selected = [select(table, str(name), str(value)) for name, value in (where or {}).items()]
    drop_totals(table, selected)

    # Give the columns their roles: first those that were named, and then those that were not.
    demand_column = table.column(column, "column") if column else None
    forecast_column = table.column(forecast, "forecast") if forecast else None
    named = [*selected, demand_column, forecast_column]
    unused = [each for each in table.columns if each not in named]
    date_column, unused = _find_dates(table, date, unused)
    if count and (date_column is None or demand_column is not None):
        raise PerishError(
            f"{argument('count', True)} counts each date's rows",
            f"give a file with dates, and no {argument('column')}",
        )
    if not count and demand_column is None:
        demand_column = _find_demand(unused)
        unused.remove(demand_column)

    rows = _read_rows(table, demand_column, forecast_column, decimal)
    if date_column is None:
        start = None
        periods = by_row(table, rows)
    else:
        days = read_dates(date_column, date_order, table.notes)
        start, periods = by_day(table, date_column, days, rows, unused, absent)

    demand = periods.demand
    if demand_column is not None and has_fractions(demand):
        if fractional is None:
            raise _fractions_need_a_choice(demand_column, rows.demand)
        if fractional == "round":
            demand = np.floor(demand + 0.5)  # halves go up, where NumPy's go to the even number
            table.notes.append("Fractional demand was rounded to whole units.")
        else:
            table.notes.append("Fractional demand was kept.")

    counted = "the count of rows" if demand_column is None else f"column {demand_column.name!r}"
    history = History(demand, start, periods.forecasts)
    return _with_notes(history, f"{counted} in {Path(path).name}", table.notes)


def _check_arguments(path: object, where: object, absent: str, fractional: str | None) -> None:
    if not isinstance(path, str | os.PathLike):
        cause = f"path is a {type(path).__name__}, and not a file's path"
        raise PerishError(cause, "give a path, or make a History(values) of numbers that you hold")
    if where and not isinstance(where, Mapping):
        raise PerishError(f"where={where!r:.80} is not a dict", "give one such as {'item': 'cake'}")
    if absent not in ("missing", "zero"):
        raise unknown_name(argument("absent"), absent, ("missing", "zero"))
    if fractional not in (None, "round", "keep"):
        raise unknown_name(argument("fractional"), fractional, ("round", "keep"))


def _check_texts(**arguments: object) -> None:
    for name, value in arguments.items():
        if value and not isinstance(value, str):
            raise PerishError(f"{name}={value!r:.80} is not a string", "put it in quotes")


def _find_dates(
    table: Sheet, name: str | None, unused: list[Column]
) -> tuple[Column | None, list[Column]]:
    """The column of dates, if there is one, and the columns that are then still unused."""
    if name and name.lower() == "none":
        return None, unused
    if name:
        found = [table.column(name, "date")]
    else:
        found = [column for column in unused if holds_dates(column)]
    if not found:
        parts = [column for part in _DATE_PARTS for column in unused if plain(column.name) == part]
        if len(parts) == len(_DATE_PARTS):
            return joined(parts), [column for column in unused if column not in parts]
        found = [column for column in unused if is_meant_for_dates(column)]
    if not found:
        return None, unused
    if len(found) > 1:
        cause = f"the columns {_names(found)} all hold dates"
        raise PerishError(cause, f"choose one with {argument('date')}")
    return found[0], [column for column in unused if column not in found]


def _find_demand(unused: list[Column]) -> Column:
    found = [column for column in unused if is_numeric(column)]
    if len(found) > 1:
        cause = f"the columns {_names(found)} could each be the demand"
        raise PerishError(cause, f"choose one with {argument('column')}")
    if not found:
        fix = f"name it with {argument('column')}, or count rows with {argument('count', True)}"
        raise PerishError("no column holds numbers", fix)
    return found[0]


def _names(columns: list[Column]) -> str:
    return ", ".join(repr(column.name) for column in columns[:30])


def _read_rows(
    table: Sheet, demand_column: Column | None, forecast_column: Column | None, decimal: str | None
) -> Quantities:
    """The numbers of each row. With no column of demand, a row is one unit."""
    demand: Floats
    if demand_column is None:
        demand = np.where(table.filled_cells() > 0, 1.0, np.nan)
    else:
        demand = read_numbers(demand_column, decimal, table)
    if forecast_column is None:
        return Quantities(demand, None)
    return Quantities(demand, read_numbers(forecast_column, decimal, table))


def _fractions_need_a_choice(column: Column, values: Floats) -> PerishError:
    fix = (
        f"choose {argument('fractional', 'round')} or {argument('fractional', 'keep')} "
        f"({argument('decimal', ',')} if it means thousands)"
    )
    return column.error(values % 1 > 0, "is fractional", fix)


def _with_notes(history: History, source: str, decisions: list[str]) -> History:
    """Say what was read, then each decision, and then what is missing."""
    periods = len(history.values)
    missing = np.flatnonzero(np.isnan(history.values))
    summary = f"Read {periods - len(missing):,} periods of {source}"
    if history.start is not None:
        summary += f", from {history.name_of(0)} to {history.name_of(periods - 1)}"
    notes = [f"{summary}.", *decisions]
    if len(missing):
        first = history.name_of(int(missing[0]))
        notes.append(
            f"{len(missing):,} blank or absent periods are missing, not zero; the first is {first}."
        )
    return dataclasses.replace(history, notes=tuple(notes))
