"""The role of each column: first those that the user named, and then those that were not."""

from unicodedata import normalize

import numpy as np

from perish_baselines.history.reading.dates.columns import find_dates, joined
from perish_baselines.history.reading.dates.parsing import read_dates
from perish_baselines.history.reading.request import Request
from perish_baselines.history.reading.rows.calendar import open_days
from perish_baselines.history.reading.rows.selection import Rows
from perish_baselines.history.reading.sources import unpivot
from perish_baselines.history.reading.table.numbers import is_numeric, read_numbers
from perish_baselines.history.reading.table.sheet import Column, Sheet, names_of, texts_of
from perish_env.errors import PerishError, argument, unknown_name
from perish_env.model.arrays import Bools, Ints


def assign_roles(table: Sheet, request: Request) -> Rows:
    """Keep the rows that the user chose, and read their dates and numbers."""
    across = [] if request.date else unpivot(table)
    conditions = [_select(table, str(name), value) for name, value in request.where.items()]
    selected = [column for column, _ in conditions]
    every_row = np.ones(len(table.columns[0].codes), bool)
    chosen = np.all([every_row, *(matches for _, matches in conditions)], axis=0)
    if not chosen.any():
        cause = f"no row has all of {argument('where', dict(request.where))}"
        raise PerishError(cause, "change one of them")
    if across and (request.column not in (None, "value") or request.forecast or request.count):
        first = table.columns[0]
        fix = f"choose one only with {table.hint(first, request.column or first.texts[0])}"
        raise PerishError("the dates run across the columns, so each row is a series", fix)
    demand = table.column(request.column, "column") if request.column else None
    if across:
        demand = across[1]
    forecast = table.column(request.forecast, "forecast") if request.forecast else None
    unused = [column for column in table.columns if column not in [*selected, demand, forecast]]

    calendar = np.zeros(0, int)
    try:  # all the rows show the form of the dates, and the days on which the shop was open
        date_parts = across[:1] or find_dates(table, request.date, unused)
        dates, days = _read_dates(table, date_parts, request, chosen)
        if not chosen.all() and request.absent != "missing":
            calendar = open_days(days, conditions)
        table.keep(chosen)
        days = days[chosen]
    except PerishError as error:
        if chosen.all():
            raise
        table.warnings.append(f"No day is taken as zero, as the other rows have a fault: {error}.")
        table.keep(chosen)
        date_parts = across[:1] or find_dates(table, request.date, unused)
        dates, days = _read_dates(table, date_parts, request, chosen[chosen])

    if request.count and (dates is None or demand is not None):
        cause = f"{argument('count', True)} counts each date's rows"
        raise PerishError(cause, f"give a file with dates, and no {argument('column')}")
    if not request.count and demand is None:
        demand = _find_demand([column for column in unused if column not in date_parts])
    used = [*date_parts, dates, demand, forecast]
    labels = [column for column in table.columns if column not in used]

    if demand is None:
        values = np.where(table.filled_cells() > 0, 1.0, np.nan)
    else:
        values = read_numbers(demand, request.decimal, table)
    forecasts = None if forecast is None else read_numbers(forecast, request.decimal, table)
    return Rows(table, dates, demand, forecast, labels, selected, days, values, forecasts, calendar)


def _select(table: Sheet, name: str, value: object) -> tuple[Column, Bools]:
    """A column, and the rows that have this value in it. For "*" they all do."""
    column = table.column(name, "where")
    wanted = _folded(texts_of([value])[0])
    if wanted == "*":
        return column, np.ones(len(column.codes), bool)
    chosen = column.rows_with([_folded(text) == wanted for text in column.texts])
    if not any(column.texts) and wanted:
        raise PerishError(f"column {column.name!r} is blank", "choose rows by another")
    if not chosen.any():
        known = [text for text in column.texts[:1000] if text]
        raise unknown_name(f"value of {argument('where')} {name}", str(value), known)
    is_filled = column.is_filled()
    heads_blanks = chosen[:-1] & ~is_filled[1:]
    if chosen.sum() == 1 and heads_blanks.any() and is_filled.mean() < 0.2:
        fault = "is written once above blank cells, as in a pivot table"
        raise column.error(chosen, fault, "write it in each row that it stands for")
    return column, chosen


def _folded(text: str) -> str:
    return normalize("NFKC", text).casefold().translate(str.maketrans("‘’“”–—", "''\"\"--"))


def _read_dates(
    table: Sheet, parts: list[Column], request: Request, chosen: Bools
) -> tuple[Column | None, Ints]:
    """The column of dates, and each row's day."""
    if not parts:
        return None, np.zeros(len(chosen), int)
    if len(parts) == 1:
        return parts[0], read_dates(parts[0], request.date_format, chosen, table.notes)
    dates = joined(parts, request.date_format.months_of)
    days = read_dates(dates, request.date_format._replace(order="ymd"), chosen, table.notes)
    table.columns.append(dates)
    table.notes.append(f"The dates were made of the columns {names_of(parts)}.")
    return dates, days


def _find_demand(unused: list[Column]) -> Column:
    found = [column for column in unused if is_numeric(column)]
    if len(found) > 1:
        cause = f"the columns {names_of(found)} could each be the demand"
        raise PerishError(cause, f"choose one with {argument('column')}")
    if not found:
        fix = f"name it with {argument('column')}, or count rows with {argument('count', True)}"
        raise PerishError("no column holds numbers", fix)
    return found[0]
