"""Timestamps, split into their date, their time of day and their offset from UTC."""

import re
from collections.abc import Callable, Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from perish_baselines.history.reading.table.sheet import distinct
from perish_env.extras import require
from perish_env.model.arrays import Floats, Ints

HOUR = 60  # times are held in minutes
DAY = 24 * HOUR
UNIX_EPOCH = date(1970, 1, 1).toordinal()
_UNIX_SECONDS = (1e9, 2.2e9)  # from 2001 to 2039
_UNIX_TIME = re.compile(r"(1\d{9}|2[01]\d{8})(\d{3}){0,3}(\.\d+)?|1\.\d+e\+1[58]")
_COMPACT_TIME = re.compile(
    r"^((?:19|20)\d\d(?:0\d|1[012])[0-3]\d)[T _]?([012]\d)([0-5]\d)?(?:[0-5]\d)?(?!\d)"
)
_PARTS = r"^(?P<head>[^:]*:?)(?P<minute>\d{0,2})(?::\d\d(?:[.,]\d+)?)?(?P<tail>.*)$"  # for Arrow
_DATE_AND_HOUR = re.compile(r"(.*?)[T ,]*(?<!\d)(\d\d?)")
_AFTER_THE_MINUTE = re.compile(
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?(?P<utc>Z\b|UTC|GMT)? ?"
    r"(?P<offset>[-+]\d\d?(?::?\d\d)?(?!\d))?(?P<rest>.*)",
    re.I,
)
_OFFSET = re.compile(r"([-+])([01]?\d):?([0-5]\d)?")
_YEAR = re.compile(r"\d{4}")


class Stamps(NamedTuple):
    """Texts split into a date and a time. Each array has shape (texts,)."""

    dates: list[str]  # distinct, so that each is parsed once
    codes: Ints  # each text's index into `dates`
    minutes: Floats  # since midnight; NaN where there is no time
    offsets: Floats  # the minutes ahead of UTC; NaN where the text does not say


class _Tail(NamedTuple):
    """What follows the minutes and the seconds."""

    half: str = ""  # "a" or "p", on a clock of 12 hours
    offset: float = np.nan
    rest: str = ""  # kept if it holds the year, as in "Jan 1 10:30 UTC 2024"


def are_unix_times(texts: list[str]) -> bool:
    """Whether most texts count the seconds since 1970, or thousandths of them, and so on."""
    return _most(_UNIX_TIME.fullmatch, texts) and not _most(_COMPACT_TIME.match, texts)


def _most(match: Callable[[str], object], texts: list[str]) -> bool:
    return sum(bool(match(text)) for text in texts[:200]) > len(texts[:200]) / 2


def split_times(texts: list[str]) -> Stamps:
    """Split timestamps. A million of them have few distinct parts, and only those are parsed."""
    if are_unix_times(texts):
        return _split_unix_times(texts)
    if _most(_COMPACT_TIME.match, texts):
        texts = [_COMPACT_TIME.sub(r"\1 \2:\3", text) for text in texts]
    if not any(":" in text for text in texts):
        unknown = np.full(len(texts), np.nan)
        return Stamps(texts, np.arange(len(texts)), unknown, unknown)

    (head_codes, heads), (minute_codes, minute_texts), (tail_codes, tail_texts) = _parts(texts)
    dates, hours = zip(*map(_date_and_hour, heads))
    tails = [_tail(text) for text in tail_texts]

    hour = np.array(hours)[head_codes]
    half = np.array([tail.half for tail in tails])[tail_codes]
    hour[(half == "a") & (hour == 12)] = 0
    hour[(half == "p") & (hour < 12)] += 12
    minutes = HOUR * hour + np.array([float(text or 0) for text in minute_texts])[minute_codes]
    offsets = np.array([tail.offset for tail in tails])[tail_codes]

    if any(tail.rest for tail in tails):
        pairs = zip(head_codes.tolist(), tail_codes.tolist())
        codes, whole = distinct([_with_year(dates[head], tails[tail].rest) for head, tail in pairs])
        return Stamps(whole, codes, minutes, offsets)
    codes, whole = distinct(dates)
    return Stamps(whole, codes[head_codes], minutes, offsets)


def _parts(texts: list[str]) -> Iterator[tuple[Ints, list[str]]]:
    """For each group of `_PARTS`, what `distinct` would give. Arrow is quicker at it than `re`."""
    cells = require("pyarrow", "data").array(texts)
    for part in require("pyarrow.compute", "data").extract_regex(cells, _PARTS).flatten():
        encoded = part.dictionary_encode()
        yield encoded.indices.to_numpy().astype(int), encoded.dictionary.to_pylist()


def _date_and_hour(head: str) -> tuple[str, float]:
    found = _DATE_AND_HOUR.fullmatch(head[:-1]) if head.endswith(":") else None
    return (found[1], float(found[2])) if found else (head, np.nan)


def _tail(text: str) -> _Tail:
    found = _AFTER_THE_MINUTE.fullmatch(text)
    if not found:
        return _Tail()
    offset: float | None = offset_of(found["offset"] or "")
    if offset is None:
        offset = 0 if found["utc"] else np.nan
    rest = found["rest"] if _YEAR.search(found["rest"]) else ""
    return _Tail((found["half"] or "").lower(), offset, rest)


def _with_year(before: str, after: str) -> str:
    return before if _YEAR.search(before) else before + after


def offset_of(text: str) -> int | None:
    """The minutes in an offset such as +01:00, or None if the text is not one."""
    found = _OFFSET.fullmatch(text)
    if not found:
        return None
    minutes = HOUR * int(found[2]) + int(found[3] or 0)
    return -minutes if found[1] == "-" else minutes


def _split_unix_times(texts: list[str]) -> Stamps:
    numbers = require("pandas", "data").to_numeric(np.array(texts, object), errors="coerce")
    seconds = np.full(len(texts), np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        scaled = numbers / per_second
        fits = (_UNIX_SECONDS[0] <= scaled) & (scaled < _UNIX_SECONDS[1])
        seconds[fits] = scaled[fits]
    days, minutes = np.divmod(seconds // 60, DAY)
    codes, distinct_days = require("pandas", "data").factorize(days)  # -1 where there is no time
    dates = [str(date.fromordinal(UNIX_EPOCH + int(day))) for day in distinct_days]
    others = np.flatnonzero(codes < 0)
    codes[others] = len(dates) + np.arange(len(others))
    offsets = np.where(np.isnan(seconds), np.nan, 0)
    return Stamps(dates + [texts[other] for other in others], codes, minutes, offsets)
