"""Which of a table's first rows is its header."""

import re
from collections import Counter

from perish_baselines.history.cells import MISSING, plain

_DATE = re.compile(r"\d+[-./ ]\w+[-./ ]\d+.*")
_VALUE = re.compile(rf"[-+(]?[\d.,'’\s]*\d[\d.,'’\s)]*([eE][-+]?\d+)?|{_DATE.pattern}")
Row = list[str]


def has_values(row: Row) -> bool:
    return any(map(_VALUE.fullmatch, row))


def find_header(rows: list[Row]) -> int | None:
    """The fullest row of words above the data. Failing that, a row that heads it with numbers."""
    shapes = [tuple(bool(_VALUE.fullmatch(cell)) for cell in row) for row in rows]
    usual = Counter(filter(any, shapes[::-1])).most_common(1)[0][0]
    data = shapes.index(usual)
    width = _filled(rows[data])

    above = [at for at in range(data) if not any(shapes[at])]
    while above and _is_spoilt_data(rows, above[-1], below_words=len(above) > 1):
        above.pop()
    fullest = max(above, key=lambda at: (_filled(rows[at]), at), default=None)
    if fullest is not None and _filled(rows[fullest]) >= width:
        return fullest
    if data and _heads_with_numbers(rows[data - 1], usual):
        return data - 1
    return data if _heads_with_years(rows[data:]) else fullest


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _is_spoilt_data(rows: list[Row], at: int, below_words: bool) -> bool:
    """Whether a row with no number is the first row of data, as in "Mon,closed" or "#REF!"."""
    row = rows[at]
    if _filled(row) > 1:
        labels = (
            cell == later[place]
            for later in rows[at + 1 :]
            if has_values(later)
            for place, cell in enumerate(row)
            if cell
        )
        return any(labels)
    text = plain("".join(row))
    return text in MISSING or bool(below_words and re.fullmatch(r"#.*|inf(inity)?|.*\d", text))


def _heads_with_numbers(row: Row, usual: tuple[bool, ...]) -> bool:
    """As in "date,1001,1002", or pandas' ",0": no value stands above a first column of them."""
    return (
        usual[0]
        and has_values(row)
        and not any(map(_DATE.fullmatch, row))
        and not has_values(row[:1])
    )


def _heads_with_years(rows: list[Row]) -> bool:
    """As in "day,2023,2024" above far smaller numbers."""
    numbers = [cell for cell in rows[0] if _VALUE.fullmatch(cell)]
    below = [int(cell) for row in rows[1:] for cell in row if cell.isdecimal()]
    years = all(re.fullmatch(r"(19|20)\d\d", cell) for cell in numbers)
    return years and max(below, default=2000) < 500
