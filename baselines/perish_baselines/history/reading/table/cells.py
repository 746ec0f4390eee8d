"""The cells of a CSV, TSV, spreadsheet or Parquet file, row for row, with nothing interpreted."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from unicodedata import normalize

from perish_baselines.history.reading.table.charset import guess_encoding
from perish_env.errors import PerishError, argument, unknown_name
from perish_env.extras import require
from perish_env.files import decode, read_bytes

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_BYTES = 200_000_000
MAX_CELLS = 60_000_000
HEAD = 60  # the rows that decide the delimiter and the header
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "–", "—", "?"}
"""Texts that stand for a blank, as `plain` gives them."""

_MAX_UNPACKED_BYTES = 2 * MAX_BYTES
_SPREADSHEET_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # the first bytes of xlsx and xls
_PARQUET_SIGNATURE = b"PAR1"
_MARKUP = re.compile(r"\s*(<[!?a-z][^>]*>\s*<|MIME-Version:)", re.I)
_DELIMITERS = "\t;,|"  # in order of preference
_EXCEL_HINT = re.compile(r'"?sep=(.)"?(?=\n)')
_BARE_NUMBER = re.compile(r"[-\d.' ]+(,[\d.]+)*")


class Cells(NamedTuple):
    """All the rows of a file, blank ones included, so that they keep the file's numbering."""

    frame: "DataFrame"
    delimiter: str | None = None  # None unless the file is text
    guessed_encoding: str | None = None
    is_headed: bool = False  # whether the frame's own labels are the header


def plain(text: str) -> str:
    """A name without its case and spacing."""
    return re.sub(r"[\s_-]+", "", normalize("NFKC", text).casefold())


def read_cells(path: Path, encoding: str | None, sheet: str | None, names: Sequence[str]) -> Cells:
    """Read a file as what its content shows it to be, whatever its suffix says.

    `names` are words that the file is expected to hold, which help to tell its encoding.
    """
    require("pandas", "data")
    content = read_bytes(path, MAX_BYTES)
    if content.startswith(_SPREADSHEET_SIGNATURES):
        return Cells(_spreadsheet_cells(content, path, sheet))
    if content.startswith(_PARQUET_SIGNATURE) and b"\0" in content:
        return Cells(_parquet_cells(content, path), is_headed=True)
    guessed = None if encoding else guess_encoding(content, names)
    text = decode(content, encoding or guessed)
    if _MARKUP.match(text):
        kind = "XML" if text.lstrip().startswith("<?xml") and "<html" not in text else "HTML"
        cause = f"{path} is {kind}, whatever its name says"
        raise PerishError(cause, "open it in a spreadsheet program, and save it as CSV or xlsx")
    return _text_cells(text, path)._replace(guessed_encoding=guessed)


def _parquet_cells(content: bytes, path: Path) -> "DataFrame":
    arrow = require("pyarrow", "data")
    try:
        file = require("pyarrow.parquet", "data").ParquetFile(arrow.BufferReader(content))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise _too_many_cells(path)
        return file.read().to_pandas()
    except (arrow.ArrowException, OSError) as error:
        raise PerishError(f"{path} cannot be read as Parquet: {error}", "save it again") from None


def _too_many_cells(path: Path) -> PerishError:
    return PerishError(f"{path} has over {MAX_CELLS:,} cells", "drop the columns not needed")


