"""Dates as people and spreadsheets write them.

A day is held as its ordinal, which is positive, or else as `BLANK`, `LABEL` or `INVALID`. A
*serial* is a spreadsheet's own number for a day, such as 45292 for 2024-01-01.
"""

import contextlib
import re
from collections.abc import Callable, Collection, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from perish_baselines.history.reading.dates.languages import Phrase, named_months, words_of
from perish_baselines.history.reading.dates.stamps import split_times
from perish_baselines.history.reading.dates.zones import local_days
from perish_baselines.history.reading.table.cells import MISSING, plain
from perish_baselines.history.reading.table.sheet import Column
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Bools, Ints

BLANK = -1
LABEL = -2  # words that are no date, such as "Total"
INVALID = -3  # the form of a date, but not a day in the calendar
ORDERS = ("dmy", "mdy", "ymd")
MonthFinder = Callable[[Collection[Phrase]], dict[Phrase, int]]

_SERIAL = re.compile(r"(2[5-9]|[3-9]\d)\d{3}([.,]\d+)?")  # a smaller one may count from 1970
_SERIAL_EPOCH = date(1899, 12, 30).toordinal()
_LEAP_YEAR = "2000"  # stands in for a year that is not written
_ISO = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_ISO_WEEK = re.compile(r"(\d{4})[- ]?W(\d\d?)(?:-(\d))?", re.I)
_COMPACT = re.compile(r"\d{6}|\d{8}")  # 240131, 31012024 or 20240131
_NUMBER = re.compile(r"\d+")
_TIME_WITHOUT_A_COLON = re.compile(
    r"(?<=[\d日일]),?[T ]\d\d?(h\d{0,2}| ?[ap]m|(\.\d\d){1,2}| ?[時时시].*)$", re.I
)
_GROUPED_NUMBER = re.compile(r"\d+([ ,']\d{3})+(\D.*)?")  # 1,002,003
_LETTERS_BETWEEN_NUMBERS = re.compile(r"\d\W*[a-z]+\W*\d", re.I)
_DAY_AND_MONTH = re.compile(r"\D*\d\d?[/.]\d\d?\D*")  # so any word in it is a weekday
_ORDER_LEFT_OPEN = re.compile(r"\D*\d\d?\D+\d\d?\D+\d|\d{6}$|(?!(19|20)\d\d[01])\d{8}$")


class DateFormat(NamedTuple):
    """What the user said of the dates. None leaves it to the file."""

    order: str | None = None
    year: int | None = None
    language: str | None = None
    timezone: str | None = None

    def months_of(self, phrases: Collection[Phrase]) -> dict[Phrase, int]:
        return named_months(phrases, self.language)


class _Fields(NamedTuple):
    """A text taken apart."""

    text: str
    numbers: list[str]
    words: Phrase


def _fields(text: str) -> _Fields:
    text = _TIME_WITHOUT_A_COLON.sub("", text)
    numbers = _NUMBER.findall(text)
    if len(numbers) == 6 and len(numbers[0]) == len(numbers[3]):  # a week, from one date to another
        return _Fields(text, numbers[:3], ())
    return _Fields(text, numbers, words_of(text))


def read_in_orders(
    texts: list[str], months_of: MonthFinder, has_year: bool = True, orders: Sequence[str] = ORDERS
) -> Ints:
    """The day that each text without a time names in each order, shape (orders, texts)."""
    standard = np.array([_standard_day(text) for text in texts], int)
    others = {index: _fields(texts[index]) for index in np.flatnonzero(standard == INVALID)}
    if not has_year:  # these have one, and must not be moved to another
        standard[standard > 0] = INVALID
    phrases = {index: each.words for index, each in others.items() if _lacks_month(each, has_year)}
    months = months_of(set(phrases.values()))
    parse = _day_with_year if has_year else _day_without_year
    days = np.tile(standard, (len(orders), 1))
    for index, fields in others.items():
        month = months.get(phrases.get(index, ()))
        days[:, index] = [parse(fields, order, month) for order in orders]
    return days


def share_read(readings: Ints) -> float:
    """The share of the texts that are not blank which are dates in some order."""
    return (readings > 0).any(axis=0).sum() / max(1, np.count_nonzero(readings[0] != BLANK))


def _lacks_month(fields: _Fields, has_year: bool) -> bool:
    """Whether a text is one number short, so that its words should name a month."""
    if not fields.words or len(fields.numbers) != (2 if has_year else 1):
        return False
    has_a_day = any(len(number) <= 2 for number in fields.numbers)
    return has_a_day and not _DAY_AND_MONTH.fullmatch(fields.text)


def _standard_day(text: str) -> int:
    """The day of a text that can be read in only one way, or `BLANK`, or else `INVALID`."""
    with contextlib.suppress(ValueError):
        if _ISO.fullmatch(text):
            return date.fromisoformat(text).toordinal()
        if week := _ISO_WEEK.fullmatch(text):
            return date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1)).toordinal()
    if _SERIAL.fullmatch(text):
        return _SERIAL_EPOCH + int(text[:5])
    return BLANK if plain(text) in MISSING else INVALID


def _day_with_year(fields: _Fields, order: str, month: int | None) -> int:
    text, numbers, words = fields
    if _COMPACT.fullmatch(text):
        numbers = _split_compact(text, order)
    if month is not None:
        year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
        return _ordinal(year, str(month), day)
    if len(numbers) != 3 or _GROUPED_NUMBER.fullmatch(text):
        return LABEL if words else INVALID
    has_full_year = 4 in (len(numbers[0]), len(numbers[-1]))
    if not has_full_year and _LETTERS_BETWEEN_NUMBERS.search(text):  # 10x12x20, or 1 Jan 24 9
        return LABEL
    parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers))
    return _ordinal(parts["y"], parts["m"], parts["d"])


