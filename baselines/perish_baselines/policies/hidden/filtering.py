"""`bayes-filter`: infer the hidden state from the history, and order by Q*."""

from typing import NamedTuple

import numpy as np

from perish_baselines.policies.hidden.base import HiddenStatePolicy
from perish_env import PerishError
from perish_env.model.arrays import Floats, Ints


class Belief(NamedTuple):
    """What the filter knew in one period of n episodes, and what it then ordered."""

    inventory: Ints  # (n,), a row of the model's inventories
    regime: Floats  # (n, regimes), the probability of each
    order: Ints  # (n,)


class BayesFilter(HiddenStatePolicy):
    """Keeps the exact posterior of the hidden state, and places the order of least expected Q*.

    Each period it finds the values of demand that would have led to what it now sees. One value
    does if demand is shown. After a stockout, so does every value from the sales upward.

    With the ages hidden, all those values leave the same stock by age. The filter then rebuilds
    the ages exactly, and is optimal. With a regime hidden it is the QMDP rule, which plans as if
    the regime would be shown tomorrow. So it never orders more in order to learn, and a better
    policy may exist.
    """

    def _orders(self, seen: Ints, period: Ints, memory: Belief | None) -> tuple[Ints, Belief]:
        model = self._model
        if self.view.hidden == "ages":
            inventory = np.full(len(seen), model.first_inventory)
        else:
            inventory = model.rows_of(seen[:, :-1])
        regime = np.tile(model.first_regime, (len(seen), 1))

        goes_on = period > 0
        if goes_on.any():
            if memory is None or len(memory.order) != len(seen):
                raise _lost()
            before = Belief._make(part[goes_on] for part in memory)
            inventory[goes_on], regime[goes_on] = self._updated(before, seen[goes_on])
        if self.view.hidden == "ages" and (model.inventories[inventory].sum(1) != seen[:, 0]).any():
            raise _lost()

        expected_costs = model.optimal_costs[period, inventory] @ regime[:, :, None]
        orders = expected_costs[:, :, 0].argmin(axis=1)
        return orders, Belief(inventory, regime, orders)

    def _updated(self, before: Belief, seen: Ints) -> tuple[Ints, Floats]:
        """Today's inventory, and the probabilities of today's regime."""
        model = self._model
        outcomes = model.next_inventory[before.inventory, before.order]  # (n, demands)
        if self.view.hidden == "ages":
            is_possible = model.inventories[outcomes].sum(axis=2) == seen[:, :1]
        else:
            is_possible = model.evidence[before.inventory, before.order] == seen[:, -1:]
            is_possible &= outcomes == model.rows_of(seen[:, :-1])[:, None]
        posterior = before.regime * (is_possible @ model.pmfs.T)  # of yesterday's regime
        total = posterior.sum(axis=1, keepdims=True)
        if not total.all():
            raise _lost()
        inventory = outcomes[np.arange(len(seen)), is_possible.argmax(axis=1)]
        return inventory, (posterior / total) @ model.next_regime


def _lost() -> PerishError:
    return PerishError(
        "bayes-filter cannot explain this observation by the episode so far",
        "start from the problem's own stock, place its orders, and pass each call of predict() "
        "the state that the last one returned",
    )
