"""The conditions under which FIFO is an optimal way to issue (the paper's section 6).

p, h and w are the transformed unit costs of shortage, holding and outdating (section 3.1), and β
is the discount. `newsvendor` defines the newsvendor levels and γ. Any one of these suffices:

- Rising demand (Proposition 3): the newsvendor level never falls.
- Small holding cost (Proposition 4): h ≤ (1 - β) w / β.
- Demand and holding cost (Proposition 5): h ≤ ((1 - γ) p + (1 / β - γ) w) / γ.
- Optimal values (Proposition 2): one more unit in stock never adds more than w / β to the optimal
  cost to go. This one is necessary too, but it needs the solver.
"""

from dataclasses import dataclass

import numpy as np

from perish_baselines.core import TransformedCosts
from perish_baselines.solver import StateSpace, backward, check_solvable
from perish_baselines.theory.newsvendor import NewsvendorLevels
from perish_env import NotApplicable, Problem
from perish_env.model.arrays import Floats

_ROUNDING = 1e-9  # relative error that must not decide a comparison
_SOLVER_BYTES = 4e8


@dataclass(frozen=True)
class Condition:
    """The verdict on one of the paper's conditions, as `Guarantee.conditions` holds it.

    Attributes:
        name: which condition it is.
        holds: whether it is met, or None if it could not be checked.
        detail: a phrase that says why.
        numbers: the quantities that were compared, by name. `h` is the transformed holding cost,
            and `bound` is the most that the condition allows.

    Examples:
        >>> from perish_baselines import guarantee
        >>> condition = guarantee("example-2").conditions[2]
        >>> condition.name, condition.holds
        ('demand and holding cost', True)
        >>> condition.numbers["h"], round(condition.numbers["bound"], 3)
        (1.0, 1.318)
    """

    name: str
    holds: bool | None
    detail: str
    numbers: dict[str, float]


def sufficient_conditions(problem: Problem, levels: NewsvendorLevels) -> list[Condition]:
    """The three conditions that need no solver."""
    costs = TransformedCosts.of(problem)
    return [
        _rising_demand(levels),
        _small_holding_cost(costs, problem.discount),
        _demand_and_holding_cost(costs, problem.discount, levels),
    ]


def _rising_demand(levels: NewsvendorLevels) -> Condition:
    name = "rising demand"
    fall = levels.largest_fall
    if fall is None:
        return Condition(name, None, "it needs independent demand or a finite chain of signals", {})
    finding = f"it can fall by {fall:.4g}" if fall else "it never does"
    detail = f"the newsvendor level must not fall; {finding}"
    return Condition(name, fall == 0, detail, {"largest_fall": fall})


def _small_holding_cost(costs: TransformedCosts, discount: float) -> Condition:
    bound = (1 - discount) / discount * costs.outdating
    return Condition(
        name="small holding cost",
        holds=costs.holding <= bound + _ROUNDING * costs.holding,
        detail=f"h = {costs.holding:.4g} must be at most (1 - beta) w / beta = {bound:.4g}",
        numbers={"h": costs.holding, "bound": bound},
    )


def _demand_and_holding_cost(
    costs: TransformedCosts, discount: float, levels: NewsvendorLevels
) -> Condition:
    gamma = levels.gamma
    bound = ((1 - gamma) * costs.shortage + (1 / discount - gamma) * costs.outdating) / gamma
    detail = f"h = {costs.holding:.4g} must be at most {bound:.4g}, from gamma = {gamma:.4g}"
    if levels.largest_fall is None:
        detail += ", the worst case"
    return Condition(
        name="demand and holding cost",
        holds=costs.holding <= bound + _ROUNDING * costs.holding,
        detail=detail,
        numbers={"h": costs.holding, "gamma": gamma, "bound": bound},
    )


def value_condition(problem: Problem, levels: NewsvendorLevels) -> Condition:
    """The necessary and sufficient condition, read from the solver's values."""
    name = "optimal values (necessary and sufficient)"
    if problem.backlog:
        return Condition(name, None, "it is checked for lost sales only", {})
    try:
        check_solvable(problem, 0, _SOLVER_BYTES)
    except NotApplicable as error:
        return Condition(name, None, error.cause, {})

    rise = _largest_rise(problem, levels.highest_so_far)
    if rise == -np.inf:
        return Condition(name, True, "no stock is carried over, so issuing has no choice", {})
    bound = TransformedCosts.of(problem).outdating / problem.discount
    holds = rise <= bound + _ROUNDING * (bound + problem.shortage_cost)
    detail = f"one more unit adds up to {rise:.4g} to the cost, and may add w / beta = {bound:.4g}"
    return Condition(name, holds, detail, {"largest_rise": rise, "bound": bound})


def _largest_rise(problem: Problem, highest_so_far: Floats) -> float:
    """The most that one more unit of any age adds to the transformed optimal cost to go.

    Only stocks count that can be left by a period which began at or below the highest newsvendor
    level so far. The result is minus infinity if there are none.
    """
    space = StateSpace(problem, 0)
    stocks = (
        space.stocks()
    )  # (states, ages): with no lead time and no backlog, these are the states
    neighbours = []  # for each age: the states with room for one more unit, and those with it
    for age, one_unit in enumerate(np.eye(problem.layout.ages, dtype=int)):
        fewer = np.flatnonzero(stocks[:, age] < problem.layout.high[age])
        neighbours.append((fewer, space.find(stocks[fewer] + one_unit)))

    largest = -np.inf
    later_periods = reversed(range(1, len(highest_so_far)))
    for period, (values, _) in zip(later_periods, backward(space)):
        is_possible = problem.process.stage(period - 1).pmfs.sum(axis=(0, 1)) > 0
        least_demand = np.argmax(is_possible)
        most_left = highest_so_far[period - 1] - least_demand
        for fewer, more in neighbours:
            counted = space.stock_total[fewer] < most_left
            rises = values[more[counted]] - values[fewer[counted]]
            largest = max(largest, float(rises.max(initial=-np.inf)))
    # The solver's values are in the original costs, where a unit in stock saves buying one.
    return largest + problem.order_cost
