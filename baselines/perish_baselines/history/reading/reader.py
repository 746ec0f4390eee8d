"""From a table to one series of demand. Nothing is guessed in silence."""

import dataclasses
import datetime
import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from perish_baselines.history.reading import sources
from perish_baselines.history.reading.request import Request
from perish_baselines.history.reading.roles import assign_roles
from perish_baselines.history.reading.rows import calendar, periods, repeats, summaries, totals
from perish_baselines.history.reading.rows.identifiers import check_is_a_quantity
from perish_baselines.history.reading.rows.selection import Rows, keep_window, settle_refunds
from perish_baselines.history.reading.table.numbers import check_numbers
from perish_baselines.history.reading.table.sheet import Column, Sheet, names_of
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
    absent: Literal["missing", "zero"] | None = None,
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
        path: a file of at most 200 MB and 60 million cells, or a pandas Series or DataFrame.
        column: the column of demand. The default is the only column of numbers.
        date: the column of dates; their parts, as in "year,month,day"; or "none" for no dates.
        where: keeps the rows with these values, as in `{"item": "cake"}`. "*" sums all items.
        forecast: a column that was known ahead of each day, such as bookings. It is summed like
            the demand, unless every row of a day repeats it.
        count: whether each row is one unit of demand. This needs dates, and no `column`.
        absent: whether a day with no row is "missing" or sold "zero". The default is zero if the
            day has rows that `where` leaves out, and otherwise missing.
        fractional: "round" each period to whole units, or "keep" fractions: a continuous problem.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        decimal: the decimal mark, "." or ",", for numbers such as 1.234.
        encoding: that of a text file, such as "cp1250". A note names one that was guessed.
        sheet: the name of a workbook's sheet. The default is the only one that is not empty.
        start: the first date to use, as a date or as "2024-01-31". The default is the earliest.
        end: the last date to use, which is included. The default is the latest.
        timezone: where the days begin and end, such as "Europe/Paris" or "+01:00". Times are
            converted to it, and those with no offset are taken to be in UTC.
        year: the year of the earliest date, for dates that have none.
        language: that of the months' names, such as "pl". The default is any that reads them all.
        period: whether each date is a "day" or a "week", as it is if the dates are weeks apart.
        refunds: "net" negative rows against their day, down to 0, or "drop" them.
        repeated: "sum" rows that seem to be entered again, or "drop" all but the last entry.
        totals: "keep" every dated row, or "drop" doubtful totals as well as the sure ones.

    Returns:
        The demand of each period. Read its `notes`, which say what was skipped and assumed.
        A reading that may well be wrong is also a `UserWarning`.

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
    arguments = dict(locals())
    del arguments["path"]
    request = Request(**arguments)
    table = _table(path, request)
    if getattr(path, "ndim", None) == 1 and not (column or count):  # a Series is the demand
        request.column = table.columns[-1].name
    try:
        history = _history(table, request)
    except PerishError as error:
        if table.guessed_encoding is None or str(error).isascii():
            raise
        hint = f"if letters look wrong, give {argument('encoding')}, now {table.guessed_encoding}"
        raise PerishError(error.cause, f"{error.fix}; {hint}") from None
    for warning in table.warnings:
        warnings.warn(warning, stacklevel=2)
    return history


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
    if rows.demand_column is not None and has_fractions(history.values):
        demand = _settle_fractions(rows, rows.demand_column, history.values, request.fractional)
        history = dataclasses.replace(history, values=demand)

    notes = [_summary(history, rows, request), *dict.fromkeys(table.notes), *table.warnings]
    if len(missing := np.flatnonzero(np.isnan(history.values))):
        first = f"the first is {history.name_of(int(missing[0]))}"
        notes.append(f"{len(missing):,} blank or absent periods are missing, not zero; {first}.")
    return dataclasses.replace(history, notes=tuple(notes))


def _undated_history(rows: Rows, request: Request) -> History:
    request.check_needs_no_dates()
    if request.totals != "keep":
        summaries.skip_summaries(rows)
    if request.date is None:
        periods.check_rows_are_periods(rows)
    _check_quantities(rows, request)
    return periods.by_row(rows)


def _dated_history(rows: Rows, dates: Column, request: Request) -> History:
    if request.totals != "keep":
        totals.skip_totals(rows, dates, must_ask=request.totals is None)
    summaries.skip_undated(rows, dates)
    calendar.keep_days_on_sale(rows)
    window = keep_window(rows, request.window)
    repeats.settle_repeats(rows, dates, request.repeated)
    periods.settle_blanks(rows)
    _check_quantities(rows, request)
    length = calendar.period_length(rows, dates, request.period, request.absent)
    periods.check_one_series(rows, dates)
    return periods.by_date(rows, length, window if request.absent == "zero" else None)


def _check_quantities(rows: Rows, request: Request) -> None:
    """Check the numbers of the rows that count, now that the others are gone."""
    if rows.demand_column is not None:
        check_numbers(rows.demand_column, rows.demand)
        if not request.column:
            check_is_a_quantity(rows, rows.demand_column)
    settle_refunds(rows, request.refunds)
    if rows.forecast_column is not None and rows.forecasts is not None:
        check_numbers(rows.forecast_column, rows.forecasts)
        if (rows.forecasts < 0).any():
            fault = "is negative, which a forecast cannot be"
            raise rows.forecast_column.error(rows.forecasts < 0, fault, "correct it")


def _settle_fractions(rows: Rows, column: Column, demand: Floats, choice: str | None) -> Floats:
    keep = argument("fractional", "keep")
    if choice is None:
        fix = (
            f"if it is a quantity and not money, choose {argument('fractional', 'round')} or "
            f"{keep} ({argument('decimal', ',')} if it means thousands)"
        )
        raise column.error(rows.demand % 1 > 0, "is fractional", fix)
    if choice == "keep":
        rows.table.notes.append("Fractional demand was kept.")
        return demand
    rounded = np.floor(demand + 0.5)  # halves go up, where NumPy's go to the even number
    total = np.nansum(demand)
    note = f"Rounding to whole units made a total of {total:,.2f} into {np.nansum(rounded):,.0f}"
    changes_much = np.nansum(np.abs(rounded - demand)) > 0.2 * total
    messages = rows.table.warnings if changes_much else rows.table.notes
    messages.append(f"{note}; {keep} keeps the fractions.")
    return rounded


def _summary(history: History, rows: Rows, request: Request) -> str:
    """What was taken, so that a user who knows the shop can see a mistake that no rule catches."""
    known = history.values[~np.isnan(history.values)]
    what = f"column {rows.demand_column.name!r}" if rows.demand_column else "the count of rows"
    which = f"{len(rows.days):,} rows"
    if request.where:
        which += f" with {argument('where', dict(request.where))}"
    unit, span = "periods", ""
    if history.start is not None:
        unit = "days" if history.period_days == 1 else "weeks"
        span = f", from {history.name_of(0)} to {history.name_of(len(history.values) - 1)}"
        if rows.date_count() < len(rows.days):
            which += ", summed by date"
            if items := rows.item_columns():
                which += f" over {names_of(items)} (see {argument('where')})"
    mean = f"{known.mean():,.3f}" if len(known) else "unknown"
    read = f"Read {len(known):,} {unit} of {what} in {rows.table.name}{span}"
    return f"{read}: {which}. The mean is {mean}."
