"""The split of every policy's cost into purchases, which none can avoid, and a nonnegative rest.

Let I_t be the inventory position at the start of period t, c the order cost and β the discount.
The order is I_t+1 - I_t + demand - lost + outdated. Summing by parts, with the credit for what is
left at the horizon, turns the cost of all orders into

    -c I_0 + Σ β^t c [demand + (1 - β) I_t+1 - lost + outdated].

The initial stock and the demand make up the *hindsight* cost. The other terms go into the unit
costs, which stay nonnegative. Each relaxation bounds that rest, so it may leave any part uncharged.
"""

import math
from typing import NamedTuple

import numpy as np

from perish_baselines.theory.bound.sampling import (
    REPLICATES,
    Estimate,
    draw_work,
    is_average_cost,
    stratified,
    weights_of_periods,
)
from perish_env import Problem

_SAMPLING_WORK = 1e7  # to find the mean of a demand that has no known pmf


class UnitCosts(NamedTuple):
    """The unit costs with the order cost moved into them. None is negative."""

    shortage: float
    holding: float
    outdating: float
    on_order: float  # of a unit that is still on order at the end of a period

    @classmethod
    def of(cls, problem: Problem) -> "UnitCosts":
        interest = (1 - problem.discount) * problem.order_cost
        saved_by_shortage = interest if problem.backlog else problem.order_cost
        return cls(
            shortage=problem.shortage_cost - saved_by_shortage,
            holding=problem.holding_cost + interest,
            outdating=max(problem.outdating_cost + problem.discount * problem.order_cost, 0.0),
            on_order=interest,
        )


def hindsight_cost(problem: Problem, rng: np.random.Generator) -> Estimate:
    """The cost of buying what is demanded, less the worth of the initial stock."""
    if not problem.order_cost:
        return Estimate(0.0)
    units = _weighted_demand(problem, rng)
    in_stock = 0.0 if is_average_cost(problem) else problem.layout.initial_inventory.sum()
    cost = problem.order_cost * (units.value - in_stock)
    return Estimate(float(cost), problem.order_cost * units.stderr)


def _weighted_demand(problem: Problem, rng: np.random.Generator) -> Estimate:
    process = problem.process
    weights = weights_of_periods(problem)
    if process.marginal(0) is not None:
        pmfs = (np.asarray(process.marginal(period)) for period in range(len(weights)))
        return Estimate(float(weights @ [pmf @ np.arange(len(pmf)) for pmf in pmfs]))

    periods = _SAMPLING_WORK / draw_work(problem)
    episodes = math.ceil(periods / REPLICATES / len(weights))
    totals = []
    for _ in range(REPLICATES):
        noise = stratified(rng, episodes, len(weights), process.noise_size)
        first_signal = process.start(rng, episodes)
        demand, _ = process.sample(np.zeros(episodes, np.int64), first_signal, noise)
        totals.append(demand.sum(axis=2).mean(axis=0) @ weights)
    return Estimate.mean_of(totals)
