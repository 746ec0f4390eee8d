"""One product of two: its shelf after the delivery, and the numbering of its inventories.

A *cell* is an inventory and an order. It can be read in two ways, here with a life of 3 and a lead
time of 2:

    cell = | age 1 | age 2 | due today | due tomorrow | order |
           |<----------------- inventory ------------>|
           |<--------- shelf --------->|<----- pipeline ----->|

Tomorrow's inventory is the *stock* that the shelf leaves, followed by that pipeline. With no lead
time, the order is the shelf's delivery and the pipeline is empty.
"""

from typing import NamedTuple

import numpy as np

from perish_env import MultiProblem
from perish_env.model.arrays import Array, Ints


class Shelves(NamedTuple):
    """One product in n states, once its order is placed and its delivery has arrived."""

    by_age: Ints  # (n, lifetime): the units of each age, from the delivery to the oldest
    pipeline: Ints  # (n, lead_time): the units on order, with those due tomorrow first

    @classmethod
    def of(cls, cells: Array, lifetime: int) -> "Shelves":
        """Take apart cells, shape (n, lifetime + lead_time)."""
        units = cells.astype(np.int64)
        return cls(np.roll(units[:, :lifetime], 1, axis=1), units[:, lifetime:])

    @property
    def on_hand(self) -> Ints:
        return self.by_age.sum(axis=1)

    @property
    def oldest(self) -> Ints:
        """The units that outdate today unless they are issued."""
        return self.by_age[:, -1]

    def stock_after(self, issued: int) -> Ints:
        """Tomorrow's stock, shape (n, lifetime - 1), if up to so many of the oldest are issued."""
        this_old_or_older = self.by_age[:, ::-1].cumsum(axis=1)[:, ::-1]
        left = np.clip(this_old_or_older - issued, 0, self.by_age)
        return left[:, :-1]


class Numbering:
    """Numbers one product's vectors by reading their entries as digits, in base `orders`.

    So inventory x with order q is the cell `x * orders + q`, which is also
    `shelf * pipelines + pipeline`. Inventory x is `stock * pipelines + pipeline`.

    Attributes:
        orders, stocks, pipelines, inventories: how many there are.
        on_hand, oldest: the units of each shelf, shape (shelves,).
        next_stock: the stock that each shelf leaves, shape (shelves, units issued).
    """

    def __init__(self, problem: MultiProblem, product: int) -> None:
        lifetime = problem.lifetime[product]
        self.orders = problem.max_order[product] + 1
        self.stocks = self.orders ** (lifetime - 1)
        self.pipelines = self.orders ** problem.lead_time[product]
        self.inventories = self.stocks * self.pipelines

        every_shelf = np.indices([self.orders] * lifetime).reshape(lifetime, -1).T
        shelves = Shelves.of(every_shelf, lifetime)
        self.on_hand = shelves.on_hand
        self.oldest = np.ascontiguousarray(shelves.oldest)
        self.next_stock = np.empty((len(every_shelf), self.on_hand.max() + 1), np.int32)
        for issued in range(self.next_stock.shape[1]):
            self.next_stock[:, issued] = self.number(shelves.stock_after(issued))

    def number(self, vectors: Array) -> Ints:
        """The number of each row of whole numbers from 0 to `max_order`."""
        place_values = self.orders ** np.arange(vectors.shape[1])[::-1]
        return vectors.astype(np.int64) @ place_values
