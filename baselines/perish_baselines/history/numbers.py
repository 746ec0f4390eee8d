"""Quantities written with either decimal mark, and with or without thousands separators."""

import re

import numpy as np

from perish_baselines.history.cells import MISSING, plain
from perish_baselines.history.sheet import Column, Sheet
from perish_env.arrays import Array
from perish_env.errors import PerishError


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}(([{group} '’]\d{{3}})+|(,\d\d)+,\d{{3}}))"
    power = rf"\d+([{mark}]\d*)?[eE][-+]?\d+"
    return re.compile(rf"[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+|{power})", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _parse(text: str, mark: str) -> float:
    """NaN for a blank, and infinity for what is not a number."""
    if text.isascii() and text.isdigit():
        return float(text)
    text = re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", text.replace("−", "-")).removeprefix("'")
    if _PATTERNS[mark].fullmatch(text):
        return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
    return np.nan if plain(text) in MISSING else np.inf


def is_numeric(column: Column) -> bool:
    """Whether most of the cells that are filled hold numbers."""
    values = np.array([min(_parse(text, mark) for mark in ".,") for text in column.texts[:2000]])
    counts = np.bincount(column.codes)[:2000]
    return bool(counts @ np.isfinite(values) > counts @ np.isinf(values))


def read_numbers(column: Column, mark: str | None, table: Sheet) -> Array:
    """Each row's quantity, or NaN for a blank."""
    if mark not in (None, ".", ","):
        raise PerishError(f"--decimal {mark}: give . or ,")
    readings = {m: np.array([_parse(text, m) for text in column.texts]) for m in mark or ".,"}
    wrong = {m: int(np.isinf(values).sum()) for m, values in readings.items()}
    chosen = min(wrong, key=wrong.__getitem__)
    if len(readings) == 2 and wrong["."] == wrong[","] == 0:
        differ = np.nan_to_num(readings["."]) != np.nan_to_num(readings[","])
        if differ.any() and table.delimiter is not None:
            chosen = _settle(column, readings, differ, table)
    values = readings[chosen]
    if np.isinf(values).any():
        fix = "correct it or leave it blank; --decimal sets the decimal mark, --column the column"
        raise column.error(column.where(np.isinf(values)), f"is not a number; {fix}")
    if (values < 0).any():
        fix = "correct it, or leave it blank; --column chooses another column"
        raise column.error(column.where(values < 0), f"is negative, which demand cannot be; {fix}")
    if np.isnan(values).all():
        raise PerishError(f"column {column.name!r} holds no numbers; choose another")
    return values[column.codes]


def _settle(column: Column, readings: dict[str, Array], differ: Array, table: Sheet) -> str:
    """Whether 1.234 is about one or about a thousand. The file must show it, or the user say."""
    example = int(np.argmax(differ))
    point, comma = (readings[mark][example] for mark in ".,")
    shown = {
        mark
        for other in table.columns
        for text in other.texts[:200]
        for mark in re.findall(r"^-?(?:0|\d+(?=.(?!\d{3}$)))([.,])\d+$", text)
    }
    small = readings["."][~differ & (readings["."] > 0)]
    if len(small) and np.median(small) >= 100:  # the other values are in the hundreds
        shown = {"." if point > comma else ","}
    elif table.delimiter == "," and not shown:
        shown = {"."}
    if len(shown) != 1:
        problem = f"is {point:g} with --decimal . and {comma:g} with --decimal , so give one"
        raise column.error(column.where(differ), problem)
    mark = shown.pop()
    table.notes.append(
        f"Read {column.texts[example]!r} as {readings[mark][example]:g}, going by the rest of the "
        "file; --decimal changes that."
    )
    return mark
