"""Which rows of a table count: those asked for, without totals and remarks."""

import re
from unicodedata import normalize

import numpy as np

from perish_baselines.history.sheet import Column, Sheet
from perish_env.arrays import Bools
from perish_env.errors import PerishError, argument, unknown_name

_SUMS = "(grand ?|sub-?)?totaa?l[se]?|summe|zwischensumme|gesamt(summe|ergebnis)?"
_STATISTICS = (
    "sum|overall|all$|average|avg|mean|median|max(imum)?|min(imum)?|mittelwert|durchschnitt"
)
_TOTAL_ALONE = re.compile(rf"^({_SUMS}|sum)[\s:.,;=\d]*$", re.I)  # "Total:"
_TOTAL_IN_A_LABEL = re.compile(rf"\b({_SUMS})\b|^({_STATISTICS})\b", re.I)  # "Week 1 total"
_ROWS_LISTED = 5


def select(table: Sheet, name: str, value: str) -> Column:
    """Keep the rows with this value in a column, or all of them for "*". Return the column."""
    column = table.column(name, "where")
    wanted = _folded(" ".join(value.split()))
    if wanted == "*":
        return column
    matches = [_folded(text) == wanted for text in column.texts]
    if not any(matches):
        known = [text for text in column.texts[:1000] if text]
        raise unknown_name(f"value of {argument('where')} {name}", value, known)
    table.keep(column.rows_with(matches))
    return column


def _folded(text: str) -> str:
    return normalize("NFKC", text).casefold()


def drop_totals(table: Sheet, selected: list[Column]) -> None:
    """Drop rows labelled as totals, and remarks under the table. A value asked for is neither."""
    first = table.columns[0]
    dropped = _labelled_as_totals(table, selected)
    if len(table.columns) > 1:
        dropped |= _remarks_at_the_foot(table, dropped)
    else:  # in a bare column, a sum stands under its label
        has_no_number = first.rows_with([not text[-1:].isdigit() for text in first.texts])
        is_label = dropped & has_no_number
        dropped[1:] |= is_label[:-1]

    if dropped.all():
        fix = f"choose the rows with {argument('where')}"
        raise PerishError("every row is labelled as a total", fix)
    if dropped.any():
        numbers = [str(number) for number in first.row_numbers[dropped][:_ROWS_LISTED]]
        if dropped.sum() > _ROWS_LISTED:
            numbers.append("...")
        table.notes.append(f"Skipped as totals or remarks: row {', '.join(numbers)}.")
        table.keep(~dropped)


def _labelled_as_totals(table: Sheet, selected: list[Column]) -> Bools:
    first = table.columns[0]
    starts_with_a_digit = np.array([text[:1].isdigit() for text in first.texts])
    occurs_once = np.bincount(first.codes) == 1
    has_its_own_date = first.rows_with(starts_with_a_digit & occurs_once)

    totals = np.zeros(len(first.codes), bool)
    for column in table.columns:
        if column in selected and len(column.texts) == 1:
            continue
        # A word in the first column, or among dates or numbers, can only be the row's label.
        if column is first or column.texts[0][:1].isdigit():
            totals |= _rows_matching(column, _TOTAL_IN_A_LABEL)
        else:  # elsewhere, on the only row of a date, it is just a remark
            totals |= _rows_matching(column, _TOTAL_ALONE) & ~has_its_own_date
    return totals


def _rows_matching(column: Column, pattern: re.Pattern[str]) -> Bools:
    # Only a text that starts or ends with a word is searched, which spares dates and numbers.
    return column.rows_with(
        [
            (text[:1].isalpha() or text[-3:].isalpha()) and bool(pattern.search(text))
            for text in column.texts
        ]
    )


def _remarks_at_the_foot(table: Sheet, totals: Bools) -> Bools:
    """The rows with only words in their first cell, and no row of data below them."""
    first = table.columns[0]
    filled = table.filled_cells()
    starts_with_words = first.rows_with([bool(t) and not t[0].isdigit() for t in first.texts])
    is_remark = starts_with_words & (filled == 1)
    is_not_data = (filled == 0) | totals | is_remark
    at_the_foot = np.logical_and.accumulate(is_not_data[::-1])[::-1]
    return is_remark & at_the_foot
