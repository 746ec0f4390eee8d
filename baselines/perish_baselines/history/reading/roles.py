"""The role of each column: first those that the user named, and then those that were not."""

import functools

import numpy as np

from perish_baselines.history.reading.dates.columns import find_dates, joined
from perish_baselines.history.reading.dates.languages import named_months
from perish_baselines.history.reading.dates.parsing import read_dates
from perish_baselines.history.reading.request import Request
from perish_baselines.history.reading.rows.selection import Rows, select
from perish_baselines.history.reading.sources import unpivot
from perish_baselines.history.reading.table.numbers import is_numeric, read_numbers
from perish_baselines.history.reading.table.sheet import Column, Sheet, names_of
from perish_env.errors import PerishError, argument


def assign_roles(table: Sheet, request: Request) -> Rows:
    """Keep the rows that the user chose, and read their dates and numbers."""
    across = [] if request.date else unpivot(table)
    selected = [select(table, str(name), value) for name, value in request.where.items()]
    if across:
        _check_names_no_column(table, request)
    demand = table.column(request.column, "column") if request.column else None
    forecast = table.column(request.forecast, "forecast") if request.forecast else None
    unused = [column for column in table.columns if column not in [*selected, demand, forecast]]

    if across:
        *date_parts, demand = across
    else:
        date_parts = find_dates(table, request.date, unused)
    if request.count and (not date_parts or demand is not None):
        raise PerishError(
            f"{argument('count', True)} counts each date's rows",
            f"give a file with dates, and no {argument('column')}",
        )
    if not request.count and demand is None:
        demand = _find_demand([column for column in unused if column not in date_parts])
    labels = [column for column in table.columns if column not in [*date_parts, demand, forecast]]

    dates = None
    days = np.zeros(len(table.columns[0].codes), int)
    if date_parts:
        dates = date_parts[0]
        form = request.date_format
        if len(date_parts) > 1:
            dates = joined(date_parts, functools.partial(named_months, language=form.language))
            form = form._replace(order="ymd")
            table.columns.append(dates)
            table.notes.append(f"The dates were made of the columns {names_of(date_parts)}.")
        days = read_dates(dates, form, table.notes)

    if demand is None:
        values = np.where(table.filled_cells() > 0, 1.0, np.nan)
    else:
        values = read_numbers(demand, request.decimal, table)
    forecasts = None if forecast is None else read_numbers(forecast, request.decimal, table)
    return Rows(table, dates, demand, forecast, labels, selected, days, values, forecasts)


def _check_names_no_column(table: Sheet, request: Request) -> None:
    if request.column not in (None, "value") or request.forecast or request.count:
        example = {table.columns[0].name: request.column or "NAME"}
        raise PerishError(
            "the dates run across the columns, so each row is a series",
            f"choose one only with {argument('where', example)}",
        )


def _find_demand(unused: list[Column]) -> Column:
    found = [column for column in unused if is_numeric(column)]
    if len(found) > 1:
        cause = f"the columns {names_of(found)} could each be the demand"
        raise PerishError(cause, f"choose one with {argument('column')}")
    if not found:
        fix = f"name it with {argument('column')}, or count rows with {argument('count', True)}"
        raise PerishError("no column holds numbers", fix)
    return found[0]
