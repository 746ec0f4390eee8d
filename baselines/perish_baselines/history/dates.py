"""Dates as people and spreadsheets write them. A time of day is ignored.

A day is held as its ordinal, which is positive, or else as `BLANK` or `INVALID`. A *serial* is a
spreadsheet's own number for a day, such as 45292 for 2024-01-01.
"""

import contextlib
import re
from datetime import date

import numpy as np

from perish_baselines.history.cells import MISSING, plain
from perish_baselines.history.sheet import Column
from perish_env.arrays import Ints
from perish_env.errors import PerishError, argument

BLANK = -1
INVALID = -2
ORDERS = ("dmy", "mdy", "ymd")

_SERIAL_EPOCH = date(1899, 12, 30).toordinal()
_EARLIEST_SERIAL = 30_000  # in 1982; a smaller number is more likely a quantity
_SERIAL = re.compile(r"\d{5}([.,]\d+)?")
_COMPACT = re.compile(r"(19|20)\d{6}")  # 20240131
_TIME = re.compile(r"[T ,]+\d{1,2}:\d\d.*")
_PARTS = re.compile(r"\d+|[^\W\d_]{3,}")  # numbers, and words long enough to name a month
_GROUPED_NUMBER = re.compile(r"\d+([ ,']\d{3})+.*")  # 1,002,003
_ORDER_LEFT_OPEN = re.compile(r"\D*\d\d?\D+\d\d?\D+\d")  # 01/02/2024
_PART_OF_A_DATE = re.compile(r"\d\d?[-/.]\w+\.?|.*\d{4}.*")  # 3-Jan, or anything with a year

_SURE_HEADINGS = ("date", "datum", "fecha", "timestamp", "datetime")
_LIKELY_HEADINGS = re.compile(r"date|datum|fecha|timestamp|^(day|tag|jour|time|ds)$")
_MONTH_NAMES = "jan,jän feb mar,mär,mrz apr may,mai jun jul aug sep oct,okt nov dec,dez"
_MONTHS = {
    name: month for month, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split(",")
}


def _parse(text: str, order: str) -> int:
    """The day that a text names. `order` decides only what the text leaves open."""
    if len(text) == 10 and text[4] == text[7] == "-":  # the usual form, by a quick way
        with contextlib.suppress(ValueError):
            return date.fromisoformat(text).toordinal()
    if _SERIAL.fullmatch(text):
        return _SERIAL_EPOCH + int(text[:5])
    if _COMPACT.fullmatch(text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"

    parts = _PARTS.findall(text)  # a fourth may be a weekday
    numbers = [part for part in parts if part.isdecimal()]
    months = [_MONTHS[part[:3].lower()] for part in parts if part[:3].lower() in _MONTHS]
    if len(numbers) + len(months) != 3 or len(months) > 1 or len(parts) > 4:
        return BLANK if plain(text) in MISSING else INVALID
    if _GROUPED_NUMBER.fullmatch(text):
        return INVALID

    year_first = len(numbers[0]) == 4
    if months:
        fields = dict(zip("yd" if year_first else "dy", numbers), m=str(months[0]))
    else:
        fields = dict(zip("ymd" if year_first else order, numbers))
    return _ordinal(fields["y"], fields["m"], fields["d"])


def _ordinal(year: str, month: str, day: str) -> int:
    if len(year) not in (2, 4) or len(day) > 2:
        return INVALID
    full_year = int(year)
    if full_year < 70:
        full_year += 2000
    elif full_year < 100:
        full_year += 1900
    try:
        return date(full_year, int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        return INVALID


def holds_dates(column: Column) -> bool:
    """Whether most cells hold dates. Serials count only if they run day by day or are headed so."""
    texts = [_TIME.sub("", text) for text in column.texts[:500] if text]
    serials = {text for text in texts if _SERIAL.fullmatch(text)}
    if _run_day_by_day(serials) or _LIKELY_HEADINGS.search(plain(column.name)):
        candidates = texts
    else:
        candidates = [text for text in texts if text not in serials]
    dated = [text for text in candidates if any(_parse(text, order) > 0 for order in ORDERS)]
    return len(dated) > len(texts) / 2


def _run_day_by_day(serials: set[str]) -> bool:
    days = {int(text[:5]) for text in serials}
    if len(days) < 10:
        return False
    return min(days) > _EARLIEST_SERIAL and max(days) - min(days) < 1.5 * len(days)


def is_meant_for_dates(column: Column) -> bool:
    """Whether a column's heading promises dates, even if they cannot be read."""
    heading = plain(column.name)
    if heading in _SURE_HEADINGS:
        return True
    partial_dates = [text for text in column.texts[:9] if _PART_OF_A_DATE.fullmatch(text)]
    return bool(_LIKELY_HEADINGS.search(heading)) and len(partial_dates) > 4


def joined(parts: list[Column]) -> Column:
    """One column of dates from those of the year, the month and the day."""
    combinations, codes = np.unique([part.codes for part in parts], axis=1, return_inverse=True)
    texts = [
        "-".join(part.texts[code] for part, code in zip(parts, combination))
        for combination in combinations.T
    ]
    name = "-".join(part.name for part in parts)
    return Column(name, texts, codes.ravel(), parts[0].row_numbers)


def read_dates(column: Column, order: str | None, notes: list[str]) -> Ints:
    """Each row's day or `BLANK`, shape (rows,). Without an `order`, only one may fit the dates."""
    if order not in (None, *ORDERS):
        cause = f"{argument('date_order', order)} is not known"
        raise PerishError(cause, f"choose from {', '.join(ORDERS)}")

    # Many timestamps share a date, which is parsed once.
    dates: dict[str, int] = {}
    date_of_text = np.array([dates.setdefault(_TIME.sub("", t), len(dates)) for t in column.texts])
    order_matters = any(_ORDER_LEFT_OPEN.match(text) for text in dates)
    if order is not None:
        orders = [order]
    elif order_matters:
        orders = list(ORDERS)
    else:
        orders = [ORDERS[0]]
    readings = {
        each: np.array([_parse(text, each) for text in dates])[date_of_text] for each in orders
    }
    chosen = _only_order(column, readings)
    if order_matters:
        notes.append(f"Dates were read in the order {chosen}.")
    return readings[chosen][column.codes]


def _only_order(column: Column, readings: dict[str, Ints]) -> str:
    """The order that reads every text as a date. `readings` gives each text's day in each order."""
    invalid = {order: days == INVALID for order, days in readings.items()}
    possible = [order for order in readings if not invalid[order].any()]
    if not possible:
        nearest = min(readings, key=lambda order: invalid[order].sum())
        fix = (
            f"give a day, month and year, or see {argument('date_order')}, "
            f"{argument('date', 'NAME')} and {argument('date', 'none')}"
        )
        raise column.error(column.rows_with(invalid[nearest]), "is not a date", fix)

    # A two-digit year seldom comes first, so that counts only if it packs the dates more closely.
    if "ymd" in possible and len(possible) > 1:
        spans = {order: np.ptp(readings[order][readings[order] > 0]) for order in possible}
        year_first_span = spans.pop("ymd")
        if year_first_span >= min(spans.values()):
            possible.remove("ymd")

    chosen, *others = possible
    for other in others:
        differs = readings[other] != readings[chosen]
        if differs.any():
            choices = " or ".join(argument("date_order", order) for order in possible)
            raise column.error(column.rows_with(differs), "is an ambiguous date", f"give {choices}")
    return chosen
