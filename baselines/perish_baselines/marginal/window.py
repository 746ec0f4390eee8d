"""Finding orders on the curves without tabulating every order up to `max_order`.

The orders that a rule looks for, such as the balance of P and H + W, lie within a few standard
deviations of the forecast demand less the stock. So the curves are tabulated only in a window
there. P falls, H and W rise, and all are convex, so an order that is found strictly inside the
window is the one that the whole curves would give. Otherwise the window is widened.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from perish_env.model.arrays import Floats, Ints

# The first window, in standard deviations around the guess. The exact recursion's work grows with
# the square of the largest order, so the window starts low.
_DEVIATIONS_BELOW = 1
_DEVIATIONS_ABOVE = 2
_SMALLEST_DEVIATION = 100  # in units: a narrower window saves less than a second try costs
_SMALLEST_WIDTH = 32  # where the stock seems to need no order
_LARGEST_TABLE = 400_000  # numbers in one curve of all the rows that are tabulated at once


class Window(NamedTuple):
    """The points of the grid of orders at which each row's curves are tabulated."""

    first: Ints  # (n,)
    last: Ints  # (n,), included

    @property
    def width(self) -> int:
        """The columns of a table. A row with a narrower window repeats its last point."""
        return int((self.last - self.first).max(initial=0)) + 1

    def points(self) -> Ints:
        """The point in each column of a table, shape (n, width)."""
        return np.minimum(self.first[:, None] + np.arange(self.width), self.last[:, None])


def find_in_windows(
    find: Callable[[Ints, Window], Floats], guess: Floats, deviation: Floats, max_order: int
) -> Floats:
    """What `find` would give if its windows held every whole order, shape (n, k).

    Args:
        find: gives k orders for each of some rows, from their curves in a window. An order that
            lies beyond the window must come out as the window's nearer end.
        guess: (n,), the order that would just meet the forecast demand.
        deviation: (n,), the standard deviation of that demand.
        max_order: the largest order.
    """
    margin = np.ceil(np.maximum(deviation, _SMALLEST_DEVIATION)).astype(np.int64)
    centre = np.rint(guess).astype(np.int64)
    first = np.minimum(np.maximum(centre - _DEVIATIONS_BELOW * margin, 0), max_order)
    last = np.maximum(centre + _DEVIATIONS_ABOVE * margin, first + _SMALLEST_WIDTH)
    last = np.minimum(last, max_order)

    finished_rows = []
    finished_orders = []
    pending = np.arange(len(guess))
    while len(pending):
        count = max(_LARGEST_TABLE // Window(first[pending], last[pending]).width, 1)
        rows = pending[:count]
        window = Window(first[rows], last[rows])
        orders = find(rows, window)
        may_be_lower = (orders.min(axis=1) <= window.first) & (window.first > 0)
        may_be_higher = (orders.max(axis=1) >= window.last) & (window.last < max_order)
        is_found = ~(may_be_lower | may_be_higher)
        finished_rows.append(rows[is_found])
        finished_orders.append(orders[is_found])

        lowered = rows[may_be_lower]
        raised = rows[may_be_higher]
        first[lowered] = np.maximum(first[lowered] - margin[lowered], 0)
        last[raised] = np.minimum(last[raised] + margin[raised], max_order)
        margin[rows] *= 2
        pending = np.append(pending[count:], rows[~is_found])
    return np.concatenate(finished_orders)[np.argsort(np.concatenate(finished_rows))]
