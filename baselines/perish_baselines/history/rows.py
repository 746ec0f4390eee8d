"""Which rows of a table count: those asked for, without totals and remarks."""

import re
from unicodedata import normalize

import numpy as np

from perish_baselines.history.sheet import Column, Sheet
from perish_env.errors import PerishError, unknown_name

_SUMS = "(grand ?|sub-?)?totaa?l[se]?|summe|zwischensumme|gesamt(summe|ergebnis)?"
_STATISTICS = (
    "sum|overall|all$|average|avg|mean|median|max(imum)?|min(imum)?|mittelwert|durchschnitt"
)
_ANYWHERE = re.compile(rf"^({_SUMS}|sum)[\s:.,;=\d]*$", re.I)
_AS_A_LABEL = re.compile(rf"\b({_SUMS})\b|^({_STATISTICS})\b", re.I)


def select(table: Sheet, name: str, value: str) -> Column:
    """Keep the rows with this value in a column, or all of them for "*"; return the column."""
    column, wanted = table.column(name, "--where"), _folded(" ".join(value.split()))
    if wanted != "*":
        matches = [_folded(text) == wanted for text in column.texts]
        if not any(matches):
            raise unknown_name(f"value of --where {name}", value, filter(None, column.texts[:1000]))
        table.keep(column.where(matches))
    return column


def _folded(text: str) -> str:
    return normalize("NFKC", text).casefold()


def drop_totals(table: Sheet, selected: list[Column]) -> None:
    """Drop rows labelled as totals, and remarks under the table. A value asked for is neither."""
    first = table.columns[0]
    totals = np.zeros(len(first.codes), bool)
    own_day = first.where(
        [text[:1].isdigit() for text in first.texts] & (np.bincount(first.codes) == 1)
    )
    for column in table.columns:
        if column not in selected or len(column.texts) > 1:
            labels = column is first or column.texts[0][:1].isdigit()
            pattern = _AS_A_LABEL if labels else _ANYWHERE
            worded = (text[:1].isalpha() or text[-3:].isalpha() for text in column.texts)
            found = [w and bool(pattern.search(t)) for w, t in zip(worded, column.texts)]
            totals |= column.where(found) & (labels | ~own_day)  # else the word is just a remark
    filled = table.filled()
    if len(table.columns) > 1:
        alone = first.where([bool(text) and not text[0].isdigit() for text in first.texts]) & (
            filled == 1
        )
        totals |= np.logical_and.accumulate(((filled == 0) | totals | alone)[::-1])[::-1] & alone
    else:  # in a bare column a sum stands under its label
        labels_only = totals & first.where([not text[-1:].isdigit() for text in first.texts])
        totals[1:] |= labels_only[:-1]
    if totals.all():
        raise PerishError("every row is labelled as a total; choose the rows with --where")
    if totals.any():
        listed = ", ".join(map(str, first.rows[totals][:5])) + ", ..." * int(totals.sum() > 5)
        table.notes.append(f"Skipped as totals or remarks: row {listed}.")
        table.keep(~totals)
