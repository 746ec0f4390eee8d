"""The exact recursion of the paper's section 7.1, which restates the transition as `line` does.

It carries the pmf of C, the number of units gone, from period to period. The expected number left
of an order of q is the sum of Prob(C < S + u) over u from 1 to q: the paper's R.

The pmf is held as `gone[c]` = Prob(C = c) for `low <= c < high`. Entries outside that range are
stale. Values of C that leave nothing of any order are dropped, so the mean is carried separately.
"""

import numpy as np

from perish_baselines.marginal.line import CURVES, HELD, HELD_ON_ARRIVAL, OUTDATED, SHORT, line_up
from perish_env.arrays import Floats, Ints
from perish_env.compiled import inline, kernel

_NEGLIGIBLE = 1e-18  # a probability


@kernel
def exact_curves(
    units: Floats,
    backlog: Floats,
    lost_sales: bool,
    ages: int,
    lead_time: int,
    holding_weights: Floats,
    pmfs: Floats,
    pmf_means: Floats,
    pmf_index: Ints,
    sequence_weight: Floats,
    points: int,
) -> Floats:
    """The curves of `line` at the orders 0 to `points - 1`, shape (CURVES, rows, points).

    Args:
        units: the inventory, of which only the stock and the units on order are read.
        backlog: (rows,).
        holding_weights: (rows, lifetime): the weight of a unit left k periods after its arrival.
        pmfs, pmf_index, sequence_weight: the `PredictiveDistribution` of demand up to the expiry.
        pmf_means: the mean of each of `pmfs`.
    """
    rows = len(units)
    last_period = ages + lead_time  # of the order's life, counted from today
    curves = np.zeros((CURVES, rows, points))
    line = np.zeros(last_period + 1)
    gone = np.empty(0)
    spare = np.empty(0)
    for row in range(rows):
        line_up(units, row, ages, lead_time, line)
        ahead = int(line[last_period])  # S
        size = ahead + points
        if size > len(gone):
            gone = np.empty(2 * size)
            spare = np.empty(2 * size)
        for sequence in range(pmf_index.shape[1]):
            probability = sequence_weight[row, sequence]
            low = int(backlog[row])
            high = min(low + 1, size)
            mean = float(low)
            gone[min(low, size - 1)] = 1.0
            for period in range(last_period + 1):
                pmf = pmf_index[row, sequence, period]
                low, high = _add_demand(gone, spare, low, high, size, pmfs, pmf)
                gone, spare = spare, gone
                mean += pmf_means[pmf]

                if period < lead_time and lost_sales:
                    delivered = int(line[ages + period + 1])
                    low, high, mean = _hold_down(gone, low, high, delivered)

                if period >= lead_time:
                    last_left = 0.0  # Prob(C < S + order): the order's last unit is left
                    older_left = 0.0  # E(S - C)+
                    for count in range(low, min(ahead, high)):
                        last_left += gone[count]
                        older_left += (ahead - count) * gone[count]
                    holding_weight = probability * holding_weights[row, period - lead_time]
                    left = 0.0  # the expected units of the order that are left
                    for order in range(points):
                        curves[HELD, row, order] += holding_weight * left
                        if period == lead_time:
                            short = max(mean - ahead - order + older_left + left, 0.0)
                            curves[SHORT, row, order] += probability * short
                            curves[HELD_ON_ARRIVAL, row, order] += probability * (older_left + left)
                        if period == last_period:
                            curves[OUTDATED, row, order] += probability * left
                        if low <= ahead + order < high:
                            last_left += gone[ahead + order]
                        left += last_left
                    if low >= high:  # even the largest order is surely used up
                        break

                if period < last_period and low < min(line[period + 1], high):
                    low, high, mean = _lift(gone, low, high, mean, int(line[period + 1]))
    return curves


@inline
def _add_demand(
    gone: Floats, out: Floats, low: int, high: int, size: int, pmfs: Floats, pmf: int
) -> tuple[int, int]:
    """Write the pmf of C plus demand into `out`, below `size`, and return its range."""
    top = min(high + pmfs.shape[1] - 1, size)
    for count in range(low, top):
        out[count] = 0.0
    pmf_row = np.uint64(pmf)  # unsigned indices spare numba its check for negative ones
    for count in range(low, high):
        probability = gone[count]
        start = np.uint64(count)
        for demand in range(np.uint64(min(pmfs.shape[1], top - count))):
            out[start + demand] += probability * pmfs[pmf_row, demand]
    while low < top and out[low] < _NEGLIGIBLE:
        low += 1
    while low < top and out[top - 1] < _NEGLIGIBLE:
        top -= 1
    return low, top


@inline
def _hold_down(gone: Floats, low: int, high: int, delivered: int) -> tuple[int, int, float]:
    """Replace C by min(C, delivered), and return its range and mean."""
    sold_out = 1.0
    mean = 0.0
    for count in range(low, delivered):
        if count >= high:
            gone[count] = 0.0
        sold_out -= gone[count]
        mean += count * gone[count]
    gone[delivered] = max(sold_out, 0.0)
    return min(low, delivered), delivered + 1, mean + delivered * gone[delivered]


@inline
def _lift(gone: Floats, low: int, high: int, mean: float, expired: int) -> tuple[int, int, float]:
    """Replace C by max(C, expired), and return its range and mean."""
    lifted = 0.0
    for count in range(low, min(expired + 1, high)):
        lifted += gone[count]
        mean += (expired - count) * gone[count]
    gone[expired] = lifted
    return expired, max(high, expired + 1), mean
