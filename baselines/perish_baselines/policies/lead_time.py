"""Playing the periods until today's order arrives, with the env's own transition."""

from collections.abc import Iterator

import numpy as np

from perish_env import Problem
from perish_env.model.arrays import Floats
from perish_env.single.layout import State
from perish_env.single.transition import LEAD_TIME, MAX_POSITION, advance


class LeadTime:
    """The lead time of a batch of states, with no new orders.

    Each delivery is played as an order that has no lead time. Moving the whole pipeline along in
    every period would take time in proportion to the square of its length.
    """

    def __init__(self, problem: Problem, state: State) -> None:
        layout = problem.layout
        on_order = slice(layout.ages, layout.unit_columns)
        self._problem = problem
        self._period = state.period
        self._deliveries = np.ascontiguousarray(state.inventory[:, on_order].T)
        self._inventory = np.ascontiguousarray(np.delete(state.inventory, on_order, axis=1))
        self._parameters = problem.parameters.copy()
        self._parameters[LEAD_TIME] = 0
        self._parameters[MAX_POSITION] = np.inf

    def play(self, demand: Floats, life_noise: Floats | None = None) -> Iterator[Floats]:
        """Each period's flows, shape (6, n).

        Args:
            demand: (lead_time, n, streams).
            life_noise: (lead_time, n). Without it, every delivery is fresh.
        """
        ages_on_arrival = self._problem.ages_on_arrival
        if life_noise is None:
            ages_on_arrival = ages_on_arrival[:0]
            life_noise = np.empty(self._deliveries.shape)  # never read
        periods = zip(self._deliveries, np.ascontiguousarray(demand), life_noise)
        for ahead, today in enumerate(periods):
            period = self._period + ahead
            yield advance(self._parameters, ages_on_arrival, self._inventory, period, *today)

    def net_stock(self) -> Floats:
        """The stock less the backlog after the periods played so far, shape (n,)."""
        ages = self._problem.layout.ages
        stock = self._inventory[:, :ages].sum(axis=1)
        return stock - self._inventory[:, ages] if self._problem.backlog else stock
