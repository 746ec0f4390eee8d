"""A `Sheet` from a file or a pandas object, with one row for each date and item."""

from collections.abc import Sequence
from datetime import timedelta, timezone
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from perish_baselines.history.reading.dates.columns import are_dates, are_dates_across
from perish_baselines.history.reading.table.cells import HEAD, read_cells
from perish_baselines.history.reading.table.header import find_header, has_digits
from perish_baselines.history.reading.table.sheet import Column, Sheet, distinct, shape_of, texts_of
from perish_env.errors import PerishError, argument
from perish_env.extras import require

if TYPE_CHECKING:
    from pandas import DataFrame, Index, Series

_LARGEST_ROW_LABEL = 10**7  # an index of greater numbers may hold dates


def from_file(path: Path, encoding: str | None, sheet: str | None, names: Sequence[str]) -> Sheet:
    """The rows under a file's header. `names` are words that the file is expected to hold."""
    cells = read_cells(path, encoding, sheet, names)
    if cells.is_headed:
        return from_pandas(cells.frame, path.name)
    columns = [_column("", cells.frame.pop(each)) for each in list(cells.frame)]  # to free memory
    table = Sheet(path.name, columns, cells.delimiter, cells.guessed_encoding)
    if cells.guessed_encoding:
        note = f"The file is not Unicode, and was read as {cells.guessed_encoding}"
        table.notes.append(f"{note}; {argument('encoding')} changes that.")

    has_header = _take_header(table, path)
    table.columns = [column for column in table.columns if column.name or any(column.texts)]
    last = table.columns[-1]
    last_has_heading = bool(last.name)
    _number_unnamed(table.columns)
    if has_header and table.delimiter == "," and not last_has_heading:
        fault = "has no heading, so a comma may have split a number"
        raise last.error(last.is_filled(), fault, "quote it, or add a heading")
    return table


def from_pandas(data: "DataFrame | Series", name: str) -> Sheet:
    """The columns of a frame, after those of its index unless that only numbers the rows."""
    frame = data.to_frame("value" if data.name is None else data.name) if data.ndim == 1 else data
    if frame.empty:
        raise PerishError(f"{name} holds no numbers", "give a table of demand")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    columns = [_column(_heading(each.name), each) for each in levels if not _numbers_rows(each)]
    if len(columns) == 1:
        columns[0].name = columns[0].name or "index"
    for place, label in enumerate(frame.columns):
        columns.append(_column(_heading(label), frame.iloc[:, place]))
    _number_unnamed(columns)
    return Sheet(name, columns, delimiter=None, has_layout=False)


def _numbers_rows(index: "Index") -> bool:
    is_whole = index.dtype.kind in "iu"
    return index.name is None and is_whole and index.max() < _LARGEST_ROW_LABEL


def _heading(label: object) -> str:
    levels = label if isinstance(label, tuple) else [label]
    return " ".join(texts_of([level for level in levels if level is not None])).strip()


def _number_unnamed(columns: list[Column]) -> None:
    for number, column in enumerate(columns, 1):
        column.name = column.name or str(number)


def _column(name: str, cells: "Series | Index") -> Column:
    pandas = require("pandas", "data")
    try:
        codes, values = cells.factorize()
    except (TypeError, NotImplementedError):  # cells that hold lists
        codes, values = cells.map(str).factorize()
    if isinstance(values, pandas.CategoricalIndex):
        values = values.astype(values.categories.dtype)
    if isinstance(values, pandas.PeriodIndex):
        values = values.to_timestamp()
    originals = []
    if isinstance(values, pandas.DatetimeIndex):
        texts = _timestamps(values)
    elif values.dtype == np.float32:  # widening would add digits
        texts = texts_of(values.to_numpy().astype(str).astype(float).tolist())
    else:
        originals = values.tolist()
        texts = texts_of(originals)
    if (codes < 0).any():  # pandas' code for a blank is -1, which takes the last text
        texts = [*texts, ""]
    if texts != originals:  # tidying may have made two cells the same
        new_codes, texts = distinct(texts)
        codes = new_codes[codes]
    return Column(name, texts, codes, np.arange(1, len(codes) + 1))


