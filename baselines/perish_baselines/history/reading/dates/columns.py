"""Which column holds the dates. One that only looks like dates is chosen too, and then refused."""

import functools
import itertools
import re
from unicodedata import normalize

import numpy as np

from perish_baselines.history.reading.dates.languages import are_units, likely_months, words_of
from perish_baselines.history.reading.dates.parsing import MonthFinder, read_in_orders, share_read
from perish_baselines.history.reading.dates.stamps import are_unix_times, split_times
from perish_baselines.history.reading.table.cells import plain
from perish_baselines.history.reading.table.numbers import is_number
from perish_baselines.history.reading.table.sheet import Column, Sheet, combined_codes, names_of
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Ints

_SAMPLE = 500  # the texts that a column is judged by
_PARTS = ("year", "month", "day")
_SURE_HEADING = re.compile(r"date|datum|fecha|timestamp|datetime")
_LIKELY_HEADING = re.compile(rf".*({_SURE_HEADING.pattern}).*|day|tag|jour|time|ds")
_COMPACT_ISO = re.compile(r"(19|20)\d{6}")
_YEAR = re.compile(r"(19[7-9]|20[0-6])\d")
_PART_OF_A_DATE = re.compile(
    rf"(.*\D)?{_YEAR.pattern}(\D.*)?"  # a year among other things
    r"|\D*\d{1,4}(\D{1,6}\d\d?){2}\D*"  # three short numbers
    r"|\D*(\d\d?[-/. ]+)?[^-/.\d\s]{3,}\.?[-/]\d\d"  # a word for the month, as in Jan-24
)
_YEAR_AND_PERIOD = re.compile(rf"{_YEAR.pattern}([0-5]\d|[0-3]\d\d)")  # 202407, for a week
_AROUND_DIGITS = re.compile(r"[.,]00?$|(?<=^[12])[., ](?=\d{3}$)|(?<=\d)[^\x00-\x7f]$")


def find_dates(table: Sheet, name: str | None, unused: list[Column]) -> list[Column]:
    """The column of dates, or the columns of their parts from the largest, or none at all."""
    if name:
        return _named(table, name)
    written = [column for column in unused if are_dates(column.texts)]
    others = [column for column in unused if column not in written]
    numbered = [column for column in others if _are_numbered_dates(column.texts, column.name)]
    found = written + [each for each in numbered if not written or _rivals(each, written[0])]
    if all(_are_of_one_date(column.texts) for column in found):  # none, or that of the export
        others = [column for column in unused if column not in found]
        parts = _find_parts(others)
        if parts and not found:
            return parts
        found += parts or [column for column in others if _looks_like_dates(column)]
    return [_one_of(found)] if len(found) > 1 else found


def _one_of(columns: list[Column]) -> Column:
    """Of columns that give each row the same date, the one that leaves the least open."""
    readings = {each: _days(each.texts).clip(0)[:, each.codes] for each in columns}
    first, *others = readings.values()
    shared = [days for days in first if days.any()]
    for other in others:
        shared = [days for days in shared if (other == days).all(axis=1).any()]
    if not shared:
        cause = f"the columns {names_of(columns)} all hold dates"
        raise PerishError(cause, f"choose one with {argument('date')}")
    sure = [each for each in columns if (readings[each] == shared[0]).all()]
    return max(sure or columns, key=lambda column: len(column.texts))


def _named(table: Sheet, name: str) -> list[Column]:
    if name.lower() == "none":
        return []
    is_a_heading = any(plain(column.name) == plain(name) for column in table.columns)
    names = [name] if is_a_heading else name.split(",")
    if len(names) > len(_PARTS):
        cause = f"{argument('date', name)} names {len(names)} columns"
        raise PerishError(cause, "name one, or those of the year, the month and the day")
    return [table.column(each.strip(), "date") for each in names]