def _split_compact(digits: str, order: str) -> list[str]:
    if len(digits) == 8 and not _ORDER_LEFT_OPEN.match(digits):
        return [digits[:4], digits[4:6], digits[6:]]
    if len(digits) == 8 and digits[4:6] not in ("19", "20"):
        return []
    return [digits[:2], digits[2:4], digits[4:]]


def _day_without_year(fields: _Fields, order: str, month: int | None) -> int:
    text, numbers, words = fields
    if month is not None:
        return _ordinal(_LEAP_YEAR, str(month), numbers[0])
    if len(numbers) != 2 or _LETTERS_BETWEEN_NUMBERS.search(text):
        return LABEL if words else INVALID
    parts = dict(zip(order.replace("y", ""), numbers))
    return _ordinal(_LEAP_YEAR, parts["m"], parts["d"])


def _ordinal(year: str, month: str, day: str) -> int:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return INVALID
    full_year = int(year)
    if full_year < 100:
        full_year += 2000 if full_year < 70 else 1900
    try:
        return date(full_year, int(month), int(day)).toordinal()
    except ValueError:
        return INVALID


def read_dates(column: Column, form: DateFormat, needed: Bools, notes: list[str]) -> Ints:
    """Each row's day, shape (rows,). None of the `needed` rows is `INVALID`."""
    stamps = split_times(column.texts)
    has_year = form.year is None
    order_matters = not has_year or any(_ORDER_LEFT_OPEN.match(text) for text in stamps.dates)
    orders = list(ORDERS if order_matters else ORDERS[:1])
    if form.order is not None:
        orders = [form.order]

    readings = read_in_orders(stamps.dates, form.months_of, has_year, orders)
    if share_read(readings) <= 0.5:
        _check_year(column, stamps.dates, form)
    readings = readings[:, stamps.codes]
    chosen = _only_order(column, dict(zip(orders, readings)), needed)
    days = readings[orders.index(chosen)]
    if (readings != days).any() or (order_matters and form.order):
        notes.append(f"Dates were read in the order {chosen}.")

    if form.year is not None:
        days = _from_year(column, days, form.year)
    _check_calendar(column, days)
    return local_days(column, days, stamps, form.timezone, notes)[column.codes]


def _check_year(column: Column, texts: list[str], form: DateFormat) -> None:
    """Refuse dates that could be read, had the year been given, or had it not."""
    if share_read(read_in_orders(texts, form.months_of, has_year=form.year is not None)) <= 0.5:
        return
    if form.year is not None:
        cause = f"the dates in column {column.name!r} have their own year"
        raise PerishError(cause, f"leave out {argument('year')}")
    fix = f"give that of the earliest date with {argument('year', 'YYYY')} {or_no_dates()}"
    raise column.error(column.is_filled(), "has no year, so its weekday is not known", fix)


def or_no_dates() -> str:
    """The last choice in each fix for dates that cannot be used."""
    return f"or use {argument('date', 'none')} if a row is a period"


def not_a_date(column: Column, rows: Bools) -> PerishError:
    """The error for the rows that a mask marks."""
    flags = f"{argument('date_order')}, {argument('language')} and {argument('date', 'NAME')}"
    fix = f"give a day, month and year, see {flags}, {or_no_dates()}"
    return column.error(rows, "is not a date", fix)


def _only_order(column: Column, readings: dict[str, Ints], needed: Bools) -> str:
    """The order that reads the most texts. `readings` gives each text's day in each order."""
    invalid = {order: np.count_nonzero(days == INVALID) for order, days in readings.items()}
    possible = [order for order in readings if invalid[order] == min(invalid.values())]
    unread = needed & column.rows_with(readings[possible[0]] == INVALID)
    if unread.any():
        raise not_a_date(column, unread)

    # A two-digit year seldom comes first, so that counts only if it packs the dates more closely.
    if "ymd" in possible and len(possible) > 1 and (readings["ymd"] > 0).any():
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


def _from_year(column: Column, days: Ints, first_year: int) -> Ints:
    """Move each text's day to its year. A new one starts where the rows pass New Year."""
    codes = column.codes[days[column.codes] > 0]  # of the dated rows, in the file's order
    if not len(codes):
        return days
    steps = np.diff(days[codes], prepend=days[codes[0]])
    is_new_year = np.abs(steps) > 300
    years = np.cumsum(np.where(is_new_year, -np.sign(steps), 0))
    years += first_year - years.min()
    year_of_text = np.zeros(len(days), int)
    year_of_text[codes] = years
    if (year_of_text[codes] != years).any():
        cause = f"the dates in column {column.name!r} may belong to several years"
        raise PerishError(cause, "write the year in each")

    moved = days.copy()
    for code in np.unique(codes):
        day = date.fromordinal(days[code])
        moved[code] = _ordinal(str(year_of_text[code]), str(day.month), str(day.day))
    if (moved == INVALID).any():
        fault = f"is not a date with {argument('year', first_year)}"
        raise column.error(column.rows_with(moved == INVALID), fault, "check the year")
    return moved


def _check_calendar(column: Column, days: Ints) -> None:
    """A Thai or Persian date passes for a Gregorian one, but falls on the wrong weekday."""
    dated = days[days > 0]
    is_gregorian = (date(1600, 1, 1).toordinal() < dated) & (dated < date(2400, 1, 1).toordinal())
    if len(dated) and not is_gregorian.any():
        fix = f"convert the dates, {or_no_dates()}"
        raise column.error(column.rows_with(days > 0), "is not of the Gregorian calendar", fix)
