"""From a table's rows to periods: each row is one, or each date is the sum of its rows."""

import re
from calendar import month_abbr, month_name
from datetime import date

import numpy as np

from perish_baselines.history.reading.rows.selection import MOST_ITEMS, Rows, Window
from perish_baselines.history.reading.rows.summaries import weekdays_in
from perish_baselines.history.reading.table.numbers import is_numeric, read_numbers
from perish_baselines.history.reading.table.sheet import Column, Sheet, listed, names_of
from perish_baselines.history.series import WEEK, History
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Floats

_MONTH = "|".join([*month_name[1:], *month_abbr[1:]])
_PERIOD = re.compile(rf"(day|week|month|quarter|period|time|[tdwq]|{_MONTH})[\W\d_]*", re.I)
_TIME = re.compile(r"\d.*:")
_ITEM_HEADING = re.compile(r"item|product|article|sku|store|customer", re.I)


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


def check_rows_are_periods(rows: Rows) -> None:
    """Object to rows with no dates that skip some weekdays, or that each name another thing."""
    in_turn = f"add a column of dates, or use {argument('date', 'none')} to take rows in turn"
    names = []
    for column in rows.labels:
        weekday_of = weekdays_in(column)
        weekdays = np.array([weekday_of.get(text, -1) for text in column.texts])[column.codes]
        named = np.flatnonzero(weekdays >= 0)
        skips = np.zeros(len(weekdays), bool)
        skips[named[1:]] = np.diff(weekdays[named]) % WEEK != 1
        if len(named) >= 2 * WEEK and skips.any():
            raise column.error(skips, "is not the day after the row above", in_turn)
        if weekday_of or _PERIOD.fullmatch(column.name) or _PERIOD.fullmatch(column.texts[0]):
            return
        if len(column.texts) > 1 and (_ITEM_HEADING.search(column.name) or not is_numeric(column)):
            names.append(column)
    if names and rows.date_count(*names) > max(2, len(rows.days) / 2):
        warning = f"The rows seem to be one for each {names_of(names)}, and not periods; {in_turn}."
        rows.table.warnings.append(warning)


def check_one_series(rows: Rows, dates: Column) -> None:
    """Several rows a day are sales, unless a column shows one row a day for each shop or item."""
    count, days = len(rows.days), rows.date_count()
    has_times_of_day = len(dates.texts) > days + 1
    if count == days or has_times_of_day or rows.has_one_row_per_item():
        return
    columns = [each for each in rows.item_columns() if len(each.texts) <= MOST_ITEMS]
    columns = [each for each in columns if not all(map(_TIME.match, filter(None, each.texts)))]
    if rows.date_count(*columns) < count:
        return
    unasked = [column for column in columns if column not in rows.selected]
    series = [column for column in unasked if rows.names_series(column)]
    for column in unasked if count > 1.5 * days else series:
        if rows.date_count(column) == count:
            cause = f"dates have a row for each {column.name!r} ({listed(column.texts)})"
            raise PerishError(cause, _choose_or_sum(rows.table, column))
    if series:
        warning = f"Each {series[0].name!r} has its own rows, which were summed"
        rows.table.warnings.append(f"{warning}; {_choose_or_sum(rows.table, series[0])} as now.")


def _choose_or_sum(table: Sheet, column: Column) -> str:
    example = next((text for text in column.texts if text and text.isprintable()), "")
    one, every = table.hint(column, example), table.hint(column, "*")
    return f"choose one with {one} or sum them with {every}"


def settle_blanks(rows: Rows) -> None:
    """In a list of receipts with a column for each item, a blank is an item that was not bought."""
    if rows.demand_column is None or not _are_blank_for_zero(rows.demand):
        return
    blank = np.isnan(rows.demand)
    others = [read_numbers(each, ".", rows.table) for each in rows.labels if is_numeric(each)]
    bought = np.sum(~np.isnan([rows.demand, *filter(_are_blank_for_zero, others)]), axis=0) > 0
    was_open = np.isin(rows.days, rows.days[bought])
    has_several_rows = len(rows.days) > 1.2 * rows.date_count()
    if has_several_rows and bought[blank].mean() > 0.5:
        rows.demand[blank & was_open] = 0
        rows.table.notes.append("A blank cell is taken as not bought, as other items' are.")
    elif (rows.demand == 1).any() and (has_several_rows or blank.mean() > 0.2):
        rows.table.warnings.append(
            f"{blank.sum():,} cells of demand are blank, and their days are missing. If they "
            "mean that nothing sold, write 0 in them, or the mean is too high."
        )


def _are_blank_for_zero(values: Floats) -> bool:
    """Whether numbers have many blanks among them, and hardly a zero."""
    share_blank = np.isnan(values).mean()
    return bool(share_blank >= 0.05 and (values == 0).mean() < 0.1 * share_blank)


def by_date(rows: Rows, length: int, zero_within: Window | None) -> History:
    """Sum the rows of each period of `length` days. One with a blank among its rows is missing.

    One with no row is zero if it has an open day, or if there is a window `zero_within`.
    """
    in_step = np.isin(rows.open_days % length, rows.days % length)
    days = np.append(rows.days, rows.open_days[in_step])
    if length == WEEK:  # move each day to the nearest that falls on the commonest weekday
        usual = np.bincount(rows.days % WEEK).argmax()
        days -= (days - usual + WEEK // 2) % WEEK - WEEK // 2
    first, last = zero_within if zero_within and length == 1 else (days.min(), days.max())
    periods, open_periods = np.split((days - first) // length, [len(rows.days)])
    rows_per_period = np.bincount(periods, minlength=(last - first) // length + 1)
    is_missing = (rows_per_period == 0) & (zero_within is None)
    is_missing[open_periods] = False

    def sums_of(values: Floats) -> Floats:
        sums = np.bincount(periods, weights=values, minlength=len(is_missing))
        return np.where(is_missing, np.nan, sums.round(9))  # so fractions can add up to a whole

    notes = rows.table.notes
    forecasts = None
    if rows.forecasts is not None:
        forecasts = sums_of(rows.forecasts)
        if_repeated = rows.forecasts * rows_per_period[periods]
        is_repeated = np.allclose(if_repeated, forecasts[periods], equal_nan=True)
        if rows_per_period.max() > 1 and is_repeated:
            forecasts = sums_of(rows.forecasts / rows_per_period[periods])
            notes.append("The forecast is the same on all rows of a day, so it counts once.")

    demand = _at_least_zero(sums_of(rows.demand), rows.table)
    unit = "days" if length == 1 else "weeks"
    if zeros := np.count_nonzero((rows_per_period == 0) & ~is_missing):
        why = "no row" if zero_within else "only rows that were not chosen"
        change = f"{argument('absent', 'missing')} changes that"
        sells_briskly = zeros < len(demand) / 2 and (demand[rows_per_period > 0] >= 8).mean() > 0.8
        messages = rows.table.warnings if sells_briskly and not zero_within else notes
        messages.append(f"{zeros:,} {unit} have {why}, and count as zero; {change}.")
    if is_missing.any():
        change = f"{argument('absent', 'zero')} makes them zero"
        notes.append(f"{is_missing.sum():,} {unit} have no row, and are missing; {change}.")
    return History(demand, date.fromordinal(first), forecasts, period_days=length)


def _at_least_zero(demand: Floats, table: Sheet) -> Floats:
    negative = demand < 0
    if negative.any():
        table.notes.append(f"Refunds exceed sales in {negative.sum():,} periods, which count as 0.")
    return np.where(negative, 0, demand)