def _are_of_one_date(texts: list[str]) -> bool:
    return len(split_times(texts[:: len(texts) // _SAMPLE + 1]).dates) == 1


def _days(texts: list[str], language: str | None = None, has_year: bool = True) -> Ints:
    """The days of texts that may have times, shape (orders, texts)."""
    stamps = split_times(texts)
    months_of = functools.partial(likely_months, language=language)
    return read_in_orders(stamps.dates, months_of, has_year)[:, stamps.codes]


def _are_numbers(texts: list[str]) -> bool:
    """Whether most could be quantities, which 01.02.2024 and 20240201 could not."""
    sample = [text for text in texts[:_SAMPLE] if text]
    numbers = [text for text in sample if is_number(text)]
    return sum(not _COMPACT_ISO.fullmatch(text) for text in numbers) > len(sample) / 2


def are_dates(texts: list[str], language: str | None = None) -> bool:
    """Whether most texts are whole dates, and could be nothing else."""
    return not _are_numbers(texts) and share_read(_days(texts[:_SAMPLE], language)) > 0.5


def are_dates_across(headings: list[str]) -> bool:
    """Whether most of a row's cells, and at least four, are dates in any form."""
    texts = [text for text in dict.fromkeys(headings) if re.search(r"\d", text)]
    if len(texts) < max(4, len(set(headings)) / 2):
        return False
    return are_dates(texts) or _are_numbered_dates(texts) or _are_dates_without_year(texts)


def _are_dates_without_year(texts: list[str]) -> bool:
    """Whether nearly all are as 3-Jan or 8月1日. Those as 03.01 must also run day by day."""
    numbers = [re.findall(r"\d+", text) for text in split_times(texts[:_SAMPLE]).dates]
    days = [each for each in numbers if each and max(map(float, each)) <= 31]
    if len(days) < max(4, 0.8 * len(numbers)):
        return False
    readings = _days(texts[:_SAMPLE], has_year=False)
    if share_read(readings) < 0.8:
        return False
    return not _are_numbers(texts) or any(_run_day_by_day(days) for days in readings)


def _are_numbered_dates(texts: list[str], heading: str = "") -> bool:
    """Whether texts are numbers that stand for dates: Unix times, serials, or such as 240131."""
    if not _are_numbers(texts):
        return False
    if are_unix_times(texts):
        return not _are_of_one_date(texts)
    readings = _days(texts[:_SAMPLE])
    if share_read(readings) <= 0.5:
        return False
    if _LIKELY_HEADING.fullmatch(plain(heading)):
        return True
    return share_read(readings) > 0.9 and any(_run_day_by_day(days) for days in readings)


def _run_day_by_day(days: Ints) -> bool:
    """Whether there are ten days or more, and most follow the one before by a day, or a week."""
    gaps = np.diff(np.unique(days[days > 0]))
    if len(gaps) < 9:
        return False
    return bool(gaps.mean() < 1.5 and (gaps == 1).mean() > 0.7) or bool((gaps == 7).mean() > 0.9)


def _rivals(numbered: Column, written: Column) -> bool:
    """Whether numbers compete with the written dates, by lying near them but not on them."""
    rows = range(min(len(numbered.codes), _SAMPLE))
    ours = _days([numbered.text_at(row) for row in rows])
    theirs = _days([written.text_at(row) for row in rows])
    days_apart = min(np.median(np.abs(one - other)) for one in ours for other in theirs)
    return bool(0 < days_apart < 366)


def _looks_like_dates(column: Column) -> bool:
    """Whether a column seems meant for dates, though they may lack a part or be unreadable."""
    if _SURE_HEADING.fullmatch(plain(column.name)) or _are_dates_without_year(column.texts):
        return True
    texts = [text for text in column.texts[:_SAMPLE] if text]
    have_long_numbers = bool(texts) and all(re.search(r"\d{4}", text) for text in texts)
    if have_long_numbers and _LIKELY_HEADING.fullmatch(plain(column.name)):
        return True
    partial = [text for text in texts if _PART_OF_A_DATE.fullmatch(text) and ":" not in text[:3]]
    if _are_numbers(texts):
        return len(texts) > 4 and all(map(_YEAR_AND_PERIOD.fullmatch, texts))
    return len(partial) > max(1, len(texts) / 2)


def _find_parts(unused: list[Column]) -> list[Column]:
    """The columns of the year, the month and the day. They show in their values or headings."""
    years = [column for column in unused if _holds_years(column)]
    days = [column for column in unused if _holds_numbers_to(31, column)]
    if not (years or days):
        return []
    months = [each for each in unused if _holds_numbers_to(12, each) or _names_months(each)]
    pairs = [[month, day] for month, day in itertools.product(months, days) if month is not day]
    candidates = [[year, *pair] for year in years for pair in pairs] if years else pairs
    candidates = candidates[:100]  # a wide table of small counts has thousands

    found = [parts for parts in candidates if _run_in_order(parts)]
    if len(found) != 1 and (years or found):
        units = _PARTS if years else _PARTS[1:]
        found = [parts for parts in candidates if are_units([each.name for each in parts], units)]
    if len(found) == 1:
        return found[0]
    for year, week in itertools.product(years, unused):
        if _holds_numbers_to(53, week) and are_units([year.name, week.name], ("year", "week")):
            return [year, week]
    if years:
        raise PerishError(
            f"column {years[0].name!r} holds years, but the month and the day are not clear",
            f"name the three columns, as in {argument('date', 'YEAR,MONTH,DAY')}, "
            f"or use {argument('date', 'none')} if a row is a period",
        )
    return []


def _holds_years(column: Column) -> bool:
    years = _whole_numbers(column)
    if not years or not all(_YEAR.fullmatch(text) for text in years):
        return False
    come_in_runs = int(np.count_nonzero(np.diff(column.codes))) < len(column.codes) / 3
    return len(column.codes) > 3 * len(years) and (len(years) <= 5 or come_in_runs)


def _holds_numbers_to(largest: int, column: Column) -> bool:
    numbers = _whole_numbers(column)
    return bool(numbers) and all(t.isdecimal() and 1 <= float(t) <= largest for t in numbers)


def _whole_numbers(column: Column) -> list[str]:
    return [_digits(text) for text in column.texts[:_SAMPLE] if text[:1].isdigit()]


def _digits(part: str) -> str:
    """A part of a date that is written as a quantity, such as 7.0 or 2,024, or as 7月."""
    return _AROUND_DIGITS.sub("", normalize("NFKC", part))


def _names_months(column: Column) -> bool:
    """Whether a few words each fill a long run of rows, and name months."""
    phrases = {words_of(text) for text in column.texts[:_SAMPLE]} - {()}
    changes = np.count_nonzero(np.diff(column.codes))
    if not 0 < len(phrases) <= 15:
        return False
    language = None if 0 < changes < len(column.codes) / 10 else "en"
    return len(likely_months(phrases, language)) > len(phrases) / 2


def _run_in_order(parts: list[Column]) -> bool:
    """Whether the parts make dates that run day by day, down the rows or up them."""
    *_, months, days_of_month = parts
    fewest = 25 if len(months.texts) > 1 else 8  # weekdays and hours start again too soon
    if max(map(float, _whole_numbers(days_of_month))) < fewest:
        return False
    rows = slice(10 * _SAMPLE)
    heads = [Column(each.name, each.texts, each.codes[rows], each.row_numbers) for each in parts]
    dates = joined(heads, likely_months)
    days = read_in_orders(dates.texts, lambda _: {}, len(parts) == 3, ["ymd"])[0, dates.codes]
    steps = np.diff(days[days > 0])
    steps = steps[steps != 0]
    if (days > 0).mean() < 0.9 or len(steps) < 9:
        return False
    return bool(max((steps == 1).mean(), (steps == -1).mean()) > 0.7)


def joined(parts: list[Column], months_of: MonthFinder) -> Column:
    """One column of dates from those of their parts, the largest first."""
    texts = [[_digits(text) for text in part.texts] for part in parts]
    is_week = len(parts) == 2 and _holds_years(parts[0])
    if not is_week:
        texts[-2] = _numbered_months(texts[-2], months_of)
    codes = combined_codes(parts, np.zeros_like(parts[0].codes))
    dates = []
    for row in np.unique(codes, return_index=True)[1]:
        cells = [each[part.codes[row]] for each, part in zip(texts, parts)]
        dates.append(("-W" if is_week else "-").join(filter(None, cells)))
    name = ",".join(part.name for part in parts)
    return Column(name, dates, codes, parts[0].row_numbers)


def _numbered_months(texts: list[str], months_of: MonthFinder) -> list[str]:
    phrases = {words_of(text) for text in texts if not re.search(r"\d", text)} - {()}
    if len(phrases) <= len(texts) / 2:  # words among numbers are not months
        return texts
    months = months_of(phrases)
    return [str(months.get(words_of(text), text)) for text in texts]
