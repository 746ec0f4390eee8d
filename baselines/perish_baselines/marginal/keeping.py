"""Stock that keeps, as the marginal costs see it: with a life so long that no unit outlives it."""

import math

from perish_baselines.core import TransformedCosts
from perish_env import NotApplicable, Problem
from perish_env.demand.summary import peak_demand, sample_paths

_PATHS = 256
_MOST_STARTS = 1000  # periods from which a sale is timed
_LONGEST = 2048  # periods
_NEGLIGIBLE_DISCOUNT = 1e-12


def shortest_life(problem: Problem) -> int:
    """The lifetime, or one with which today's stock lasts until today's order has arrived."""
    return problem.lifetime or problem.lead_time + 2


def life_to_follow(problem: Problem, position: float = 0.0) -> int:
    """The periods for which an order's units are charged, at positions up to `position`.

    It also suffices at every position at which a shortage can still occur.

    Raises:
        NotApplicable: if stock that keeps may take too long to sell.
    """
    if problem.lifetime is not None or TransformedCosts.of(problem).holding == 0:
        return shortest_life(problem)
    process = problem.process.belief
    covered = (problem.lead_time + 1) * peak_demand(process, problem.horizon)
    units = max(position, covered) + problem.max_order

    periods_that_count: float = problem.horizon or math.inf
    if problem.discount < 1:
        discounted_away = math.log(_NEGLIGIBLE_DISCOUNT, problem.discount)
        periods_that_count = min(periods_that_count, math.ceil(discounted_away))
    starts = min(problem.horizon or process.cycle, _MOST_STARTS)
    periods = 8
    while 2 * periods < periods_that_count:
        sold = sample_paths(process, starts + periods, _PATHS).demand.cumsum(axis=1)
        if (sold[:, periods:] - sold[:, :starts]).min() >= units:
            break
        if 2 * periods >= _LONGEST:
            raise NotApplicable(
                f"stock that keeps may take over {periods:,} periods to sell, which is more than "
                "the marginal costs follow",
                "give a shorter horizon or a lower max_order, or use 'base-stock'",
            )
        periods += periods // 4
    # Twice what the slowest sampled path took leaves out nothing that a float would show.
    return shortest_life(problem) + int(min(2 * periods, periods_that_count))
