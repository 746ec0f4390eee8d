"""Rules for a long lead time, under which it pays to keep the orders steady."""

import math

import numpy as np

from perish_baselines.policies.parametric import (
    ParametricPolicy,
    daily_means,
    given_values,
    starting_levels,
)
from perish_baselines.policies.search import search
from perish_env import Problem
from perish_env.demand.summary import sample_paths
from perish_env.model.arrays import Floats
from perish_env.single.layout import State

_CAPS = (0.8, 1, 1.2, 1.5, 2)  # to start a search from, as multiples of the mean demand
_ORDERS = (0, 0.5, 0.75, 1, 1.25)
_SAMPLED_CYCLES = 1000
_MARGIN = 0.1  # deviations below the mean, at which a stock settles in some hundreds of periods


class CappedBaseStock(ParametricPolicy):
    """Order up to `level`, but at most `cap` in a period (Xin, 2021)."""

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        level: float | None = None,
        cap: float | None = None,
    ) -> None:
        super().__init__(problem, seed)
        self._values = np.append(given_values("level", level), given_values("cap", cap))
        if level is None or cap is None:
            caps = [*(daily_means(problem).mean() * np.array(_CAPS)), problem.max_order]
            levels = np.concatenate(starting_levels(problem, days=1))
            starts = [(each_level, each_cap) for each_level in levels for each_cap in caps]
            self._values = search(problem, self._rule, self._values, starts, ridge=True).clip(0)
        self.parameters = dict(zip(("level", "cap"), self._values.tolist()))

    def _rule(self, state: State, values: Floats) -> Floats:
        level, cap = values
        return np.minimum(level - self._position(state), cap)


class ConstantOrder(ParametricPolicy):
    """Place the same `order` in every period."""

    def __init__(
        self, problem: Problem, seed: int | None = None, *, order: float | None = None
    ) -> None:
        super().__init__(problem, seed)
        self._values = given_values("order", order)
        if order is None:
            mean = float(daily_means(problem).mean())
            largest = _largest_stable_order(problem, mean)

            def rule(state: State, values: Floats) -> Floats:
                return self._rule(state, np.minimum(values, largest))

            starts = [[min(share * mean, largest)] for share in _ORDERS]
            self._values = search(problem, rule, self._values, starts).clip(0, largest)
        self.parameters = {"order": self._values.item()}

    def _rule(self, state: State, values: Floats) -> Floats:
        return np.full(len(state.period), values[0])


def _largest_stable_order(problem: Problem, mean_demand: float) -> float:
    """From the mean demand on, stock that keeps piles up, which a short simulation understates."""
    is_average = problem.horizon is None and problem.discount == 1
    if not (is_average and problem.layout.has_unbounded_stock and problem.holding_cost):
        return problem.max_order
    demand, _ = sample_paths(problem.process.belief, problem.layout.cycle, _SAMPLED_CYCLES)
    deviation = math.sqrt(demand.var(axis=0).mean())
    if problem.continuous:
        return max(mean_demand - _MARGIN * deviation, 0.0)
    return max(math.ceil(mean_demand - 1e-6) - 1, 0) if deviation else math.floor(mean_demand)
