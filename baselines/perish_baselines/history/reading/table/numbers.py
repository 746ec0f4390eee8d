"""Quantities written with either decimal mark, and with or without thousands separators.

A text is read as a finite number, as NaN if it is blank, or as `_NOT_A_NUMBER`.
"""

import math
import re

import numpy as np

from perish_baselines.history.reading.table.cells import MISSING, plain
from perish_baselines.history.reading.table.sheet import Column, Sheet
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Floats

MARKS = (".", ",")
_NOT_A_NUMBER = np.inf
_PLAIN_FRACTION = re.compile(r"\d+[.,](\d\d?|\d{4,})", re.ASCII)  # its mark groups no thousands
_ACCOUNTING_NEGATIVE = re.compile(r"^\((.*)\)$|^(.*\d)-$")  # (12) or 12-
_SURE_DECIMAL_MARK = re.compile(r"-?(?:0|\d+(?=.(?!\d{3}$)))([.,])\d+")  # 0.125 or 1.5, not 1.125


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    thousands = rf"([{separator} '’]\d{{3}})+"
    lakhs = r"(,\d\d)+,\d{3}"  # as India groups digits: 12,34,567
    whole = rf"(\d+|[1-9]\d{{0,2}}({thousands}|{lakhs}))"
    fraction = rf"([{mark}]\d*)?"
    scientific = rf"\d+{fraction}[eE][-+]?\d+"
    return re.compile(rf"[-+]?({whole}{fraction}|[{mark}]\d+|{scientific})", re.ASCII)


_NUMBER_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def _parse(text: str, mark: str) -> float:
    if text.isascii() and text.isdigit():  # the usual form, by a quick way
        return float(text)
    if _PLAIN_FRACTION.fullmatch(text):
        return float(text.replace(",", ".")) if mark in text else _NOT_A_NUMBER
    if not text.isascii():  # full-width or Arabic digits
        text = "".join(str(int(sign)) if sign.isdecimal() else sign for sign in text)
        text = text.replace("\N{FULLWIDTH FULL STOP}", ".")
    text = _ACCOUNTING_NEGATIVE.sub(r"-\1\2", text.replace("\N{MINUS SIGN}", "-"))
    text = text.removeprefix("'")  # how a spreadsheet marks a number that is stored as text
    if _NUMBER_PATTERNS[mark].fullmatch(text):
        without_separators = re.sub(rf"[^-+\deE{mark}]", "", text)
        return float(without_separators.replace(",", "."))
    return np.nan if plain(text) in MISSING else _NOT_A_NUMBER


def is_number(text: str) -> bool:
    """Whether a text is a number, with either decimal mark."""
    return any(math.isfinite(_parse(text, mark)) for mark in MARKS)


def is_numeric(column: Column) -> bool:
    """Whether most of the cells that are filled hold numbers, going by the first texts."""
    texts = column.texts[:2000]
    # The lower of the two readings is a number if either is.
    values = np.array([min(_parse(text, mark) for mark in MARKS) for text in texts])
    rows_per_text = np.bincount(column.codes)[: len(texts)]
    return bool(rows_per_text[np.isfinite(values)].sum() > rows_per_text[np.isinf(values)].sum())


def read_numbers(column: Column, mark: str | None, table: Sheet) -> Floats:
    """Each row's number, shape (rows,). It is NaN for a blank, and infinite for anything else.

    `mark` is the decimal mark. Without it, the one that reads the most texts is used.
    """
    marks = MARKS if mark is None else (mark,)
    readings = {each: np.array([_parse(text, each) for text in column.texts]) for each in marks}
    unread = {each: np.isinf(readings[each]).sum() for each in marks}
    if mark is None and unread["."] == unread[","] and table.delimiter is not None:
        mark = _settled_mark(column, readings, table)
    return readings[mark or min(marks, key=lambda each: unread[each])][column.codes]


def check_numbers(column: Column, values: Floats) -> None:
    """Refuse a column in which `read_numbers` met something else, or found nothing."""
    if np.isinf(values).any():
        fix = (
            f"correct it or leave it blank; {argument('decimal')} sets the decimal mark, "
            f"{argument('column')} the column"
        )
        raise column.error(np.isinf(values), "is not a number", fix)
    if np.isnan(values).all():
        raise PerishError(f"column {column.name!r} holds no numbers", "choose another")


def _settled_mark(column: Column, readings: dict[str, Floats], table: Sheet) -> str:
    """Whether 1.234 is about one or about a thousand. The file must show it, or the user say."""
    both_read = np.isfinite(readings["."]) & np.isfinite(readings[","])
    ambiguous = both_read & (readings["."] != readings[","])
    if not ambiguous.any():
        return "."
    example = int(np.argmax(ambiguous))
    with_point = readings["."][example]
    with_comma = readings[","][example]
    plain_values = readings["."][~ambiguous & (readings["."] > 0) & np.isfinite(readings["."])]

    if len(plain_values) and np.median(plain_values) >= 100:  # so the larger reading fits in
        marks = {"." if with_point > with_comma else ","}
    else:
        texts = (text for each in table.columns for text in each.texts[:200])
        marks = {found[1] for found in map(_SURE_DECIMAL_MARK.fullmatch, texts) if found}
        if not marks and table.delimiter == ",":
            marks = {"."}
    if len(marks) != 1:
        fault = f"could be {with_point:g} or {with_comma:g}"
        point, comma = (argument("decimal", mark) for mark in MARKS)
        fix = f"give {point} for the first, or {comma} for the second"
        raise column.error(column.rows_with(ambiguous), fault, fix)

    (mark,) = marks
    table.notes.append(
        f"Read {column.texts[example]!r} as {readings[mark][example]:g}, going by the rest of the "
        f"file; {argument('decimal')} changes that."
    )
    return mark
