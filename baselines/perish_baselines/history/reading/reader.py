"""From a table to one series of demand. Nothing is guessed in silence."""

import dataclasses
import datetime
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from perish_baselines.history.reading import sources
from perish_baselines.history.reading.dates.parsing import DateFormat
from perish_baselines.history.reading.request import Request, window_of
from perish_baselines.history.reading.roles import assign_roles
from perish_baselines.history.reading.rows import periods, summaries
from perish_baselines.history.reading.rows.identifiers import check_not_an_identifier
from perish_baselines.history.reading.rows.repeats import settle_copies, settle_second_entries
from perish_baselines.history.reading.rows.selection import Rows, keep_window, settle_refunds
from perish_baselines.history.reading.rows.totals import skip_totals, skip_worded_totals
from perish_baselines.history.reading.table.numbers import check_numbers
from perish_baselines.history.reading.table.sheet import Column, Sheet
from perish_baselines.history.series import History, has_fractions
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Floats

if TYPE_CHECKING:
    import pandas


def read_history(
    path: "str | os.PathLike[str] | pandas.Series | pandas.DataFrame",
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
    start: str | datetime.date | None = None,
    end: str | datetime.date | None = None,
    timezone: str | None = None,
    year: int | None = None,
    language: str | None = None,
    period: Literal["day", "week"] | None = None,
    refunds: Literal["net", "drop"] | None = None,
    repeated: Literal["sum", "drop"] | None = None,
    totals: Literal["keep", "drop"] | None = None,
) -> History:
    """Read a history of demand from a CSV, TSV, xlsx or Parquet file, or from pandas.

    The table may be a bare column of numbers, wide or long, one row for each transaction, or have
    its dates across the columns. A date's rows are summed, and without dates each row is a period.
    Titles and rows of totals are skipped. Where the table could mean two things, the error names
    the argument that settles it, so start with the path alone.

    Name a column by its heading, in any case and spacing, or by its number from 1, such as "2".

    Args:
        path: the file, of at most 200 MB and 60 million cells; or a pandas Series or
            DataFrame, whose index may hold the dates.
        column: the column of demand. The default is the only column of numbers.
        date: the column of dates; or those of their parts, as in "year,month,day"; or "none" to
            make each row a period. The default is the only column that looks like dates.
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
            says, or else UTF-8, or else the likeliest code page, which a note names.
        sheet: the name of a workbook's sheet. The default is the only one that is not empty.
        start: the first date to use, as a date or as "2024-01-31". The default is the earliest.
        end: the last date to use, which is included. The default is the latest.
        timezone: where the days begin and end, such as "Europe/Paris" or "+01:00". Times are
            converted to it, and those with no offset are taken to be in UTC. The default is to
            take dates as they are written, and to refuse times in UTC that lie near midnight.
        year: the year of the earliest date, for dates that have none.
        language: that of the months' names, such as "pl". The default is any that reads them all.
        period: whether each date stands for a "day" or a "week". The default is a week if the
            dates are whole weeks apart.
        refunds: what to do with negative rows: "net" them against their day, down to 0, or "drop"
            them. The default is to refuse.
        repeated: what to do with rows that seem to be entered twice: "sum" them, or "drop" all but
            one. If the copies differ, the last stays. The default is to refuse.
        totals: "keep" counts every dated row, and "drop" skips those that may be totals of others.
            The default is to skip those that surely are, and to refuse where there is doubt.

    Returns:
        The demand of each period. Read its `notes`, which say what was skipped and assumed.

    Raises:
        PerishError: if the file cannot be read or could mean two things, a cell is not a date or
            not a quantity, or an argument names nothing in the file.
        ImportError: if the `data` extra is not installed.

    Examples:
        >>> from pathlib import Path
        >>> from perish_baselines import read_history
        >>> rows = ["Day;Sold", "01/02/2024;4", "02/02/2024;6", "04/02/2024;5", "Total;15"]
        >>> _ = Path("sales.csv").write_text("\\n".join(rows))
        >>> history = read_history("sales.csv", date_order="dmy")
        >>> history.start, history.values.tolist()
        (datetime.date(2024, 2, 1), [4.0, 6.0, nan, 5.0])
        >>> history.notes[2]
        'Skipped as totals or remarks: row 5.'
    """
    request = Request(
        column=column,
        date=date,
        where=where or {},
        forecast=forecast,
        count=count,
        absent=absent,
        fractional=fractional,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        date_format=DateFormat(date_order, year, language, timezone),
        window=window_of(start, end),
        period=period,
        refunds=refunds,
        repeated=repeated,
        totals=totals,
    )
    table = _table(path, request)
    if getattr(path, "ndim", None) == 1 and not (column or count):  # a Series is the demand
        request = dataclasses.replace(request, column=table.columns[-1].name)
    try:
        return _history(table, request)
    except PerishError as error:
        if table.guessed_encoding is None or str(error).isascii():
            raise
        hint = f"if letters look wrong, give {argument('encoding')}, now {table.guessed_encoding}"
        raise PerishError(error.cause, f"{error.fix}; {hint}") from None


