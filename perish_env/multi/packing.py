"""From the fields of a `MultiProblem` to the arrays that its kernel reads."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from perish_env.multi import arrays
from perish_env.multi.arrays import Parameters
from perish_env.multi.demand import Demands
from perish_env.multi.layout import MultiLayout
from perish_env.multi.tables import Substitute


def pack(
    fields: Mapping[str, Any],
    layout: MultiLayout,
    demands: Demands,
    substitutes: Sequence[Sequence[Substitute]],
) -> Parameters:
    """The kernel's parameters, for a problem's fields and what they determine."""
    products = len(layout.products)
    settings = np.empty(arrays.HAS_SHARES + 1)
    settings[arrays.RULE] = arrays.RULES.index(fields["substitution"])
    settings[arrays.HORIZON] = fields["horizon"] or np.inf
    settings[arrays.FIXED_ORDER_COST] = fields["fixed_order_cost"]
    settings[arrays.HOLDS_OUTDATED] = fields["hold_outdated"]
    settings[arrays.HAS_SHARES] = demands.shares is not None

    by_product = np.zeros((arrays.SALVAGE + 1, products))
    by_product[arrays.LIFETIME] = fields["lifetime"]
    by_product[arrays.LEAD_TIME] = fields["lead_time"]
    by_product[arrays.FIRST_COLUMN] = [columns.start for columns in layout.columns]
    by_product[arrays.SUBSTITUTES] = [len(row) for row in substitutes]
    by_product[arrays.RANDOM_LIFE] = [bool(row) for row in fields["shelf_life"]]
    if demands.shares is not None:
        by_product[arrays.SHARES_SO_FAR] = demands.shares.cumsum()
    by_product[arrays.PRICE] = fields["price"]
    by_product[arrays.ORDER_COST] = fields["order_cost"]
    by_product[arrays.SHORTAGE_COST] = fields["shortage_cost"]
    by_product[arrays.HOLDING_COST] = fields["holding_cost"]
    by_product[arrays.OUTDATING_COST] = fields["outdating_cost"]
    by_product[arrays.SALVAGE] = fields["discount"] * by_product[arrays.ORDER_COST]

    table = np.zeros((arrays.ACCEPTANCE_SO_FAR + 1, products, products))
    for wanted, row in enumerate(substitutes):
        ranks = slice(len(row))
        table[arrays.SOURCE, wanted, ranks] = [each.product for each in row]
        table[arrays.SOURCE_COST, wanted, ranks] = [each.cost for each in row]
        table[arrays.ACCEPTANCE_SO_FAR, wanted, ranks] = np.cumsum(
            [each.acceptance for each in row]
        )

    life_cdf = np.ones((products, max(fields["lifetime"])))
    for product, lives in enumerate(fields["shelf_life"]):
        if lives:
            life_cdf[product, : len(lives)] = np.cumsum(lives) / sum(lives)
    return Parameters(settings, by_product, table, life_cdf)
