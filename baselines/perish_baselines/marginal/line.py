"""The transition, restated for the units of one order.

This is `single/transition.py` again, for FIFO issuing and a fixed life, in a form that follows
every size of order at once. tests/perish_baselines/marginal/test_curves.py ties the two together.

Line up the units that are ahead of today's order, oldest first: the stock, then the units on
order. There are S in all. Let C count the units of the line that are gone, sold or outdated.

1. C starts at the backlog, or at 0.
2. Each period adds its demand to C.
3. Until the order arrives, lost sales hold C down to what has been delivered.
4. Of an order of q units, (q - (C - S)+)+ are now left.
5. C is lifted to the number of units that have reached their expiry.
"""

from typing import NamedTuple

import numpy as np

from perish_env.model.arrays import Floats, Ints
from perish_env.single.layout import Layout

# The curves that `recursion` and `sampling` return, each an expected number of units.
CURVES = 4
SHORT = 0  # demand that is not met in the period of the order's arrival
HELD = 1  # the order's units that are left, summed over the periods of its life
OUTDATED = 2  # the order's units that are left at the end of its life
HELD_ON_ARRIVAL = 3  # units of any age that are left in the period of its arrival


class Lines(NamedTuple):
    """The line of each of n states, and the periods in which its order is followed."""

    expired: Floats  # (n, lead_time + lifetime): the units that expire within i periods; S is last
    backlog: Floats  # (n,)
    holding_weights: Floats  # (n, lifetime): the weight of a unit left k periods after its arrival
    periods: Ints  # (n,), from today: the curves take nothing from later periods
    lead_time: int
    lost_sales: bool


def line_up(layout: Layout, inventory: Floats, lifetime: int) -> Floats:
    """`Lines.expired` for a batch of inventories. Stock that keeps counts as of age 1."""
    stock = inventory[:, : layout.ages]  # youngest first
    on_order = inventory[:, layout.ages : layout.unit_columns]
    nothing_older = np.zeros((len(inventory), lifetime - layout.ages))
    line = np.concatenate([nothing_older, stock[:, ::-1], on_order], axis=1)
    return np.ascontiguousarray(line.cumsum(axis=1))
