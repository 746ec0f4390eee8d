"""A file's table as named columns of text, with each row's number in the file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from perish_baselines.history.cells import HEAD, plain, read_cells
from perish_baselines.history.header import find_header, has_values
from perish_env.arrays import Bools, Ints
from perish_env.errors import PerishError, argument, unknown_name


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
        return self.rows_with([bool(text) for text in self.texts])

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
        self.texts = [text for text, used in zip(self.texts, in_use.tolist()) if used]
        self.codes = new_codes[codes]
        self.row_numbers = self.row_numbers[kept]


class Sheet:
    """The table in a file: the rows under its header.

    Attributes:
        columns: each is named by its heading, or by its number from 1 if it has none.
        delimiter: None for a spreadsheet, whose numbers are unambiguous.
        notes: the decisions taken so far. Each step of the reading adds its own.
    """

    def __init__(self, path: Path, encoding: str | None = None, sheet: str | None = None) -> None:
        frame, self.delimiter = read_cells(path, encoding, sheet)
        self.notes: list[str] = []
        self.columns: list[Column] = []
        row_numbers = np.arange(1, len(frame) + 1)
        for label in list(frame):
            codes, cells = frame.pop(label).factorize()  # popped, to free the memory as we go
            self.columns.append(Column("", [_text_of(cell) for cell in cells], codes, row_numbers))

        has_header = self._take_header(path)
        self.columns = [column for column in self.columns if column.name or any(column.texts)]
        last_has_heading = bool(self.columns[-1].name)
        for number, column in enumerate(self.columns, 1):
            column.name = column.name or str(number)
        if has_header and self.delimiter == "," and not last_has_heading:
            last = self.columns[-1]
            fault = "has no heading, so a comma may have split a number"
            raise last.error(last.is_filled(), fault, "quote it, or add a heading")

    def column(self, name: str, asked_by: str) -> Column:
        """Find a column by its heading, in any case and spacing, or by its number from 1.

        `asked_by` is the argument of `read_history` that gave the name.
        """
        found = [column for column in self.columns if column.name == name]
        if not found:
            found = [column for column in self.columns if plain(column.name) == plain(name)]
        if len(found) > 1:
            cause = f"{len(found)} columns are named {name!r}"
            raise PerishError(cause, f"give {argument(asked_by)} a number from 1")
        if found:
            return found[0]
        if name.isdecimal() and 1 <= float(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        headings = [column.name for column in self.columns]
        raise unknown_name(f"column for {argument(asked_by)}", name, headings)

    def keep(self, kept: Bools) -> None:
        """Drop the other rows."""
        for column in self.columns:
            column.keep(kept)

    def filled_cells(self) -> Ints:
        """The number of cells that are not blank in each row, shape (rows,)."""
        return np.sum([column.is_filled() for column in self.columns], axis=0)

    def _take_header(self, path: Path) -> bool:
        """Name the columns, and keep only the rows of data. Return whether there is a header."""
        filled_rows = np.flatnonzero(self.filled_cells())
        head = [[column.text_at(row) for column in self.columns] for row in filled_rows[:HEAD]]
        if not any(has_values(row) for row in head):
            raise PerishError(f"{path} holds no numbers", "give a table of demand")

        header = find_header(head)
        if header is None:
            first_data = filled_rows[0]
            self.notes.append(f"There is no header, so row {first_data + 1} is data.")
        else:
            first_data = filled_rows[header] + 1
            for column, heading in zip(self.columns, head[header]):
                column.name = heading
            if header > 0:
                number = filled_rows[header] + 1
                self.notes.append(f"The header is row {number}; what is above it was skipped.")
        rows = np.arange(len(self.columns[0].codes))
        self.keep((first_data <= rows) & (rows <= filled_rows[-1]))
        return header is not None


def _text_of(cell: object) -> str:
    """A cell as text, with single spaces and no invisible marks."""
    if isinstance(cell, float):
        return f"{cell:.15g}"  # as a spreadsheet shows it, without the noise of the last digits
    visible = str(cell).replace("\N{ZERO WIDTH SPACE}", "").replace("\ufeff", "")
    return " ".join(visible.split())
