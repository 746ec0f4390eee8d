"""The transition, restated for the units of one order.

This is `perish_env.transition` again, for FIFO issuing and a fixed life, in a form that follows
every size of order at once. tests/baselines/test_marginal.py ties the two together.

Line up the units that are ahead of today's order, oldest first: the stock, then the units on
order. There are S in all. Let C count the units of the line that are gone, sold or outdated.

1. C starts at the backlog, or at 0.
2. Each period adds its demand to C.
3. Until the order arrives, lost sales hold C down to what has been delivered.
4. Of an order of q units, (q - (C - S)+)+ are now left.
5. C is lifted to the number of units that have reached their expiry.
"""

from perish_env.arrays import Floats
from perish_env.compiled import inline

# The curves that `recursion` and `sampling` return, each an expected number of units.
CURVES = 4
SHORT = 0  # demand that is not met in the period of the order's arrival
HELD = 1  # the order's units that are left, summed over the periods of its life
OUTDATED = 2  # the order's units that are left at the end of its life
HELD_ON_ARRIVAL = 3  # units of any age that are left in the period of its arrival


@inline
def line_up(units: Floats, row: int, ages: int, lead_time: int, line: Floats) -> None:
    """Set `line[i]` to the number of units that expire within i periods, for i from 1.

    `units` is (rows, ages + lead_time) or wider: the stock by age, then the units on order.
    """
    total = 0.0
    for place in range(ages + lead_time):
        column = ages - 1 - place if place < ages else place  # stock is stored youngest first
        total += units[row, column]
        line[place + 1] = total