def _table(source: "str | os.PathLike[str] | pandas.DataFrame", request: Request) -> Sheet:
    if isinstance(source, str | os.PathLike):
        return sources.from_file(Path(source), request.encoding, request.sheet, request.names())
    loaded = sys.modules.get("pandas")  # whoever holds a frame has imported it
    if loaded and isinstance(source, loaded.Series | loaded.DataFrame):
        return sources.from_pandas(source, f"the {type(source).__name__}")
    raise PerishError(
        f"path is a {type(source).__name__}, and not a file's path",
        "give a path, or a pandas Series or DataFrame, or make a History(values) of your numbers",
    )


def _history(table: Sheet, request: Request) -> History:
    rows = assign_roles(table, request)
    summaries.skip_remarks(rows)
    if rows.date_column is None:
        history = _undated_history(rows, request)
    else:
        history = _dated_history(rows, rows.date_column, request)

    demand = history.values
    if rows.demand_column is not None and has_fractions(demand):
        if request.fractional is None:
            raise _fractions_need_a_choice(rows.demand_column, rows.demand)
        if request.fractional == "round":
            demand = np.floor(demand + 0.5)  # halves go up, where NumPy's go to the even number
            table.notes.append("Fractional demand was rounded to whole units.")
        else:
            table.notes.append("Fractional demand was kept.")

    counted = "the count of rows"
    if rows.demand_column is not None:
        counted = f"column {rows.demand_column.name!r}"
    history = dataclasses.replace(history, values=demand)
    return _with_notes(history, f"{counted} in {table.name}", table.notes)


def _undated_history(rows: Rows, request: Request) -> History:
    request.check_needs_no_dates()
    if request.totals != "keep":
        summaries.skip_summaries(rows)
    if request.date is None:
        periods.check_no_weekday_is_skipped(rows)
    _check_quantities(rows, request)
    return periods.by_row(rows)


def _dated_history(rows: Rows, dates: Column, request: Request) -> History:
    if request.totals != "keep":
        skip_worded_totals(rows)
    settle_copies(rows, dates, request.repeated, request.window)
    skip_totals(rows, request.totals)
    settle_second_entries(rows, dates, request.repeated, request.window)
    summaries.skip_undated(rows, dates)

    window = keep_window(rows, request.window)
    _check_quantities(rows, request)
    length = periods.period_length(rows, dates, request.period, request.absent)
    periods.check_and_note_sums(rows, dates)
    return periods.by_date(rows, length, window, request.absent)


def _check_quantities(rows: Rows, request: Request) -> None:
    """Check the numbers of the rows that count, now that the others are gone."""
    if rows.demand_column is not None:
        check_numbers(rows.demand_column, rows.demand)
        if not request.column and len(rows.table.columns) > 1:
            check_not_an_identifier(rows, rows.demand_column)
    settle_refunds(rows, request.refunds)
    if rows.forecast_column is not None and rows.forecasts is not None:
        check_numbers(rows.forecast_column, rows.forecasts)
        if (rows.forecasts < 0).any():
            fault = "is negative, which a forecast cannot be"
            raise rows.forecast_column.error(rows.forecasts < 0, fault, "correct it")


def _fractions_need_a_choice(column: Column, values: Floats) -> PerishError:
    fix = (
        f"choose {argument('fractional', 'round')} or {argument('fractional', 'keep')} "
        f"({argument('decimal', ',')} if it means thousands)"
    )
    return column.error(values % 1 > 0, "is fractional", fix)


def _with_notes(history: History, source: str, decisions: list[str]) -> History:
    """Say what was read, then each decision, and then what is missing."""
    length = len(history.values)
    missing = np.flatnonzero(np.isnan(history.values))
    summary = f"Read {length - len(missing):,} periods of {source}"
    if history.start is not None:
        summary += f", from {history.name_of(0)} to {history.name_of(length - 1)}"
    notes = [f"{summary}.", *decisions]
    if len(missing):
        first = history.name_of(int(missing[0]))
        notes.append(
            f"{len(missing):,} blank or absent periods are missing, not zero; the first is {first}."
        )
    return dataclasses.replace(history, notes=tuple(notes))
