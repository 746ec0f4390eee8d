"""The rows of a table with their dates and numbers, and those of them that the user asked for."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from perish_baselines.history.reading.table.numbers import is_numeric
from perish_baselines.history.reading.table.sheet import Column, Sheet, combined_codes, listed
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Bools, Floats, Ints

MOST_ITEMS = 1000  # a column with more distinct texts identifies rows, and not items
Window = tuple[int, int]  # the first and the last day to use, as ordinals


@dataclass(eq=False)
class Rows:
    """A table whose columns have their roles. Each array but the last has shape (rows,)."""

    table: Sheet  # its columns include all of those below
    date_column: Column | None  # None if each row is a period
    demand_column: Column | None  # None if each row is one unit
    forecast_column: Column | None
    labels: list[Column]  # the other columns, which may tell items or sales apart
    selected: list[Column]  # those of them that the user chose rows by
    days: Ints  # as `read_dates` gives them, or zeros if there are no dates
    demand: Floats  # as `read_numbers` gives it
    forecasts: Floats | None
    open_days: Ints  # those that are zero if they have no row, going by the rows not chosen

    def keep(self, kept: Bools) -> None:
        """Drop the other rows."""
        self.table.keep(kept)
        self.days = self.days[kept]
        self.demand = self.demand[kept]
        if self.forecasts is not None:
            self.forecasts = self.forecasts[kept]

    def skip(self, skipped: Bools, what: str) -> None:
        """Drop these rows, and say so."""
        if skipped.any():
            self.table.notes.append(f"Skipped as {what}: row {self.listed(skipped)}.")
            self.keep(~skipped)

    def listed(self, marked: Bools) -> str:
        """The numbers of the first rows that a mask marks, for a message."""
        return listed(np.unique(self.table.columns[0].row_numbers[marked]).tolist(), most=5)

    def date_count(self, *columns: Column) -> int:
        """The number of distinct dates, or of their combinations with the cells of `columns`."""
        codes = combined_codes(columns, self.days) if columns else self.days
        return int(np.count_nonzero(np.bincount(codes)))

    def item_columns(self) -> list[Column]:
        """The labels that tell a date's items or shops apart, as weekdays and prices do not."""
        varied = [each for each in self.labels if each.varies_within(self.days)]
        return [each for each in varied if not is_numeric(each) or self.names_series(each)]

    def has_one_row_per_item(self) -> bool:
        """Whether the columns that the user chose rows by tell all the rows of each date apart."""
        has_items = any(len(column.texts) > 1 for column in self.selected)
        return has_items and self.date_count(*self.selected) == len(self.days)

    def names_series(self, column: Column) -> bool:
        """Whether values come side by side, each on most dates from its first to its last."""
        if len(column.texts) > MOST_ITEMS:
            return False
        cells = np.unique(self.days * MOST_ITEMS + column.codes)
        days, places = np.unique(cells // MOST_ITEMS, return_inverse=True)
        if len(cells) - len(days) < min(3, len(days) / 2):
            return False
        own_places = (places[cells % MOST_ITEMS == code] for code in range(len(column.texts)))
        steady = [len(own) for own in own_places if len(own) >= max(3, 0.8 * (np.ptp(own) + 1))]
        are_steady = len(steady) > 1 and sum(steady) >= 0.97 * len(cells)  # a few may be misspelt
        return are_steady or len(cells) >= 0.8 * len(days) * len(column.texts)

    def amounts(self) -> Floats:
        """The demand, with 0 where there is no number."""
        return np.where(np.isfinite(self.demand), self.demand, 0)


def keep_window(rows: Rows, window: Window) -> Window:
    """Keep the rows and open days within a window. Return the part of it that they all spanned."""
    start, end = window
    days = np.append(rows.days, rows.open_days)
    inside, open_inside = np.split((start <= days) & (days <= end), [len(rows.days)])
    rows.open_days = rows.open_days[open_inside]
    bounds = f"{argument('start')} and {argument('end')}"
    if not inside.any():
        first, last = map(date.fromordinal, (rows.days.min(), rows.days.max()))
        cause = f"no row lies between {bounds}"
        raise PerishError(cause, f"the dates run from {first} to {last}, so choose among those")
    if not inside.all():
        rows.table.notes.append(f"Left out {(~inside).sum():,} rows that lie outside {bounds}.")
        rows.keep(inside)
    return max(start, days.min()), min(end, days.max())


def settle_refunds(rows: Rows, refunds: str | None) -> None:
    """Drop the negative rows, leave them to be netted, or refuse them."""
    negative = rows.demand < 0
    if rows.demand_column is None or not negative.any():
        return
    if refunds is None:
        fix = (
            f"if it is a refund, {argument('refunds', 'net')} takes it from its day and "
            f"{argument('refunds', 'drop')} skips it; {argument('column')} chooses another column"
        )
        raise rows.demand_column.error(negative, "is negative, which demand cannot be", fix)
    if not (rows.demand >= 0).any():
        cause = f"every number in column {rows.demand_column.name!r} is negative"
        raise PerishError(cause, "remove the signs, if they stand for stock that went out")
    if refunds == "net":
        rows.table.notes.append(f"Netted as refunds: row {rows.listed(negative)}.")
    elif rows.date_column is None:  # the row is a period, and must keep its place
        rows.table.notes.append(f"Left blank as refunds: row {rows.listed(negative)}.")
        rows.demand[negative] = np.nan
    else:
        rows.skip(negative, "refunds")