def _timestamps(times: "Index") -> list[str]:
    """The times in ISO's form, as their own zone's clocks show them."""
    local = times.tz_localize(None).to_numpy().astype("M8[s]")
    if (local == local.astype("M8[D]")).all():
        return np.datetime_as_string(local, unit="D").tolist()
    texts = np.datetime_as_string(local).tolist()
    if times.tz is None:
        return texts
    offsets = (local - times.tz_convert(None).to_numpy().astype("M8[s]")).astype(int) // 60
    zones = {each: str(timezone(timedelta(minutes=each))) for each in np.unique(offsets).tolist()}
    return [f"{text} {zones[offset]}" for text, offset in zip(texts, offsets.tolist())]


def _take_header(table: Sheet, path: Path) -> bool:
    """Name the columns, and keep only the rows of data. Return whether there is a header."""
    filled_rows = np.flatnonzero(table.filled_cells()) if table.columns else np.empty(0, int)
    head = [[column.text_at(row) for column in table.columns] for row in filled_rows[:HEAD]]
    if not any(has_digits(row) for row in head):
        raise PerishError(f"{path} holds no numbers", "give a table of demand")

    header = _row_of_dates(head)
    if header is None:
        header = find_header(head)
    if header is None:
        first_data = filled_rows[0]
        table.notes.append(f"There is no header, so row {first_data + 1} is data.")
    else:
        first_data = filled_rows[header] + 1
        for column, heading in zip(table.columns, head[header]):
            column.name = heading
        if header > 0:
            number = filled_rows[header] + 1
            table.notes.append(f"The header is row {number}; what is above it was skipped.")
    rows = np.arange(len(table.columns[0].codes))
    table.keep((first_data <= rows) & (rows <= filled_rows[-1]))
    return header is not None


def _row_of_dates(head: list[list[str]]) -> int | None:
    """The index of a row of dates that heads rows of something else, if there is one."""
    for index, row in enumerate(head[:-1][:10]):
        if are_dates_across(row):
            cells_below = [cell for below in head[index + 1 :] for cell in below if cell]
            dates_below = [cell for cell in cells_below[:50] if are_dates([cell], "en")]
            return None if dates_below or are_dates_across(head[index + 1]) else index
    return None


def unpivot(table: Sheet) -> list[Column]:
    """If dates head the columns, give each cell a row. Return the new dates and values, if any."""
    if not are_dates_across([column.name for column in table.columns]):
        return []
    if any(are_dates(column.texts, "en") for column in table.columns[:1]):
        return []
    # A date has as many numbers as the middle heading, unlike "Total 2024" or the unnamed "1".
    numbers = shape_of(table.columns[len(table.columns) // 2].name).count("0")
    named = [each for each in table.columns if not each.name.isdecimal() or len(each.name) >= 5]
    dated = [column for column in named if shape_of(column.name).count("0") >= numbers]
    labels = [column for column in table.columns if column not in dated]
    with_digits = [each.rows_with([has_digits([text]) for text in each.texts]) for each in dated]
    if not np.any(with_digits):
        raise PerishError(f"{table.name} holds no numbers", "give a table of demand")
    table.keep(np.any(with_digits, axis=0))  # the others are remarks, or the names of weekdays

    row_numbers = np.tile(dated[0].row_numbers, len(dated))
    date_codes, headings = distinct([column.name for column in dated])
    dates = Column("date", headings, np.repeat(date_codes, len(dated[0].codes)), row_numbers)
    text_codes, texts = distinct([text for column in dated for text in column.texts])
    starts = np.cumsum([0] + [len(column.texts) for column in dated])
    codes = np.concatenate([start + column.codes for start, column in zip(starts, dated)])
    values = Column("value", texts, text_codes[codes], row_numbers)
    table.columns = [
        Column(label.name, label.texts, np.tile(label.codes, len(dated)), row_numbers)
        for label in labels
    ]
    table.columns += [dates, values]
    table.notes.append(f"The dates run across {len(dated):,} columns.")
    return [dates, values]
