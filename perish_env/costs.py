"""A cost, split into its four components."""

from typing import TypeVar

from perish_env.arrays import Floats
from perish_env.problem import Problem

__all__ = ["COMPONENTS", "cost_components"]

COMPONENTS = ("ordering", "shortage", "holding", "outdating")
Amount = TypeVar("Amount", float, Floats)


def cost_components(
    problem: Problem, cost: Amount, shortage: Amount, held: Amount, outdated: Amount
) -> dict[str, Amount]:
    """Split `cost` by `COMPONENTS`, given the units that were short, held and outdated.

    Ordering is what remains: the unit and fixed costs, less the credit at the horizon's end.
    """
    shortage_cost = problem.shortage_cost * shortage
    holding_cost = problem.holding_cost * held
    outdating_cost = problem.outdating_cost * outdated
    remainder = cost - (shortage_cost + holding_cost + outdating_cost)
    if problem.order_cost == problem.fixed_order_cost == 0:
        remainder = remainder * (abs(remainder) > 1e-9 * abs(cost)) + 0.0  # drop rounding error
    return dict(zip(COMPONENTS, (remainder, shortage_cost, holding_cost, outdating_cost)))


def component_info(problem: Problem, info: dict[str, Amount]) -> dict[str, Amount]:
    """The entries that `cost_components=True` adds to an env's `info`."""
    parts = cost_components(problem, info["cost"], info["shortage"], info["held"], info["outdated"])
    return {f"{name}_cost": part for name, part in parts.items()}
