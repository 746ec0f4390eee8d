"""A file's table as named columns of text, with each row's number in the file."""

from pathlib import Path
from typing import Any

import numpy as np

from perish_baselines.history.cells import HEAD, plain, read_cells
from perish_baselines.history.header import find_header, has_values
from perish_env.arrays import Array
from perish_env.errors import PerishError, unknown_name


class Column:
    """Each distinct text is kept, and later parsed, once."""

    def __init__(self, name: str, texts: list[str], codes: Array, rows: Array) -> None:
        self.name, self.texts, self.codes, self.rows = name, texts, codes, rows

    def where(self, chosen: Any) -> Array:
        """The rows whose text is marked in `chosen`."""
        return np.asarray(chosen, bool)[self.codes]

    def error(self, wrong: Array, problem: str) -> PerishError:
        """The error for the first of the rows that `wrong` marks."""
        at = int(np.argmax(wrong))
        more = f" (and {wrong.sum() - 1} more like it)" if wrong.sum() > 1 else ""
        text = self.texts[self.codes[at]][:60]
        return PerishError(f"row {self.rows[at]}, column {self.name!r}: {text!r}{more} {problem}")

    def keep(self, kept: Array) -> None:
        codes = self.codes[kept]
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        self.texts = [text for text, is_used in zip(self.texts, used.tolist()) if is_used]
        self.codes, self.rows = (np.cumsum(used) - 1)[codes], self.rows[kept]


class Sheet:
    """The table in a file. `delimiter` is None for a spreadsheet, whose numbers are unambiguous."""

    def __init__(self, path: Path, encoding: str | None = None, sheet: str | None = None) -> None:
        cells, self.delimiter = read_cells(path, encoding, sheet)
        self.notes: list[str] = []
        rows, self.columns = np.arange(1, len(cells) + 1), []
        for name in list(cells):
            codes, texts = cells.pop(name).factorize()
            self.columns.append(Column("", [_text_of(text) for text in texts], codes, rows))
        self._find_header(path)

    def column(self, name: str, flag: str) -> Column:
        """By its heading, in any case and spacing, or by its number from 1."""
        found = [column for column in self.columns if column.name == name]
        found = found or [column for column in self.columns if plain(column.name) == plain(name)]
        if len(found) > 1:
            raise PerishError(
                f"{len(found)} columns are named {name!r}; give {flag} a number from 1"
            )
        if not found and name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        if not found:
            raise unknown_name(f"column for {flag}", name, [column.name for column in self.columns])
        return found[0]

    def keep(self, kept: Array) -> None:
        for column in self.columns:
            column.keep(kept)

    def filled(self) -> Array:
        """The number of cells that are not blank, in each row."""
        return np.sum([c.where(list(map(bool, c.texts))) for c in self.columns], axis=0)

    def _find_header(self, path: Path) -> None:
        filled = self.filled() if self.columns else np.zeros(0)
        lines = np.flatnonzero(filled)[:HEAD]
        head = [[column.texts[column.codes[line]] for column in self.columns] for line in lines]
        if not any(map(has_values, head)):
            raise PerishError(f"{path} holds no numbers; give a table of demand")
        header = find_header(head)
        first = lines[0] if header is None else lines[header] + 1
        for number, column in enumerate(self.columns):
            column.name = "" if header is None else head[header][number]
        if header is None:
            self.notes.append(f"There is no header, so row {first + 1} is data.")
        elif header:
            self.notes.append(f"The header is row {first}; what is above it was skipped.")
        places = np.arange(len(filled))
        self.keep((first <= places) & (places <= np.flatnonzero(filled)[-1]))
        self.columns = [column for column in self.columns if column.name or any(column.texts)]
        if header is not None and self.delimiter == "," and not self.columns[-1].name:
            last = self.columns[-1]
            problem = (
                "has no heading, so a comma may have split a number; quote it, or add a heading"
            )
            last.name = str(len(self.columns))
            raise last.error(last.where(list(map(bool, last.texts))), problem)
        for number, column in enumerate(self.columns, 1):
            column.name = column.name or str(number)


def _text_of(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return " ".join(str(cell).replace("\u200b", "").replace("\ufeff", "").split())
