"""The cells of a CSV, TSV or spreadsheet file, row for row, with nothing interpreted."""

import csv
import io
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any
from unicodedata import normalize

from perish_env.errors import PerishError, unknown_name
from perish_env.extras import require
from perish_env.files import decode, read_bytes

MAX_BYTES = 200_000_000
MAX_CELLS = 60_000_000
HEAD = 60  # rows that decide the delimiter and the header
_DELIMITERS = "\t;,|"
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "–", "—", "?"}
"""Texts that stand for a blank, as `plain` gives them."""


def plain(text: str) -> str:
    """A name without its case and spacing."""
    return re.sub(r"[\s_-]+", "", normalize("NFKC", text).casefold())


def read_cells(path: Path, encoding: str | None, sheet: str | None) -> tuple[Any, str | None]:
    """A data frame, and the delimiter, which is None for a spreadsheet."""
    content = read_bytes(path, MAX_BYTES)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _spreadsheet(content, path, sheet), None
    return _text(decode(content, encoding), path)


def _spreadsheet(content: bytes, path: Path, sheet: str | None) -> Any:
    calamine = require("python_calamine", "data")
    _check_unpacked_size(content, path)
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except calamine.CalamineError as error:
        raise PerishError(f"{path} cannot be read as a spreadsheet: {error}") from None
    names = [n for n, s in sheets.items() if (plain(n) == plain(sheet) if sheet else s.height)]
    if sheet and not names:
        raise unknown_name("--sheet", sheet, sheets)
    if len(names) > 1:
        raise PerishError(f"{path} has the sheets {', '.join(names)}; choose one with --sheet")
    rows = sheets[names[0]].to_python(skip_empty_area=False) if names else []
    rows = [[str(cell) if isinstance(cell, bool) else cell for cell in row] for row in rows]
    return require("pandas", "data").DataFrame(rows, dtype=object)


def _text(text: str, path: Path) -> tuple[Any, str]:
    pandas = require("pandas", "data")
    if "\0" in text:
        raise PerishError(f"{path} is not a text table or a spreadsheet; save it as CSV or xlsx")
    if stated := re.match(r'"?sep=(.)"?\n', text):  # Excel's hint
        text = text[stated.end() - 1 :]
    head = [line for line in text[:1_000_000].split("\n") if line.strip()][:HEAD]
    delimiter = stated[1] if stated else _delimiter(head)
    width = 1 + max((line.count(delimiter) for line in head), default=0)
    if width * text.count("\n") > MAX_CELLS:
        raise PerishError(f"{path} has over {MAX_CELLS:,} cells; drop the columns not needed")
    options = {"dtype": object, "na_filter": False, "skip_blank_lines": False}
    try:
        source = io.BytesIO((delimiter * (width - 1) + "\n" + text).encode())
        cells = pandas.read_csv(source, sep=delimiter, header=None, names=range(width), **options)
    except pandas.errors.ParserError as error:
        found = re.search(r"(line|row) (\d+)", str(error))
        place = f"row {int(found[2]) - (found[1] == 'line')}" if found else "a row"
        raise PerishError(
            f"{path}: {place} has more cells than the rows above, or a quote that never "
            f"closes; put quotes around any cell that holds {delimiter!r}"
        ) from None
    return cells.iloc[1:], delimiter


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
    if zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 2 * MAX_BYTES:
                raise PerishError(
                    f"{path} unpacks to over {2 * MAX_BYTES // 10**6} MB; save it as CSV"
                )
