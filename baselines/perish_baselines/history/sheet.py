"""A CSV, TSV or spreadsheet file as named columns of text, with each row's number in the file."""

import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from perish_env.compiled import Array
from perish_env.files import decode, read_bytes
from perish_env.lazy import require
from perish_env.validation import unknown

MAX_BYTES = 200_000_000
MAX_CELLS = 60_000_000
_HEAD = 60  # rows that decide the delimiter and the header
_DELIMITERS = "\t;,|"
_VALUE = re.compile(r"[-+(]?[\d.,'’\s]*\d[\d.,'’\s)]*([eE][-+]?\d+)?|\d+[-./ ]\w+[-./ ]\d+.*")


def plain(text: str) -> str:
    """A name without its case and spacing."""
    return re.sub(r"[\s_-]+", "", text.casefold())


class Column:
    """Each distinct text is kept, and later parsed, once."""

    def __init__(self, name: str, texts: list[str], codes: Array, rows: Array) -> None:
        self.name, self.texts, self.codes, self.rows = name, texts, codes, rows

    def where(self, chosen: Any) -> Array:
        """The rows whose text is marked in `chosen`."""
        return np.asarray(chosen, bool)[self.codes]

    def error(self, wrong: Array, problem: str) -> ValueError:
        """The error for the first of the rows that `wrong` marks."""
        at = int(np.argmax(wrong))
        more = f" (and {wrong.sum() - 1} more like it)" if wrong.sum() > 1 else ""
        text = self.texts[self.codes[at]][:60]
        return ValueError(f"row {self.rows[at]}, column {self.name!r}: {text!r}{more} {problem}")

    def subset(self, kept: Array) -> "Column":
        codes = self.codes[kept]
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        texts = [text for text, is_used in zip(self.texts, used.tolist()) if is_used]
        return Column(self.name, texts, (np.cumsum(used) - 1)[codes], self.rows[kept])


