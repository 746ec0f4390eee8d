"""Numbers that name things, such as receipts or customers, and must not be taken for demand."""

import re

import numpy as np

from perish_baselines.history.reading.rows.selection import Rows
from perish_baselines.history.reading.table.sheet import Column
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Floats, Ints

# A heading never drops or chooses a column. It only decides whether to ask.
_QUANTITY_HEADING = re.compile(
    r"qty|[qc]u?anti|units|sold|demand|sales$|ven[td][ae]s|menge|anzahl|aantal|[数數]", re.I
)
_IDENTIFIER_HEADING = re.compile(
    r"(?i:(^|[\W_])(id|no|n°|nº|code|sku|ean|plu|ref|store|till|price)\.?$|(#|nr\.?|\w[\W_]?number)$)|[a-z]I[Dd]$"
)
_FEWEST_VALUES = 10
_USUAL_SALE = 3  # units; the median of a list of sales is seldom above this


def check_not_an_identifier(rows: Rows, column: Column) -> None:
    """Refuse a column that the user did not name, if it may hold something other than demand."""
    sign = _sign(rows, column)
    if sign is None:
        return
    fix = f"if it is the demand, give {argument('column', column.name)}"
    if rows.date_column is not None:
        fix = f"count each row as one unit with {argument('count', True)}, or, {fix}"
    raise PerishError(f"column {column.name!r} may not be a quantity, since {sign}", fix)


def _sign(rows: Rows, column: Column) -> str | None:
    """Why the numbers look like identifiers, or None if they do not."""
    is_number = np.isfinite(rows.demand)
    values = rows.demand[is_number]
    days = rows.days[is_number]
    if (values % 1 > 0).any() or (values < 0).any():
        return None
    if _IDENTIFIER_HEADING.search(column.name):
        return "its heading is that of an identifier"

    distinct = np.unique(values)
    is_summed = rows.date_column is not None and len(np.unique(days)) < 0.8 * len(days)
    steps = np.diff(values)
    if len(distinct) >= _FEWEST_VALUES and ((steps >= 0).all() or (steps <= 0).all()):
        is_a_bare_trend = not is_summed and not rows.labels and len(np.unique(steps)) == 1
        if not is_a_bare_trend:
            return "it only rises or only falls, as serial numbers and running totals do"
    if len(values) < _FEWEST_VALUES or _QUANTITY_HEADING.search(column.name):
        return None
    if len(distinct) == 1 and distinct[0] > 1 and rows.labels:
        return "it is the same in every row"
    if not is_summed or rows.has_one_row_per_item():
        return None

    rows_per_day = np.unique(days, return_counts=True)[1]
    is_a_list_of_sales = np.mean(rows_per_day == np.median(rows_per_day)) < 0.5
    if is_a_list_of_sales and (distinct[0] > 1 or np.median(values) > _USUAL_SALE):
        return "few of its numbers are as small as the units of a sale"
    if np.median(values) >= 100:
        return "its numbers are as large as codes and prices are"
    if len(distinct) >= _FEWEST_VALUES and _is_even(values):
        return "its numbers are spread evenly, as those of customers or tables are"
    if _counts_each_day(days, values):
        return "it counts up through each day, as the numbers of tickets do"
    return None


def _is_even(values: Floats) -> bool:
    """Whether each fifth of the range holds about a fifth of the values."""
    counts, _ = np.histogram(values, bins=5)
    return bool(counts.min() > 0.09 * len(values))


def _counts_each_day(days: Ints, values: Floats) -> bool:
    """Whether the numbers step by 0 or 1 within a day."""
    same_day = np.diff(days) == 0
    steps = np.abs(np.diff(values)[same_day])
    if len(steps) < _FEWEST_VALUES or np.ptp(values) < 3:
        return False
    return bool((steps <= 1).all() and steps.mean() > 0.3)
