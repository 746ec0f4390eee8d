"""Which of a table's first rows is its header. A *value* is a number or a date."""

import re
from collections import Counter

from perish_baselines.history.reading.table.cells import MISSING, plain

Row = list[str]
Shape = tuple[bool, ...]
"""Which cells of a row hold values."""

_DATE = re.compile(r"\d+[-./ ]\w+[-./ ]\d+.*")
_NUMBER = re.compile(r"[-+(]?[\d.,'’\s]*\d[\d.,'’\s)]*([eE][-+]?\d+)?")
_VALUE = re.compile(f"{_NUMBER.pattern}|{_DATE.pattern}")
_SPOILT_NUMBER = re.compile(r"#.*|inf(inity)?|.*\d")  # such as #REF! or ca. 12
_WITH_A_DIGIT = re.compile(r".*\d.*")
_YEAR = re.compile(r"(19|20)\d\d")


def has_digits(row: Row) -> bool:
    return any(_WITH_A_DIGIT.fullmatch(cell) for cell in row)


def _has_values(row: Row) -> bool:
    return any(_VALUE.fullmatch(cell) for cell in row)


def find_header(rows: list[Row]) -> int | None:
    """The index of the header among rows of which some have digits, or None if there is none.

    It is the fullest row of words above the data. Failing that, it is a row that heads the data
    with numbers.
    """
    # A list of dates such as "May 1, 2024" has no plainer values to go by.
    value = _VALUE if any(_has_values(row) for row in rows) else _WITH_A_DIGIT
    shapes = [tuple(bool(value.fullmatch(cell)) for cell in row) for row in rows]
    # Counting from the bottom gives a tie to the later shape, since titles come first.
    shape_counts = Counter(shape for shape in reversed(shapes) if any(shape))
    data_shape = max(shape_counts, key=lambda shape: shape_counts[shape])
    first_data = shapes.index(data_shape)

    worded = [index for index in range(first_data) if not any(shapes[index])]
    while worded and _is_spoilt_data(rows, worded[-1], below_words=len(worded) > 1):
        worded.pop()
    fullest = max(worded, key=lambda index: (_filled(rows[index]), index), default=None)
    if fullest is not None and _filled(rows[fullest]) >= _filled(rows[first_data]):
        return fullest
    if first_data > 0 and _heads_with_numbers(rows[first_data - 1], data_shape):
        return first_data - 1
    if _heads_with_years(rows[first_data], rows[first_data + 1 :]):
        return first_data
    return fullest


def _filled(row: Row) -> int:
    return sum(1 for cell in row if cell)


def _is_spoilt_data(rows: list[Row], index: int, below_words: bool) -> bool:
    """Whether a row with no value is the first row of data, as in "Mon,closed" or "#REF!"."""
    row = rows[index]
    if _filled(row) > 1:  # a heading does not come again in its own column, but a label does
        data = [later for later in rows[index + 1 :] if _has_values(later)]
        return any(cell and cell == below for later in data for cell, below in zip(row, later))
    text = plain("".join(row))
    if text in MISSING:
        return True
    return below_words and bool(_SPOILT_NUMBER.fullmatch(text))


def _heads_with_numbers(row: Row, data_shape: Shape) -> bool:
    """As in "date,1001,1002", or pandas' ",0": no value stands above a first column of them."""
    heads_first_column = data_shape[0] and not _has_values(row[:1])
    has_dates = any(_DATE.fullmatch(cell) for cell in row)
    return heads_first_column and _has_values(row) and not has_dates


def _heads_with_years(row: Row, rows_below: list[Row]) -> bool:
    """As in "day,2023,2024" above far smaller numbers."""
    all_years = all(_YEAR.fullmatch(cell) for cell in row if _VALUE.fullmatch(cell))
    below = [float(cell) for later in rows_below for cell in later if cell.isdecimal()]
    return all_years and bool(below) and max(below) < 500
