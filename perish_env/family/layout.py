"""The observation that all the problems of a family share.

    observation = | stock by life left | on order | parameters | cycle_day | horizon_left |
                  |<-------- inventory -------->|

Stock is listed by the periods that it has left, the freshest first, so a column means the same
under every lifetime. A problem's own inventory is one unbroken run of these columns, and those on
either side of it stay at 0.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from perish_env.errors import PerishError
from perish_env.model import ModelLayout
from perish_env.model.arrays import ArrayLike, Bools, Floats
from perish_env.single.layout import checked_orders


class Parameters(NamedTuple):
    """What tells one problem of a family from another. Costs are in units of the outdating cost."""

    lifetime: float
    lead_time: float
    lifo: float  # 1 for LIFO issuing, and 0 for FIFO
    demand_mean: float
    dispersion: float  # the variance of demand, divided by its mean
    shortage_cost: float
    holding_cost: float


LIFETIME, LEAD_TIME, LIFO, DEMAND_MEAN, DISPERSION, SHORTAGE_COST, HOLDING_COST = range(7)

# Every observation space has at least this much room. So narrower ranges than the default ones
# leave the spaces as they are, and the test problems outside those ranges fit.
_LEAST_ROOM = Parameters(
    lifetime=4, lead_time=2, lifo=1, demand_mean=10, dispersion=6, shortage_cost=40, holding_cost=1
)


class FamilyLayout(ModelLayout):
    """The layout of a `Family`, whose signal is the `Parameters`.

    Args:
        largest: the largest value that the family gives each parameter.
        max_order: the largest order.

    Attributes:
        room: the largest value of each parameter that an observation can show.
        stock_columns: the columns of stock, which come before those of the units on order.
    """

    max_order: int

    def __init__(self, largest: Parameters, max_order: int) -> None:
        self.horizon = None
        self.cycle = 1
        self.max_order = max_order
        self.room = Parameters(*map(max, largest, _LEAST_ROOM))
        self.stock_columns = int(self.room.lifetime) - 1

        stock = [f"stock_life_{life}" for life in range(self.stock_columns, 0, -1)]
        on_order = [f"on_order_{due}" for due in range(int(self.room.lead_time))]
        self._set_columns(
            inventory=dict.fromkeys(stock + on_order, (0.0, max_order)),
            signal={name: (0.0, most) for name, most in self.room._asdict().items()},
        )
        self.order_life = self.inventory_size
        self.initial_inventory = np.zeros(self.inventory_size)

    def own_columns(self, parameters: Parameters) -> slice:
        """The columns that hold one problem's inventory, in that problem's own order."""
        first = self.stock_columns - (int(parameters.lifetime) - 1)
        return slice(first, self.stock_columns + int(parameters.lead_time))

    def action_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.max_order + 1)

    def checked_orders(self, actions: ArrayLike, count: int) -> Floats:
        return checked_orders(actions, count, self.max_order, continuous=False)

    def largest_order(self, inventory: Floats) -> Floats:
        return np.full(len(inventory), float(self.max_order))

    def action_masks(self, inventory: Floats) -> Bools:
        return np.ones((len(inventory), self.max_order + 1), bool)

    def checked_inventory(self, stock: ArrayLike, name: str) -> Floats:
        raise PerishError(
            f"{name} cannot be set, because each episode draws its own lifetime and lead time",
            "leave it out, or play one problem with PerishableFamilyMember-v0",
        )
