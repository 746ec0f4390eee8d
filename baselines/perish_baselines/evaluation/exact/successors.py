"""The states that follow each choice of a period. period.py has the names."""

import numpy as np
import scipy.sparse

from perish_baselines.evaluation.actors import Actor, Choices
from perish_baselines.evaluation.exact.period import Period, States
from perish_env.model import Model
from perish_env.model.arrays import Observations


class EveryOrder(Actor):
    """Makes every order a choice, each with weight 1. Several products' are in row-major order.

    Attributes:
        shape: the number of orders for each product.
    """

    def __init__(self, problem: Model) -> None:
        layout = problem.layout
        self.shape = [int(largest) + 1 for largest in np.atleast_1d(layout.max_order)]
        by_product = np.indices(self.shape, float).reshape(len(self.shape), -1)
        self._orders = by_product.T.reshape(-1, *layout.order_shape)

    def __len__(self) -> int:
        return len(self._orders)

    def choices(self, observations: Observations) -> Choices:
        row, action = np.divmod(np.arange(len(observations) * len(self)), len(self))
        return Choices(row, self._orders[action], np.ones(len(row)))


def by_inventory_and_tail(problem: Model, states: States, today: Period) -> scipy.sparse.csr_matrix:
    """Where each choice leads before tomorrow's signal is drawn.

    The shape is (choices, next inventories × tails), and the tail is the last digit of a column.
    """
    tails = problem.signal_matrix(states.period).shape[0]
    by_inventory = today.outcomes.transition_matrix[today.move]
    tail = states.signal[today.choices.row] % tails
    columns = by_inventory.indices * np.int64(tails) + tail.repeat(np.diff(by_inventory.indptr))
    shape = len(tail), by_inventory.shape[1] * tails
    return scipy.sparse.csr_matrix((by_inventory.data, columns, by_inventory.indptr), shape)