class Sheet:
    """The table in a file. `delimiter` is None for a spreadsheet, whose numbers are unambiguous."""

    def __init__(self, path: Path, encoding: str | None = None, sheet: str | None = None) -> None:
        pandas, content = require("pandas", "data"), read_bytes(path, MAX_BYTES)
        self.notes: list[str] = []
        self.delimiter: str | None = None
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            cells = self._spreadsheet(pandas, content, path, sheet)
        else:
            cells = self._text(pandas, decode(content, encoding), path)
        rows, self.columns = np.arange(1, len(cells) + 1), []
        for name in list(cells):
            codes, texts = pandas.factorize(cells.pop(name))
            self.columns.append(Column("", [_text_of(text) for text in texts], codes, rows))
        self._find_header(path)

    def column(self, name: str, flag: str) -> Column:
        """By its heading, in any case and spacing, or by its number from 1."""
        found = [column for column in self.columns if column.name == name]
        found = found or [column for column in self.columns if plain(column.name) == plain(name)]
        if len(found) > 1:
            raise ValueError(
                f"{len(found)} columns are named {name!r}; give {flag} a number from 1"
            )
        if not found and name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        if not found:
            raise unknown(f"column for {flag}", name, [column.name for column in self.columns])
        return found[0]

    def keep(self, kept: Array) -> None:
        self.columns = [column.subset(kept) for column in self.columns]

    def filled(self) -> Array:
        """The number of cells that are not blank, in each row."""
        return sum(
            column.where(list(map(bool, column.texts))).astype(np.int32) for column in self.columns
        )  # type: ignore[return-value]

    def _spreadsheet(self, pandas: Any, content: bytes, path: Path, sheet: str | None) -> Any:
        calamine = require("python_calamine", "data")
        _check_unpacked_size(content, path)
        try:
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
            sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        except calamine.CalamineError as error:
            raise ValueError(f"{path} cannot be read as a spreadsheet: {error}") from None
        names = [n for n, s in sheets.items() if (plain(n) == plain(sheet) if sheet else s.height)]
        if sheet and not names:
            raise unknown("--sheet", sheet, sheets)
        if len(names) > 1:
            raise ValueError(f"{path} has the sheets {', '.join(names)}; choose one with --sheet")
        rows = sheets[names[0]].to_python(skip_empty_area=False) if names else []
        rows = [[str(cell) if isinstance(cell, bool) else cell for cell in row] for row in rows]
        return pandas.DataFrame(rows, dtype=object)

    def _text(self, pandas: Any, text: str, path: Path) -> Any:
        if "\0" in text:
            raise ValueError(f"{path} is not a text table or a spreadsheet; save it as CSV or xlsx")
        if stated := re.match(r'"?sep=(.)"?\n', text):  # Excel's hint
            text = text[stated.end() - 1 :]
        head = [line for line in text[:1_000_000].split("\n") if line.strip()][:_HEAD]
        self.delimiter = delimiter = stated[1] if stated else _delimiter(head)
        width = 1 + max((line.count(delimiter) for line in head), default=0)
        if width * text.count("\n") > MAX_CELLS:
            raise ValueError(f"{path} has over {MAX_CELLS:,} cells; drop the columns not needed")
        options = {"dtype": object, "na_filter": False, "skip_blank_lines": False}
        try:
            source = io.BytesIO((delimiter * (width - 1) + "\n" + text).encode())
            cells = pandas.read_csv(
                source, sep=delimiter, header=None, names=range(width), **options
            )
        except pandas.errors.ParserError as error:
            found = re.search(r"(line|row) (\d+)", str(error))
            place = f"row {int(found[2]) - (found[1] == 'line')}" if found else "a row"
            raise ValueError(
                f"{path}: {place} has more cells than the rows above, or a quote that never "
                f"closes; put quotes around any cell that holds {delimiter!r}"
            ) from None
        return cells.iloc[1:]

    def _find_header(self, path: Path) -> None:
        """The header is the fullest row of words above the first row of data."""
        filled = self.filled() if self.columns else np.zeros(0)
        lines = np.flatnonzero(filled)[:_HEAD]
        head = [[column.texts[column.codes[line]] for column in self.columns] for line in lines]
        numeric = [at for at, row in enumerate(head) if any(map(_VALUE.fullmatch, row))]
        if not numeric:
            raise ValueError(f"{path} holds no numbers; give a table of demand")
        usual = np.median(filled[lines[numeric]])
        wordy = [at for at in range(len(head)) if at not in numeric and filled[lines[at]] >= usual]
        shapes = [tuple(bool(_VALUE.fullmatch(cell)) for cell in head[at]) for at in numeric]
        full = numeric[shapes.index(Counter(shapes[::-1]).most_common(1)[0][0])]
        above = [at for at in wordy if at < full] or list(range(numeric[0]))
        if not above and len(head) > 1 and _heads_dates(head[0], head[1]):
            above = [0]
        if len(self.columns) == 1:  # a word such as n/a under the heading is data
            above = [at for at in above if plain(head[at][0]) not in MISSING]
        header = max(above, key=lambda at: (filled[lines[at]], at), default=None)
        first = lines[0] if header is None else lines[header] + 1
        for number, column in enumerate(self.columns):
            column.name = "" if header is None else head[header][number]
        if header:
            self.notes.append(f"The header is row {first}; what is above it was skipped.")
        self.keep(
            (np.arange(len(filled)) >= first)
            & (np.arange(len(filled)) <= np.flatnonzero(filled)[-1])
        )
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


MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "–", "—", "?"}
"""Texts that stand for a blank, as `plain` gives them."""


def _heads_dates(first: list[str], second: list[str]) -> bool:
    """Whether a row with numbers in it, such as product codes, has a word above a date."""
    dated = re.compile(r"\d+[-./]\w+[-./]\d+.*")
    return any(a and not _VALUE.fullmatch(a) and dated.fullmatch(b) for a, b in zip(first, second))


def _text_of(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return " ".join(str(cell).replace("\u200b", "").replace("\ufeff", "").split())


def _delimiter(lines: list[str]) -> str:
    """The one that gives most lines the same number of cells. A bare column gets a tab."""
    bare = [bool(re.fullmatch(r"[-\d.' ]+(,[\d.]+)*", line.strip())) for line in lines]
    if any(bare) and all(bare[bare.index(True) :]):  # a comma here may belong to a number
        heading = lines[max(bare.index(True) - 1, 0)]
        if (
            bare[0]
            or "," not in heading
            or not all("," in line for line in lines[bare.index(True) :])
        ):
            return "\t"

    def agreement(delimiter: str) -> int:
        try:
            counts = Counter(map(len, csv.reader(lines, delimiter=delimiter)))
        except csv.Error:
            return 0
        return max((count for cells, count in counts.items() if cells > 1), default=0)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    enough = max(0.8 * max(scores.values()), 0.4 * len(lines))
    return next((delimiter for delimiter, score in scores.items() if score >= enough), "\t")


def _check_unpacked_size(content: bytes, path: Path) -> None:
    import zipfile

    if zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 2 * MAX_BYTES:
                raise ValueError(
                    f"{path} unpacks to over {2 * MAX_BYTES // 10**6} MB; save it as CSV"
                )
