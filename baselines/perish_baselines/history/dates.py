"""Dates as people and spreadsheets write them. A time of day is ignored."""

import contextlib
import re
from datetime import date

import numpy as np

from perish_baselines.history.cells import MISSING, plain
from perish_baselines.history.sheet import Column
from perish_env.arrays import Array
from perish_env.errors import PerishError

BLANK, INVALID = -1, -2
ORDERS = ("dmy", "mdy", "ymd")
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()
_SERIAL = r"\d{5}([.,]\d+)?"
_HEADINGS = re.compile(r"date|datum|fecha|timestamp|^(day|tag|jour|time|ds)$")
_TIME = re.compile(r"[T ,]+\d{1,2}:\d\d.*")
_PARTS = re.compile(r"\d+|[^\W\d_]{3,}")
_NAMES = "jan,jän feb mar,mär,mrz apr may,mai jun jul aug sep oct,okt nov dec,dez"
_MONTHS = {name: n for n, names in enumerate(_NAMES.split(), 1) for name in names.split(",")}


def _parse(text: str, order: str) -> int:
    """The day's ordinal. `order` decides only what the text leaves open."""
    if len(text) == 10 and text[4] == text[7] == "-":
        with contextlib.suppress(ValueError):
            return date.fromisoformat(text).toordinal()
    if re.fullmatch(_SERIAL, text):
        return _SPREADSHEET_EPOCH + int(text[:5])
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = _PARTS.findall(text)
    numbers = [part for part in parts if part.isdecimal()]
    named = [_MONTHS[part[:3].lower()] for part in parts if part[:3].lower() in _MONTHS]
    if len(numbers) + len(named) != 3 or len(named) > 1 or len(parts) > 4:
        return BLANK if plain(text) in MISSING else INVALID
    order = "ymd" if len(numbers[0]) == 4 else "dmy" if named else order
    fields = dict(zip(order.replace("m", "") if named else order, numbers))
    year = int(fields["y"])
    if (
        len(fields["y"]) not in (2, 4)
        or len(fields["d"]) > 2
        or re.fullmatch(r"\d+([ ,']\d{3})+.*", text)
    ):
        return INVALID
    year += 0 if year >= 100 else 2000 if year < 70 else 1900
    try:
        return date(year, named[0] if named else int(fields["m"]), int(fields["d"])).toordinal()
    except (ValueError, OverflowError):
        return INVALID


def is_dates(column: Column) -> bool:
    """Whether most cells hold dates. Plain numbers must count days, or be headed so."""
    texts = [_TIME.sub("", text) for text in column.texts[:500] if text]
    serials = {text for text in texts if re.fullmatch(_SERIAL, text)}
    days = {int(text[:5]) for text in serials}
    counting = len(days) > 9 and 30_000 < min(days) <= max(days) < min(days) + 1.5 * len(days)
    ignored = set() if counting or _HEADINGS.search(plain(column.name)) else serials
    dated = (
        any(_parse(text, order) > 0 for order in ORDERS) for text in texts if text not in ignored
    )
    return 2 * sum(dated) > len(texts)


def says_dates(column: Column) -> bool:
    """Whether a column is meant to hold dates, even if they cannot be read."""
    partial = sum(
        bool(re.fullmatch(r"\d\d?[-/.]\w+\.?|.*\d{4}.*", text)) for text in column.texts[:9]
    )
    return plain(column.name) in ("date", "datum", "fecha", "timestamp", "datetime") or bool(
        _HEADINGS.search(plain(column.name)) and partial > 4
    )


def joined(parts: list[Column]) -> Column:
    """One column of dates from those of the year, the month and the day."""
    codes, row = np.unique([part.codes for part in parts], axis=1, return_inverse=True)
    texts = ["-".join(part.texts[code] for part, code in zip(parts, each)) for each in codes.T]
    return Column("-".join(part.name for part in parts), texts, row.ravel(), parts[0].rows)


def read_dates(column: Column, order: str | None, notes: list[str]) -> Array:
    """Each row's day as an ordinal, or `BLANK`."""
    if order not in (None, *ORDERS):
        raise PerishError(f"--date-order {order}: choose from {', '.join(ORDERS)}")
    days: dict[str, int] = {}
    codes = np.array([days.setdefault(_TIME.sub("", text), len(days)) for text in column.texts])
    open_ended = any(map(re.compile(r"\D*\d\d?\D+\d\d?\D+\d").match, days))
    orders = [order] if order else ORDERS if open_ended else ORDERS[:1]
    readings = {o: np.array([_parse(text, o) for text in days])[codes] for o in orders}
    wrong = {o: int((reading == INVALID).sum()) for o, reading in readings.items()}
    best = min(wrong, key=wrong.__getitem__)
    if wrong[best]:
        fix = "give a day, month and year, or see --date-order, --date NAME and --date none"
        raise column.error(column.where(readings[best] == INVALID), f"is not a date; {fix}")
    possible = [o for o in orders if not wrong[o]]
    if possible[1:] and possible[-1] == "ymd":  # two-digit years come first only if that is denser
        spans = {o: np.ptp(readings[o][readings[o] > 0]) for o in possible}
        possible = (
            possible if spans["ymd"] < min(spans[o] for o in possible[:-1]) else possible[:-1]
        )
    for other in possible[1:]:
        if (differ := readings[other] != readings[best]).any():
            flags = " or ".join(f"--date-order {o}" for o in possible)
            raise column.error(column.where(differ), f"is an ambiguous date; give {flags}")
    if open_ended:
        notes.append(f"Dates were read in the order {best}.")
    return readings[best][column.codes]
