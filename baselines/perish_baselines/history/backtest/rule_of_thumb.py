"""The rule of thumb that a shop could follow without this package, as a yardstick for backtests.

With a life of 1 and the default costs, it orders the 2/3 quantile of the last 8 like weekdays.

In general the quantile is the newsvendor's p / (p + h + w/K), for the transformed unit costs p, h
and w and the lifetime K: a unit has K periods in which to sell before it is wasted. The stock is
subtracted. With a lead time, each of the 8 past weeks is played again until the order would arrive,
and the quantile is of what was then lacking.
"""

import numpy as np

from perish_baselines.core import TransformedCosts
from perish_baselines.history.series import Series, observed_periods
from perish_env import Problem
from perish_env.model.arrays import Floats
from perish_env.single.layout import State

NAME = "rule-of-thumb"
_WEEKS = 8


class RuleOfThumb:
    """Orders for one pass through a series, from the index `first` on. It reads only the past."""

    def __init__(self, problem: Problem, series: Series, first: int) -> None:
        self._problem = problem
        self._first = first
        self._week = series.week
        costs = TransformedCosts.of(problem)
        total = costs.shortage + costs.holding + costs.outdating / (problem.lifetime or np.inf)
        self._probability = costs.shortage / total if total else 0.0

        self._values = series.values
        observed = observed_periods(series.values)
        self._like_days = [observed[observed % self._week == day] for day in range(self._week)]

    def orders(self, state: State) -> Floats:
        """The order for each of n states in the same period, shape (n,)."""
        problem = self._problem
        today = self._first + int(state.period[0])
        demand = [self._recent(today, ahead) for ahead in range(problem.lead_time + 1)]
        weeks = max(map(len, demand))
        *until_arrival, on_arrival = (np.resize(values, weeks) for values in demand)

        count = len(state.period)
        inventory = np.repeat(state.inventory, weeks, axis=0)
        no_order = np.zeros(count * weeks)
        life_noise = np.full(count * weeks, 0.5)
        for ahead, values in enumerate(until_arrival):
            period = np.repeat(state.period + ahead, weeks)
            ahead_state = State(inventory, np.empty((count * weeks, 0)), period)
            problem.advance(ahead_state, no_order, np.tile(values, count)[:, None], life_noise)
        lacking = on_arrival - problem.layout.position(inventory).reshape(count, weeks)

        orders = np.quantile(lacking, self._probability, axis=1)
        if not problem.continuous:
            orders = np.floor(orders + 0.5)
        return np.clip(orders, 0, problem.layout.largest_order(state.inventory))

    def _recent(self, today: int, ahead: int) -> Floats:
        """The last values before today on the weekday that is `ahead`, the latest first."""
        like_days = self._like_days[(today + ahead) % self._week]
        past = like_days[: np.searchsorted(like_days, today)][-_WEEKS:]
        return self._values[past[::-1]] if len(past) else np.zeros(1)
