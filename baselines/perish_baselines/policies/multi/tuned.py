"""The strongest simple rule for several products."""

from collections.abc import Sequence

import numpy as np

from perish_baselines.core import Policy
from perish_baselines.policies.multi.evolution import evolve
from perish_baselines.policies.multi.levels import Levels, checked_levels
from perish_baselines.policies.parametric import given_values
from perish_env import MultiProblem
from perish_env.demand.process import periods_ahead
from perish_env.model.arrays import Floats
from perish_env.single.layout import State

# The parameters as one array: these, and then a level for each product.
_SEASON, _OTHERS = range(2)
_WEIGHTS = slice(2, 5)
_LEVELS = slice(5, None)
_START = (0.8, 0.0, 0.8, 0.9, 1.0)
_UNITS = (0.15, 0.1, 0.1, 0.1, 0.1)


class Tuned(Policy[MultiProblem]):
    """Order each product up to a level that follows the demand's cycle, less its weighted stock.

    The order is this, to the nearest unit:

        level · (1 + season · (coming demand / its mean over the cycle - 1))
        - the product's own units, each times one of three `weights`
        - others · the product's share of all demand · the other products' weighted units

    The *coming demand* is the mean demand until the next order's delivery. The three weights are
    for the units, in stock or on order, that will have no period left when this order arrives, one
    period, and more. A parameter that is given stays fixed, and the rest are searched together.
    """

    def __init__(
        self,
        problem: MultiProblem,
        seed: int | None = None,
        *,
        level: Levels | None = None,
        season: float | None = None,
        weights: float | Sequence[float] | None = None,
        others: float | None = None,
    ) -> None:
        super().__init__(problem, seed)
        coming = _coming_demands(problem)
        usual = coming.mean(axis=0)
        self._swing = np.divide(coming - usual, usual, out=np.zeros_like(coming), where=usual > 0)
        self._shares = usual / (usual.sum() or 1.0)
        self._classes = _classes_of_units(problem)

        levels = np.full(len(usual), np.nan)
        if level is not None:
            levels = checked_levels("level", level, problem)
        shared = [given_values("season", season), given_values("others", others)]
        given = np.concatenate([*shared, given_values("weights", weights, 3), levels])
        start = np.concatenate([_START, usual + np.sqrt(usual)])
        units = np.concatenate([_UNITS, np.maximum(np.sqrt(usual) / 3, 0.7)])
        self._values = evolve(problem, self._rule, given, start, units)
        self.parameters = {
            "level": self._values[_LEVELS].tolist(),
            "season": float(self._values[_SEASON]),
            "weights": self._values[_WEIGHTS].tolist(),
            "others": float(self._values[_OTHERS]),
        }

    def orders(self, state: State) -> Floats:
        return self._rule(state, self._values[None])

    def unrounded_orders(self, state: State) -> Floats:
        """The orders before they are rounded, and cut to the action space."""
        return self._unrounded(state, self._values[None])

    def _rule(self, state: State, values: Floats) -> Floats:
        return np.floor(self._unrounded(state, values) + 0.5)

    def _unrounded(self, state: State, values: Floats) -> Floats:
        """`values` has one row of parameters, or one for each state."""
        swing = self._swing[state.period % len(self._swing)]
        levels = values[:, _LEVELS] * (1 + values[:, _SEASON, None] * swing)
        weighted = state.inventory * (values[:, _WEIGHTS] @ self._classes)
        own = self.problem.layout.position(weighted)
        of_others = own.sum(axis=1, keepdims=True) - own
        return levels - own - values[:, _OTHERS, None] * self._shares * of_others


def _coming_demands(problem: MultiProblem) -> Floats:
    """Each product's mean demand in its lead time and one more period, by period."""
    means = problem.demands.means()
    periods = np.arange(len(means))
    coming = [
        means[periods_ahead(periods, lead_time + 1) % len(means), product].sum(axis=1)
        for product, lead_time in enumerate(problem.lead_time)
    ]
    return np.column_stack(coming)


def _classes_of_units(problem: MultiProblem) -> Floats:
    """Which of the three weights each column of the inventory has, one-hot, shape (3, columns)."""
    left_on_arrival: list[int] = []
    for lifetime, lead_time in zip(problem.lifetime, problem.lead_time):
        in_stock = [lifetime - age for age in range(1, lifetime)]
        on_order = [lifetime + due for due in range(lead_time)]
        left_on_arrival += [periods - lead_time for periods in in_stock + on_order]
    return np.eye(3)[:, np.clip(np.array(left_on_arrival, int), 0, 2)]
