"""The rows of a table with their dates and numbers, and those of them that the user asked for."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from perish_baselines.history.reading.table.sheet import Column, Sheet, combined_codes, texts_of
from perish_env.errors import PerishError, argument, unknown_name
from perish_env.model.arrays import Bools, Floats, Ints

_ROWS_LISTED = 5


@dataclass(eq=False)
class Rows:
    """A table whose columns have their roles. Each array has shape (rows,).

    Attributes:
        table: its columns include all of those below.
        date_column: None if each row is a period.
        demand_column: None if each row is one unit.
        forecast_column: None if the user named none.
        labels: the other columns, which may tell items or sales apart.
        selected: those of them that the user chose rows by.
        days: as `read_dates` gives them, or zeros if there are no dates.
        demand: as `read_numbers` gives it.
        forecasts: likewise, or None.
    """

    table: Sheet
    date_column: Column | None
    demand_column: Column | None
    forecast_column: Column | None
    labels: list[Column]
    selected: list[Column]
    days: Ints
    demand: Floats
    forecasts: Floats | None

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
        numbers = np.unique(self.table.columns[0].row_numbers[marked])
        text = ", ".join(map(str, numbers[:_ROWS_LISTED]))
        if len(numbers) > _ROWS_LISTED:
            text += f" and {len(numbers) - _ROWS_LISTED:,} more"
        return text

    def has_one_row_per_item(self) -> bool:
        """Whether the columns that the user chose rows by tell all the rows of each date apart."""
        if not any(len(column.texts) > 1 for column in self.selected):
            return False
        items = combined_codes(self.selected, np.arange(len(self.days)))
        return len(np.unique(self.days * (items.max() + 1) + items)) == len(self.days)

    def amounts(self) -> Floats:
        """The demand, with 0 where there is no number."""
        return np.where(np.isfinite(self.demand), self.demand, 0)


class Window(NamedTuple):
    """The first and the last day to use, as ordinals."""

    first: int = date.min.toordinal()
    last: int = date.max.toordinal()


def select(table: Sheet, name: str, value: object) -> Column:
    """Keep the rows with this value in a column, or all of them for "*". Return the column."""
    column = table.column(name, "where")
    (text,) = texts_of([value])
    wanted = _folded(text)
    if wanted == "*":
        return column
    matches = [_folded(text) == wanted for text in column.texts]
    if not any(matches):
        known = [text for text in column.texts[:1000] if text]
        raise unknown_name(f"value of {argument('where')} {name}", str(value), known)
    chosen = column.rows_with(matches)
    is_filled = column.is_filled()
    heads_blanks = chosen[:-1] & ~is_filled[1:]
    if chosen.sum() == 1 and heads_blanks.any() and is_filled.mean() < 0.2:
        fault = "is written once above blank cells, as in a pivot table"
        raise column.error(chosen, fault, "write it in each row that it stands for")
    table.keep(chosen)
    return column


def _folded(text: str) -> str:
    return normalize("NFKC", text).casefold()


def keep_window(rows: Rows, window: Window) -> Window:
    """Keep the rows within a window. Return the part of it that the table's dates span."""
    spanned = Window(int(rows.days.min()), int(rows.days.max()))
    inside = (window.first <= rows.days) & (rows.days <= window.last)
    bounds = f"{argument('start')} and {argument('end')}"
    if not inside.any():
        first, last = map(date.fromordinal, spanned)
        cause = f"no row lies between {bounds}"
        raise PerishError(cause, f"the dates run from {first} to {last}, so choose among those")
    if not inside.all():
        rows.table.notes.append(f"Left out {(~inside).sum():,} rows that lie outside {bounds}.")
        rows.keep(inside)
    return Window(max(window.first, spanned.first), min(window.last, spanned.last))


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
