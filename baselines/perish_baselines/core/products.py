"""One product of several, as a problem of its own."""

import numpy as np

from perish_env import MultiProblem, Problem
from perish_env.demand.independent import Independent


def product_alone(problem: MultiProblem, product: int) -> Problem:
    """The product with its own demand, and no substitution either way.

    A sale that is missed costs its price on top of the shortage cost. The fixed order cost is left
    out, since the products share it. The layout has the product's own columns of the inventory.
    """
    order_cost = problem.order_cost[product]
    outdating_cost = problem.outdating_cost[product]
    if not problem.hold_outdated:
        refund = problem.discount * order_cost
        outdating_cost = max(outdating_cost - problem.holding_cost[product], -refund)
    pmfs = problem.demands.pmfs([product])
    is_cycle = problem.layout.cycle % len(pmfs) == 0
    return Problem(
        lifetime=problem.lifetime[product],
        lead_time=problem.lead_time[product],
        shelf_life=problem.shelf_life[product] or None,
        horizon=problem.horizon,
        discount=problem.discount,
        order_cost=order_cost,
        shortage_cost=max(problem.shortage_cost[product] + problem.price[product], order_cost),
        holding_cost=problem.holding_cost[product],
        outdating_cost=outdating_cost,
        demand=Independent(np.asarray(pmfs), repeats=is_cycle),
        max_order=problem.max_order[product],
    )
