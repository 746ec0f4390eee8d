"""A table as named columns of text, with each row's number in the file."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from perish_baselines.history.reading.table.cells import plain
from perish_env.errors import PerishError, argument, unknown_name
from perish_env.extras import require
from perish_env.model.arrays import ArrayLike, Bools, Ints

_UNTIDY = ("  ", "\0 ", " \0", "\t", "\n", "\r")  # in cells that are joined by \0


@dataclass(eq=False)
class Column:
    """A column of text. Each distinct text is kept once, so it is parsed only once."""

    name: str
    texts: list[str]  # those that some row holds
    codes: Ints  # (rows,): each row's index into `texts`
    row_numbers: Ints  # (rows,): as the file counts them, from 1

    def text_at(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def rows_with(self, marked: ArrayLike) -> Bools:
        """Turn a mask of `texts` into a mask of the rows."""
        return np.asarray(marked, bool)[self.codes]

    def is_filled(self) -> Bools:
        """Which rows are not blank."""
        return self.rows_with(np.array(self.texts, object) != "")

    def varies_within(self, days: Ints) -> bool:
        """Whether some date has rows with different texts."""
        days = days.clip(0)
        one_code = np.zeros(days.max(initial=0) + 1, int)
        one_code[days] = self.codes
        return bool(((one_code[days] != self.codes) & (days > 0)).any())

    def error(self, wrong: Bools, fault: str, fix: str) -> PerishError:
        """The error for the first of the rows that `wrong` marks. `fault` follows its text."""
        first = int(np.argmax(wrong))
        cell = f"row {self.row_numbers[first]}, column {self.name!r}: {self.text_at(first)[:60]!r}"
        if wrong.sum() > 1:
            cell += f" (and {wrong.sum() - 1} more like it)"
        return PerishError(f"{cell} {fault}", fix)

    def keep(self, kept: Bools) -> None:
        """Drop the other rows, and the texts that only they held."""
        codes = self.codes[kept]
        in_use = np.bincount(codes, minlength=len(self.texts)) > 0
        new_codes = np.cumsum(in_use) - 1
        self.texts = list(itertools.compress(self.texts, in_use.tolist()))
        self.codes = new_codes[codes]
        self.row_numbers = self.row_numbers[kept]


@dataclass(eq=False)
class Sheet:
    """The rows under a table's header."""

    name: str  # what the notes call the source
    columns: list[Column]  # each is named by its heading, or else by its number from 1
    delimiter: str | None  # None unless the source is text, where alone numbers are ambiguous
    guessed_encoding: str | None = None
    has_layout: bool = True  # whether a blank row may be mere spacing, unlike a DataFrame's
    notes: list[str] = field(default_factory=list)  # each step of the reading adds its decisions
    warnings: list[str] = field(default_factory=list)  # the decisions that may well be wrong

    def column(self, name: str, asked_by: str) -> Column:
        """Find a column by its heading, in any case and spacing, or by its number from 1.

        `asked_by` is the argument of `read_history` that gave the name.
        """
        found = [column for column in self.columns if column.name == name]
        found = found or [column for column in self.columns if plain(column.name) == plain(name)]
        if len(found) > 1:
            cause = f"{len(found)} columns are named {name!r}"
            raise PerishError(cause, f"give {argument(asked_by)} a number from 1")
        if found:
            return found[0]
        if name.isdecimal() and 1 <= float(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        headings = [column.name for column in self.columns]
        raise unknown_name(f"column for {argument(asked_by)}", name, headings)

    def hint(self, column: Column, value: str) -> str:
        """The argument that chooses a column's value. A heading that would not do is a number."""
        is_unique = [each.name for each in self.columns].count(column.name) == 1
        can_be_typed = is_unique and column.name.isprintable() and "=" not in column.name
        name = column.name if can_be_typed else str(self.columns.index(column) + 1)
        return argument("where", {name: value})

    def keep(self, kept: Bools) -> None:
        """Drop the other rows."""
        if not kept.all():
            for column in self.columns:
                column.keep(kept)

    def filled_cells(self) -> Ints:
        """The number of cells that are not blank in each row, shape (rows,)."""
        return np.sum([column.is_filled() for column in self.columns], axis=0)


def listed(things: Sequence[object], most: int = 8) -> str:
    """The first things of a list, for a message."""
    text = ", ".join(map(repr, things[:most]))
    return text if len(things) <= most else f"{text} and {len(things) - most:,} more"


def names_of(columns: Sequence[Column]) -> str:
    """The columns' names, for a message."""
    return listed([column.name for column in columns], most=30)


def shape_of(text: str) -> str:
    """A text with 0 for each number, so that "Till 1" and "Till 12" are alike."""
    return re.sub(r"\d+", "0", text)


def distinct(texts: Sequence[str]) -> tuple[Ints, list[str]]:
    """Each text's index among the distinct texts, and those in the order that they first come."""
    codes, uniques = require("pandas", "data").factorize(np.array(texts, object))
    return codes, uniques.tolist()


def combined_codes(columns: Sequence[Column], codes: Ints) -> Ints:
    """Split each row's code until the rows that share one have the same cells."""
    factorize = require("pandas", "data").factorize
    for column in columns:
        if len(column.texts) == len(codes):  # as receipts' numbers do, it tells all rows apart
            return column.codes
        if (int(codes.max()) + 1) * len(column.texts) >= 2**62:
            codes = factorize(codes)[0]
        codes = codes * len(column.texts) + column.codes
    return factorize(codes)[0].astype(np.int64, copy=False)


def texts_of(cells: list) -> list[str]:
    """Cells as text, with single spaces and no invisible marks."""
    if set(map(type, cells)) == {str}:  # most columns are tidy, which one search can show
        joined = "\0".join(["", *cells, ""])
        if joined.isascii() and not any(untidy in joined for untidy in _UNTIDY):
            return cells
    return [_text_of(cell) for cell in cells]


def _text_of(cell: object) -> str:
    """A cell as text, with single spaces and no invisible marks."""
    if isinstance(cell, float):
        return f"{cell:.15g}"  # as a spreadsheet shows it, without the noise of the last digits
    visible = str(cell).replace("\N{ZERO WIDTH SPACE}", "").replace("\ufeff", "")
    return " ".join(visible.split())
