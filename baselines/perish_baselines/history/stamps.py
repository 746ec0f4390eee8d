"""Timestamps, split into their date, their time of day and their offset from UTC."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np

from perish_baselines.history.sheet import distinct
from perish_env.arrays import Floats, Ints
from perish_env.extras import require

HOUR = 60  # times are held in minutes
DAY = 24 * HOUR
UNIX_EPOCH = date(1970, 1, 1).toordinal()
_UNIX_SECONDS = (1e9, 2.2e9)  # from 2001 to 2039
_UNIX_TIME = re.compile(r"(1\d{9}|2[01]\d{8})(\d{3}){0,3}(\.\d+)?|1\.\d+e\+1[58]")
_COMPACT_TIME = re.compile(
    r"^((?:19|20)\d\d(?:0\d|1[012])[0-3]\d)[T _]?([012]\d)([0-5]\d)?(?:[0-5]\d)?(?!\d)", re.M
)
_SECONDS = re.compile(r":(?<=:\d\d:)\d\d(?:[.,]\d+)?")
_DATE_AND_HOUR = re.compile(r"(.*?)[T ,]*(?<!\d)(\d\d?)")
_AFTER_THE_HOUR = re.compile(
    r"(?P<minute>\d\d) ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?(?P<utc>Z\b|UTC|GMT)? ?"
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


class _Time(NamedTuple):
    """What follows the colon after an hour."""

    minute: float = np.nan
    half: str = ""  # "a" or "p", on a clock of 12 hours
    offset: float = np.nan
    rest: str = ""  # kept if it holds the year, as in "Jan 1 10:30 UTC 2024"


class _Halves(NamedTuple):
    """The distinct texts up to the first colon, and after it without the seconds."""

    head_codes: Ints  # (texts,)
    heads: list[str]
    tail_codes: Ints  # (texts,)
    tails: list[str]


def are_unix_times(texts: list[str]) -> bool:
    """Whether most texts count the seconds since 1970, or thousandths of them, and so on."""
    unix = sum(bool(_UNIX_TIME.fullmatch(text)) for text in texts[:200])
    return unix > len(texts[:200]) / 2 and not _are_compact_times(texts)


def _are_compact_times(texts: list[str]) -> bool:
    compact = sum(bool(_COMPACT_TIME.match(text)) for text in texts[:200])
    return compact > len(texts[:200]) / 2


def split_times(texts: list[str]) -> Stamps:
    """Split timestamps. A million of them have few distinct halves, and only those are parsed."""
    if are_unix_times(texts):
        return _split_unix_times(texts)
    lines = "\n".join(texts)
    if _are_compact_times(texts):
        lines = _COMPACT_TIME.sub(lambda time: f"{time[1]} {time[2]}:{time[3] or '00'}", lines)
    if ":" not in lines:
        unknown = np.full(len(texts), np.nan)
        return Stamps(texts, np.arange(len(texts)), unknown, unknown)

    head_codes, heads, tail_codes, tails = _aligned_halves(lines, len(texts)) or _halves(lines)
    dates, hours = zip(*map(_date_and_hour, heads))
    times = [_after_the_hour(tail) for tail in tails]

    hour = np.array(hours)[head_codes]
    half = np.array([time.half for time in times])[tail_codes]
    hour[(half == "a") & (hour == 12)] = 0
    hour[(half == "p") & (hour < 12)] += 12
    minutes = HOUR * hour + np.array([time.minute for time in times])[tail_codes]
    offsets = np.array([time.offset for time in times])[tail_codes]

    if any(time.rest for time in times):
        pairs = zip(head_codes.tolist(), tail_codes.tolist())
        codes, whole = distinct([_with_year(dates[head], times[tail].rest) for head, tail in pairs])
        return Stamps(whole, codes, minutes, offsets)
    codes, whole = distinct(dates)
    return Stamps(whole, codes[head_codes], minutes, offsets)


def _halves(lines: str) -> _Halves:
    texts = _SECONDS.sub("", lines).split("\n")
    head_codes, heads = distinct([text[: text.find(":") + 1] or text for text in texts])
    tail_codes, tails = distinct([text.partition(":")[2] for text in texts])
    return _Halves(head_codes, heads, tail_codes, tails)


def _aligned_halves(lines: str, count: int) -> _Halves | None:
    """`_halves`, several times as fast, for lines that differ only in their digits. Else None."""
    first = lines[: lines.find("\n") + 1]
    if ":" not in first or not lines.isascii() or len(lines) + 1 != count * len(first):
        return None
    signs = np.frombuffer(f"{lines}\n".encode(), np.uint8).reshape(count, len(first))
    digits = signs - np.uint8(ord("0"))
    is_digit = digits[0] < 10
    if not ((digits[:, is_digit] < 10).all() and (signs == signs[0])[:, ~is_digit].all()):
        return None
    seconds = _SECONDS.search(first)
    skipped = range(*seconds.span()) if seconds else range(0)
    head = list(range(first.index(":") + 1))
    tail = [place for place in range(len(head), len(first) - 1) if place not in skipped]
    if max(is_digit[head].sum(), is_digit[tail].sum()) > 18:  # more than an integer holds
        return None

    def distinct_at(places: list[int]) -> tuple[Ints, list[str]]:
        numbers = np.zeros(count, np.int64)
        for place in np.compress(is_digit[places], places):
            numbers = 10 * numbers + digits[:, place]
        codes, uniques = require("pandas", "data").factorize(numbers)
        examples = np.empty(len(uniques), int)
        examples[codes] = np.arange(count)
        return codes, [row.tobytes().decode() for row in signs[examples][:, places]]

    return _Halves(*distinct_at(head), *distinct_at(tail))


def _date_and_hour(head: str) -> tuple[str, float]:
    found = _DATE_AND_HOUR.fullmatch(head[:-1]) if head.endswith(":") else None
    return (found[1], float(found[2])) if found else (head, np.nan)


def _after_the_hour(tail: str) -> _Time:
    found = _AFTER_THE_HOUR.fullmatch(tail)
    if not found:
        return _Time()
    offset: float | None = offset_minutes(found["offset"] or "")
    if offset is None:
        offset = 0 if found["utc"] else np.nan
    rest = found["rest"] if _YEAR.search(found["rest"]) else ""
    return _Time(float(found["minute"]), (found["half"] or "").lower(), offset, rest)


def _with_year(before: str, after: str) -> str:
    return before if _YEAR.search(before) else before + after


def offset_minutes(text: str) -> int | None:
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
    is_time = ~np.isnan(seconds)
    days, minutes = np.divmod(seconds[is_time] // 60, DAY)
    distinct_days, day_codes = np.unique(days.astype(int), return_inverse=True)

    dates = [str(date.fromordinal(UNIX_EPOCH + day)) for day in distinct_days.tolist()]
    others = np.flatnonzero(~is_time)
    codes = np.empty(len(texts), int)
    codes[is_time] = day_codes
    codes[others] = len(dates) + np.arange(len(others))
    all_minutes = np.full(len(texts), np.nan)
    all_minutes[is_time] = minutes
    offsets = np.where(is_time, 0, np.nan)
    return Stamps(dates + [texts[other] for other in others], codes, all_minutes, offsets)
