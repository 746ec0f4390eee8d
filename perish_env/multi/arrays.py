"""The arrays that the kernels of several products read and write, and their rows by name."""

from typing import NamedTuple

from perish_env.model.arrays import Floats
from perish_env.model.flows import FLOWS

# The entries of `Parameters.settings`.
RULE, HORIZON, FIXED_ORDER_COST, HOLDS_OUTDATED, HAS_SHARES = range(5)
RULES = ("exact", "customer", "priority", "oldest")
EXACT, CUSTOMER, PRIORITY, OLDEST = range(4)

# The rows of `Parameters.by_product`.
LIFETIME, LEAD_TIME, FIRST_COLUMN, SUBSTITUTES, RANDOM_LIFE, SHARES_SO_FAR = range(6)
PRICE, ORDER_COST, SHORTAGE_COST, HOLDING_COST, OUTDATING_COST, SALVAGE = range(6, 12)

# The layers of `Parameters.table`.
SOURCE, SOURCE_COST, ACCEPTANCE_SO_FAR = range(3)


class Parameters(NamedTuple):
    """A `MultiProblem` as plain arrays, which are the cheapest things to pass to a kernel.

    A name that ends in `so_far` is a running total of probabilities.
    """

    settings: Floats  # (5,)
    by_product: Floats  # (12, products)
    table: Floats  # (3, products, products): for each product wanted, its substitutes in order
    life_cdf: Floats  # (products, longest life): of arriving with 1, 2, ... periods left


# The flows of a period are the `FLOWS` of all products together, two more totals, and then a block
# for each of `PRODUCT_FLOWS`, with a row for each product.
SUBSTITUTED, SUBSTITUTION_COST = range(len(FLOWS), len(FLOWS) + 2)
FIRST_BLOCK = len(FLOWS) + 2
PRODUCT_FLOWS = ("ordered", "demand", "shortage", "outdated", "held", "substituted", "issued")
"""Demand, shortage and `substituted` belong to the product that was wanted. `issued` belongs to the
product that was handed out."""
ORDERS, REQUESTS, UNMET, EXPIRED, KEPT, REPLACED, ISSUED = range(len(PRODUCT_FLOWS))

# The rows of the kernel's scratch array, which has a column for each product. `PRODUCT_FLOWS` come
# first. The last rows are the shelf: the units with 1, 2, ... periods left.
ON_HAND, WAITING, SHELF = range(len(PRODUCT_FLOWS), len(PRODUCT_FLOWS) + 3)


def block(name: str, products: int) -> slice:
    """The rows of the flows that hold one of `PRODUCT_FLOWS`."""
    first = FIRST_BLOCK + PRODUCT_FLOWS.index(name) * products
    return slice(first, first + products)
