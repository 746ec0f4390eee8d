"""Quantities written with either decimal mark, and with or without thousands separators."""

import re

import numpy as np

from perish_baselines.history.sheet import MISSING, Column, plain
from perish_env.compiled import Array


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}(([{group} '’]\d{{3}})+|(,\d\d)+,\d{{3}}))"
    return re.compile(rf"[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?", re.ASCII)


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


def read_numbers(
    column: Column, mark: str | None, delimiter: str | None, notes: list[str]
) -> Array:
    """Each row's quantity, or NaN for a blank."""
    if mark not in (None, ".", ","):
        raise ValueError(f"--decimal {mark}: give . or ,")
    readings = {m: np.array([_parse(text, m) for text in column.texts]) for m in mark or ".,"}
    wrong = {m: int(np.isinf(values).sum()) for m, values in readings.items()}
    chosen = min(wrong, key=wrong.__getitem__)
    if len(readings) == 2 and wrong["."] == wrong[","] == 0:
        differ = np.nan_to_num(readings["."]) != np.nan_to_num(readings[","])
        if differ.any() and delimiter is not None:
            chosen = _settle(column, readings, differ, delimiter, notes)
    values = readings[chosen]
    if np.isinf(values).any():
        fix = "correct it or leave it blank; --decimal sets the decimal mark, --column the column"
        raise column.error(column.where(np.isinf(values)), f"is not a number; {fix}")
    if (values < 0).any():
        fix = "correct it, or leave it blank; --column chooses another column"
        raise column.error(column.where(values < 0), f"is negative, which demand cannot be; {fix}")
    return values[column.codes]


def _settle(
    column: Column, readings: dict[str, Array], differ: Array, delimiter: str, notes: list[str]
) -> str:
    """Read 1,234 as a thousand only in a comma-separated file, whose decimal mark is the point."""
    example = column.texts[int(np.argmax(differ))]
    if delimiter != ",":
        point, comma = (readings[mark][np.argmax(differ)] for mark in ".,")
        problem = (
            f"is {point:g} with --decimal . and {comma:g} with --decimal , so give one of them"
        )
        raise column.error(column.where(differ), problem)
    notes.append(
        f"The decimal mark in {example!r} was taken to be a point; --decimal changes that."
    )
    return "."
