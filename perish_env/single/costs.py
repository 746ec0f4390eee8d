"""One product's cost, split into its four components."""

from typing import Protocol, TypeVar

from perish_env.model.arrays import Floats

__all__ = ["COMPONENTS", "cost_components"]

COMPONENTS = ("ordering", "shortage", "holding", "outdating")
Amount = TypeVar("Amount", float, Floats)


class UnitCosts(Protocol):
    """The fields of a `Problem` that its cost depends on."""

    horizon: int | None
    order_cost: float
    fixed_order_cost: float
    shortage_cost: float
    holding_cost: float
    outdating_cost: float


def cost_components(
    problem: UnitCosts, cost: Amount, shortage: Amount, held: Amount, outdated: Amount
) -> dict[str, Amount]:
    """Split `cost` by `COMPONENTS`, given the units that were short, held and outdated.

    Ordering is what remains: the unit and fixed costs, less the credit at the horizon's end.
    """
    shortage_cost = problem.shortage_cost * shortage
    holding_cost = problem.holding_cost * held
    outdating_cost = problem.outdating_cost * outdated
    remainder = cost - (shortage_cost + holding_cost + outdating_cost)
    if problem.order_cost == problem.fixed_order_cost == 0:
        remainder = _without_rounding_error(remainder, 1e-9 * abs(cost))
    return dict(zip(COMPONENTS, (remainder, shortage_cost, holding_cost, outdating_cost)))


def component_info(problem: UnitCosts, info: dict[str, Amount]) -> dict[str, Amount]:
    """The entries that `cost_components=True` adds to an env's `info`.

    This restates the transition's costs. Ordering is computed from the order, and not as a
    remainder, so that a period with no order shows exactly 0.
    """
    ordered = info["ordered"]
    ordering = problem.order_cost * ordered + problem.fixed_order_cost * (ordered > 0)
    shortage = problem.shortage_cost * info["shortage"]
    holding = problem.holding_cost * info["held"]
    outdating = problem.outdating_cost * info["outdated"]
    if problem.order_cost and problem.horizon:
        final_credit = ordering + shortage + holding + outdating - info["cost"]
        magnitude = ordering + shortage + holding + abs(outdating)
        ordering = ordering - _without_rounding_error(final_credit, 1e-14 * magnitude)
    return {
        "ordering_cost": ordering,
        "shortage_cost": shortage,
        "holding_cost": holding,
        "outdating_cost": outdating,
    }


def _without_rounding_error(amount: Amount, error: Amount) -> Amount:
    """0 where the amount is within the error. It has no `if`, so that it serves arrays too."""
    return amount * (abs(amount) > error) + 0.0  # the sum turns -0.0 into 0.0
