"""From a table's rows to periods. The *series* are the demand and, if given, the forecast."""

import calendar
from datetime import date

import numpy as np

from perish_baselines.history.dates import BLANK
from perish_baselines.history.numbers import is_numeric
from perish_baselines.history.sheet import Column, Sheet
from perish_env.arrays import Array
from perish_env.errors import PerishError


def by_row(table: Sheet, series: list[Array]) -> list[Array]:
    values, kept = series[0], table.filled() > 0
    end = np.flatnonzero(kept)[-1] + 1
    double_spaced = len(kept) > 4 and not (kept[1:] & kept[:-1]).any()
    kept |= len(table.columns) == 1 and not double_spaced  # there a blank line is a blank cell
    kept[end:] = False
    if len(values) > 10 and 0 < values[-1] == np.nansum(values[:-1]) > np.nanmax(values[:-1]):
        kept[-1] = False
        table.notes.append(f"Skipped as a total: row {table.columns[0].rows[-1]}.")
    table.notes.append("No dates were found, so each row is a period, in the file's order.")
    return [each[kept] for each in series]


def by_day(
    table: Sheet, dates: Column, days: Array, series: list[Array], others: list[Column], absent: str
) -> tuple[date, list[Array]]:
    """Sum each date's rows. A date with a blank among its rows is missing."""
    undated = (days == BLANK) & ~np.isnan(series[0])
    last = np.flatnonzero(undated)[-1:]
    if undated.sum() == 1 and np.isclose(2 * series[0][last], np.nansum(series[0])).all():
        table.notes.append(f"Skipped as a total: row {dates.rows[last].item()}.")
    elif undated.any():
        fix = "fill it in, or use --date none"
        raise dates.error(undated, f"is no date, but the row has demand; {fix}")
    dated = days > 0
    start, place = date.fromordinal(int(days[dated].min())), days[dated] - days[dated].min()
    rows = np.bincount(place)
    if np.count_nonzero(rows) < len(rows) / 5 and absent == "missing":
        raise PerishError(
            f"column {dates.name!r} runs from {start} to {date.fromordinal(int(days.max()))}, and "
            "most days are absent; correct any stray date, or use --absent zero if nothing sold "
            "then, or --date none if a row is a period"
        )
    totals: list[Array] = [np.bincount(place, each[dated]) for each in series]
    if rows.max() > 1:
        _report_sums(table, dates, others, rows)
        if series[1:] and np.allclose(
            series[1][dated] * rows[place], totals[1][place], equal_nan=True
        ):
            totals[1] /= np.maximum(rows, 1)
            table.notes.append("The forecast is the same on all rows of a day, so it counts once.")
    for total in totals:
        total[rows == 0] = 0 if absent == "zero" else np.nan
    _report_gaps(table, start, totals[0], int(np.sum(rows == 0)), absent)
    return start, [np.round(total, 9) for total in totals]


def _report_sums(table: Sheet, dates: Column, others: list[Column], rows: Array) -> None:
    """Several rows a day are transactions, unless a column shows one row a day for each item."""
    total, days = int(rows.sum()), np.count_nonzero(rows)
    labels = [column for column in others if 1 < len(column.texts) <= 1000]
    for column in labels if len(dates.texts) <= days + 1 and total > 1.5 * days else ():
        full = not is_numeric(column) or total >= 0.8 * days * len(column.texts)
        if full and len(np.unique(dates.codes * len(column.texts) + column.codes)) >= total:
            items = list(filter(None, column.texts[:8]))
            raise PerishError(
                f"each date has a row for each {column.name!r} ({', '.join(items)}); choose one "
                f"with --where {column.name}={items[0]}, or sum them with --where {column.name}=*"
            )
    names = ", ".join(repr(column.name) for column in labels)
    across = f", whatever their {names} (see --where)" if labels else ""
    table.notes.append(f"Summed {total:,} rows into {days:,} days{across}.")


def _report_gaps(table: Sheet, start: date, demand: Array, rowless: int, absent: str) -> None:
    if rowless:
        how = "count as zero" if absent == "zero" else "are missing; --absent zero makes them zero"
        table.notes.append(f"{rowless:,} days have no row, and {how}.")
    for day in range(7 if len(demand) >= 14 else 0):
        if np.isnan(demand[day::7]).all():
            name = calendar.day_name[(start.weekday() + day) % 7]
            table.notes.append(
                f"No {name} has a value, so {name}s are ASSUMED to be like the other days. If you "
                "are closed then, give them zeros or use --absent zero."
            )
