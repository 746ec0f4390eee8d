"""Numbers that are no demand: money, and those that name things such as receipts or tills."""

import re

import numpy as np

from perish_baselines.history.reading.rows.selection import Rows
from perish_baselines.history.reading.table.sheet import Column
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Floats, Ints

# A heading never drops or chooses a column. It only decides whether to ask.
_QUANTITY_HEADING = re.compile(r"qty|[qc]u?anti|units|sold|demand|menge|anzahl|aantal|[数數]", re.I)
_SALES_HEADING = re.compile(r"sales$|ven[td][ae]s", re.I)  # of units or of money
_IDENTIFIER_HEADING = re.compile(
    r"(?i:(^|[\W_])(id|no|n°|nº|code|sku|ean|plu|ref|store|till|register|lane|terminal)\.?$|(#|nr\.?|\w[\W_]?number)$)|[a-z]I[Dd]$"
)
_MONEY_HEADING = re.compile(
    r"revenue|takings|income|umsatz|[$€£¥₹]|^(net|gross|daily|total)?[\W_]?turnover"
    r"|(price|cost|profit|spend|paid|(?<![a-z])(usd|eur|euro|gbp|chf|dollar))s?(?![a-z])",
    re.I,
)
_COUNT_HEADING = re.compile(r"n|(.*[\W_])?(count|amount|total|value|pcs|stück|.{3,}[^su]s)", re.I)
_FEWEST_VALUES = 10
_USUAL_SALE = 3  # units; the median of a list of sales is seldom above this


def check_is_a_quantity(rows: Rows, column: Column) -> None:
    """Refuse a column that the user did not name, if it may hold something other than demand."""
    fix = f"if it is the demand, give {argument('column', column.name)}"
    if sign := _sign(rows, column):
        if rows.date_column is not None and rows.date_count() < len(rows.days):
            fix = f"count each row as one unit with {argument('count', True)} or, {fix}"
        raise PerishError(f"column {column.name!r} may not be a quantity, since {sign}", fix)

    cents = np.unique(np.round(100 * rows.amounts().clip(0, 1e15))).astype(int)
    price = np.gcd.reduce(cents) / 100
    if price > 1 and len(cents) >= _FEWEST_VALUES and not _QUANTITY_HEADING.search(column.name):
        doubt = f"Column {column.name!r} may be money, since it is all multiples of {price:g}"
        rows.table.warnings.append(f"{doubt}; {fix} to say so.")


def _sign(rows: Rows, column: Column) -> str | None:
    """Why the numbers look like money or identifiers, or None if they do not."""
    says_quantity = _QUANTITY_HEADING.search(column.name)
    if _MONEY_HEADING.search(column.name) and not says_quantity:
        return "its heading is that of money"
    is_number = np.isfinite(rows.demand)
    values = rows.demand[is_number]
    days = rows.days[is_number]
    if len(rows.table.columns) == 1 or (values % 1 > 0).any() or (values < 0).any():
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
    if len(values) < _FEWEST_VALUES or says_quantity or _SALES_HEADING.search(column.name):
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
    if _is_even(values, column.name):
        return "its numbers are spread evenly, as those of tills or customers are"
    if _counts_each_day(days, values):
        return "it counts up through each day, as the numbers of tickets do"
    return None


def _is_even(values: Floats, heading: str) -> bool:
    """Whether large numbers are about as common as small ones, as they are not among units."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) >= _FEWEST_VALUES:
        return bool(np.histogram(values, bins=5)[0].min() > 0.09 * len(values))
    is_top_common = len(distinct) > 1 and counts[-1] > 0.65 * counts.mean()
    return bool(is_top_common and not _COUNT_HEADING.fullmatch(heading))


def _counts_each_day(days: Ints, values: Floats) -> bool:
    """Whether the numbers step by 0 or 1 within a day."""
    same_day = np.diff(days) == 0
    steps = np.abs(np.diff(values)[same_day])
    if len(steps) < _FEWEST_VALUES or np.ptp(values) < 3:
        return False
    return bool((steps <= 1).all() and steps.mean() > 0.3)