def _spreadsheet_cells(content: bytes, path: Path, sheet: str | None) -> "DataFrame":
    calamine = require("python_calamine", "data")
    try:
        _check_unpacked_size(content, path)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except (calamine.CalamineError, zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        cause = f"{path} cannot be read as a spreadsheet: {error}"
        raise PerishError(cause, "save it again as xlsx or CSV, with no password") from None

    if sheet:
        names = [name for name in sheets if plain(name) == plain(sheet)]
        if not names:
            raise unknown_name(argument("sheet"), sheet, sheets)
    else:
        names = [name for name in sheets if sheets[name].height]
    if len(names) > 1:
        cause = f"{path} has the sheets {', '.join(names)}"
        raise PerishError(cause, f"choose one with {argument('sheet')}")
    rows = sheets[names[0]].to_python(skip_empty_area=False) if names else []
    # To Python, True equals 1, and it must not be counted as a unit.
    rows = [[str(cell) if isinstance(cell, bool) else cell for cell in row] for row in rows]
    return require("pandas", "data").DataFrame(rows, dtype=object)


def _check_unpacked_size(content: bytes, path: Path) -> None:
    """An xlsx file is a zip archive, so a small one can fill the memory."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    if size > _MAX_UNPACKED_BYTES:
        cause = f"{path} unpacks to over {_MAX_UNPACKED_BYTES // 10**6} MB"
        raise PerishError(cause, "save it as CSV")


def _text_cells(text: str, path: Path) -> Cells:
    pandas = require("pandas", "data")
    if "\0" in text:
        raise PerishError(f"{path} is not a text table or a spreadsheet", "save it as CSV or xlsx")
    hint = _EXCEL_HINT.match(text)
    if hint:
        text = text[hint.end() :]  # its line stays, as a blank row
    head = [line for line in text[:1_000_000].split("\n") if line.strip()][:HEAD]
    delimiter = hint[1] if hint else _delimiter(head)
    width = 1 + max((line.count(delimiter) for line in head), default=0)
    if width * text.count("\n") > MAX_CELLS:
        raise _too_many_cells(path)

    # pandas sizes a table by its first row, which may be a title. So a full row goes before it.
    full_row = delimiter * (width - 1) + "\n"
    try:
        frame = pandas.read_csv(
            io.BytesIO((full_row + text).encode()),
            sep=delimiter,
            engine="c" if delimiter.isascii() else "python",
            header=None,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
        )
    except pandas.errors.ParserError:
        raise _malformed_row(text, delimiter, width, path) from None
    if not delimiter.isascii():  # that engine ends a short row with None, and not with blanks
        frame = frame.where(frame.notna(), "")
    return Cells(frame.iloc[1:], delimiter)


def _malformed_row(text: str, delimiter: str, width: int, path: Path) -> PerishError:
    """The error for a table that pandas refused: a row is too wide, or a quote never closes."""
    number = 0
    try:
        for number, row in enumerate(csv.reader(io.StringIO(text), delimiter=delimiter), 1):
            if len(row) > width:
                cause = f"{path}: row {number} has more cells than the rows above"
                return PerishError(cause, f"put quotes around any cell that holds {delimiter!r}")
    except csv.Error:  # the open quote made the next row longer than csv allows
        number += 1
    # An open quote takes in the rest of the file, so it is in the last row.
    cause = f"{path}: row {number} has a quote that never closes"
    return PerishError(cause, "close it, or remove it")


def _delimiter(lines: list[str]) -> str:
    """The one that gives most lines the same number of cells. A single column gets a tab."""
    if _is_bare_column(lines):
        return "\t"
    agreement = {delimiter: _agreeing_lines(lines, delimiter) for delimiter in _DELIMITERS}
    enough = max(0.8 * max(agreement.values()), 0.4 * len(lines))
    return next((delimiter for delimiter in _DELIMITERS if agreement[delimiter] >= enough), "\t")


def _is_bare_column(lines: list[str]) -> bool:
    """Whether the lines end in one column of numbers, so that any comma belongs to a number."""
    is_number = [bool(_BARE_NUMBER.fullmatch(line.strip())) for line in lines]
    if not any(is_number):
        return False
    first = is_number.index(True)
    commas_split_columns = first > 0 and all("," in line for line in lines[first - 1 :])
    return all(is_number[first:]) and not commas_split_columns


def _agreeing_lines(lines: list[str], delimiter: str) -> int:
    """The most lines that a delimiter splits into the same number of cells, and more than one."""
    try:
        lines_by_width = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter))
    except csv.Error:
        return 0
    return max((count for width, count in lines_by_width.items() if width > 1), default=0)
