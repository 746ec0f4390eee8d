"""`memoryless`: the best policy that a search finds among those with no memory.

Such a policy is a table, with an order for each period and observation. Finding the best table is
NP-hard in general, so this is a local search, by exact dynamic programming:

1. Going forward, find how likely each true state is in each period, under the present table.
2. Going backward, give each observation the order of least expected cost to go. The expectation is
   over the states that show that observation, and later periods follow the improved table.

No round raises the cost. The first table orders by Q*, in the same expectation.
"""

from collections.abc import Callable

import numpy as np

from perish_baselines.policies.hidden.base import HiddenStatePolicy
from perish_env.hidden import View
from perish_env.model.arrays import Floats, Ints

_MOST_ROUNDS = 50
_TOLERANCE = 1e-6  # the share of the cost that a round must save
_TRACE = 1e-12  # a weight for every state, so that unreached observations get sensible orders


class Memoryless(HiddenStatePolicy):
    """A table of orders by period and observation. `cost` is its exact expected cost.

    Shapes use the letters of `TabulatedModel`, with E for the values of the evidence. A true state
    is an inventory, the evidence that is shown with it, and a regime: (I, E, Z).
    """

    def __init__(self, view: View) -> None:
        super().__init__(view)
        model = self._model
        inventories = len(model.inventories)
        self._evidences = int(model.evidence.max()) + 1
        self._successor = model.next_inventory * self._evidences + model.evidence  # (I, A, D)
        self._observation: Ints  # (I, E): the number of the observation that a state shows
        if view.hidden == "ages":
            self._observation = model.inventories.sum(axis=1, keepdims=True).astype(np.int64)
        else:
            self._observation = np.arange(inventories * self._evidences).reshape(inventories, -1)
        self._table, self.cost = self._search()

    def _orders(self, seen: Ints, period: Ints, memory: None) -> tuple[Ints, None]:
        if self.view.hidden == "ages":
            return self._table[period, seen[:, 0]], None
        evidence = np.minimum(seen[:, -1], self._evidences - 1)
        observation = self._observation[self._model.rows_of(seen[:, :-1]), evidence]
        return self._table[period, observation], None

    def _search(self) -> tuple[Ints, float]:
        optimal_costs = self._model.optimal_costs
        visits = self._visits(lambda period, now: self._best_orders(now, optimal_costs[period]))
        table, cost = self._improved(visits)
        for _ in range(_MOST_ROUNDS):
            earlier_cost = cost
            table, cost = self._improved(self._visits_under(table))
            if earlier_cost - cost <= _TOLERANCE * abs(cost):
                break
        return table, cost

    def _visits_under(self, table: Ints) -> list[Floats]:
        return self._visits(lambda period, _: table[period])

    def _visits(self, orders_in: Callable[[int, Floats], Ints]) -> list[Floats]:
        """The probability of each state in each period, which `orders_in` is also given."""
        model = self._model
        rows = np.arange(len(model.inventories))[:, None]
        now = np.zeros((*self._observation.shape, len(model.pmfs)))
        now[model.first_inventory, 0] = model.first_regime
        visits: list[Floats] = []
        for period in range(len(model.optimal_costs)):
            visits.append(now)
            orders = orders_in(period, now)[self._observation]
            successors = self._successor[rows, orders].ravel()  # from (I, E, D)
            by_regime = [
                np.bincount(successors, (now[..., [regime]] * pmf).ravel(), orders.size)
                for regime, pmf in enumerate(model.pmfs)
            ]
            now = (np.column_stack(by_regime) @ model.next_regime).reshape(now.shape)
        return visits

    def _improved(self, visits: list[Floats]) -> tuple[Ints, float]:
        """One backward pass. It gives the new table, (T, observations), and that table's cost."""
        model = self._model
        rows = np.arange(len(model.inventories))[:, None]
        period_costs = model.cost @ model.pmfs.T  # (I, A, Z)
        values = np.zeros_like(visits[0])
        table = []
        for now in reversed(visits):
            tomorrow = values.reshape(-1, len(model.pmfs)) @ model.next_regime.T
            expected = np.einsum("iadz,zd->iaz", tomorrow[self._successor], model.pmfs)
            costs = period_costs + self.view.problem.discount * expected
            orders = self._best_orders(now, costs)
            values = costs[rows, orders[self._observation]]
            table.append(orders)
        return np.array(table[::-1]), float((visits[0] * values).sum())

    def _best_orders(self, probabilities: Floats, costs: Floats) -> Ints:
        """For each observation, the order whose `costs` (I, A, Z) are least in expectation."""
        weighted = np.einsum("iez,iaz->aie", probabilities + _TRACE, costs)
        totals = [np.bincount(self._observation.ravel(), each.ravel()) for each in weighted]
        return np.argmin(totals, axis=0)
