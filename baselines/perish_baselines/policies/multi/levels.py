"""Policies that order each product up to a level of its stock plus its units on order."""

from collections.abc import Mapping, Sequence

import numpy as np

from perish_baselines.core import Policy
from perish_baselines.policies.search import search
from perish_env import MultiProblem, PerishError
from perish_env.model.arrays import Floats
from perish_env.multi.tables import entries
from perish_env.single.layout import State

Levels = float | Sequence[float] | Mapping[str, float]
"""One level for all products, a list in their order, or a dict by name."""

_MULTIPLES = (0, 0.5, 1, 1.25, 1.5, 2, 3)  # of the mean demand until the next delivery


class MultiBaseStock(Policy[MultiProblem]):
    """Order each product up to its `level`. If no level is given, they are searched together."""

    def __init__(
        self, problem: MultiProblem, seed: int | None = None, *, level: Levels | None = None
    ) -> None:
        super().__init__(problem, seed)
        self._means = problem.demands.means()
        if level is None:
            until_next_delivery = self._means.mean(axis=0) * (np.array(problem.lead_time) + 1)
            starts = [multiple * until_next_delivery for multiple in _MULTIPLES]
            unknown = np.full(len(problem.products), np.nan)
            self._levels = search(problem, self._rule, unknown, starts).clip(0)
        else:
            self._levels = checked_levels("level", level, problem)
        self.parameters = {"level": self._levels.tolist()}

    def orders(self, state: State) -> Floats:
        return self._rule(state, self._levels)

    def _rule(self, state: State, levels: Floats) -> Floats:
        return levels - self.problem.layout.position(state.inventory)


class Hendrix(MultiBaseStock):
    """The rule of Hendrix et al.: base-stock, plus the units that are expected to expire today.

    A product with position I below its level S orders S - I + (oldest stock - mean demand)⁺, to the
    nearest unit.
    """

    def _rule(self, state: State, levels: Floats) -> Floats:
        problem = self.problem
        shortfall = levels - problem.layout.position(state.inventory)
        oldest = np.zeros_like(shortfall)
        for product, columns in enumerate(problem.layout.columns):
            ages = problem.lifetime[product] - 1
            if ages > 0:
                oldest[:, product] = state.inventory[:, columns.start + ages - 1]
            elif problem.lead_time[product] > 0:  # today's delivery expires today
                oldest[:, product] = state.inventory[:, columns.start]
        waste = np.maximum(oldest - self._means[state.period % len(self._means)], 0)
        return np.where(shortfall > 0, shortfall + np.floor(waste + 0.5), 0.0)


def checked_levels(name: str, given: Levels, problem: MultiProblem) -> Floats:
    """Check a user's parameter, and return it with shape (products,)."""
    values = entries(name, given, problem.products)
    is_number = [isinstance(each, int | float | np.integer | np.floating) for each in values]
    if not all(is_number) or not np.isfinite(np.array(values, float)).all():
        raise PerishError(f"{name}={given!r} is not allowed", "give a number for each product")
    return np.array(values, float)
