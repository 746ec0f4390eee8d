"""The exact recursion of the paper's section 7.1, which restates the transition as `line` does.

It carries the pmf of C, the number of units gone, from period to period. The expected number left
of an order of q is the sum of Prob(C < S + u) over u from 1 to q: the paper's R.

The pmf is held as `gone[c]` = Prob(C = c) for `low <= c < high`. Entries outside that range are
stale. Values of C that leave nothing of any order are dropped, so the mean is carried separately.
"""

from typing import NamedTuple

import numpy as np

from perish_baselines.marginal.line import CURVES, HELD, HELD_ON_ARRIVAL, OUTDATED, SHORT, Lines
from perish_baselines.marginal.moments import Moments
from perish_baselines.marginal.window import Window
from perish_env.demand.counts import tops
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import inline, lean_kernel

_NEGLIGIBLE = 1e-18  # a probability


class PmfTable(NamedTuple):
    """The pmfs of a `PredictiveDistribution`, with what the recursion needs to know of each."""

    pmfs: Floats  # (pmfs, demand)
    moments: Moments
    smallest: Ints  # (pmfs,): any less demand has a negligible probability
    largest: Ints  # (pmfs,)

    @classmethod
    def of(cls, pmfs: Floats) -> "PmfTable":
        smallest = np.argmax(pmfs >= _NEGLIGIBLE, axis=1)
        return cls(np.ascontiguousarray(pmfs), Moments.of_pmfs(pmfs), smallest, tops(pmfs))


def exact_curves(
    lines: Lines, table: PmfTable, pmf_index: Ints, sequence_weight: Floats, window: Window
) -> Floats:
    """The curves of `line` at the orders in a window, shape (CURVES, rows, window.width).

    `pmf_index` and `sequence_weight` are those of the `PredictiveDistribution` of demand.
    """
    # Arrays are made here, since each way of making one in a kernel adds to the time to compile.
    curves = np.zeros((CURVES, len(lines.backlog), window.width))
    size = int((lines.expired[:, -1] + window.last).max(initial=0)) + 1
    demand = (table.pmfs, table.moments.mean, table.smallest, table.largest)
    sequences = (np.ascontiguousarray(pmf_index), np.ascontiguousarray(sequence_weight))
    _recurse(*lines, *demand, *sequences, *window, np.empty(size), np.empty(size), curves)
    return curves


@lean_kernel
def _recurse(
    expired: Floats,
    backlog: Floats,
    holding_weights: Floats,
    periods: Ints,
    lead_time: int,
    lost_sales: bool,
    pmfs: Floats,
    pmf_means: Floats,
    smallest: Ints,
    largest: Ints,
    pmf_index: Ints,
    sequence_weight: Floats,
    first: Ints,
    last: Ints,
    gone: Floats,
    spare: Floats,
    curves: Floats,
) -> None:
    """Add to `curves`, which starts at zero. `gone` and `spare` are room for the pmf of C."""
    last_period = expired.shape[1] - 1  # of the order's life, counted from today
    ages = last_period - lead_time
    for row in range(len(expired)):
        ahead = int(expired[row, last_period])  # S
        size = ahead + last[row] + 1
        for sequence in range(pmf_index.shape[1]):
            probability = sequence_weight[row, sequence]
            low = int(backlog[row])
            high = min(low + 1, size)
            mean = float(low)
            gone[min(low, size - 1)] = 1.0
            for period in range(periods[row]):
                pmf = pmf_index[row, sequence, period]
                low, high = _add_demand(
                    gone, spare, low, high, size, pmfs, pmf, smallest[pmf], largest[pmf]
                )
                gone, spare = spare, gone
                mean += pmf_means[pmf]

                if period < lead_time and lost_sales:
                    delivered = int(expired[row, ages + period + 1])
                    low, high, mean = _hold_down(gone, low, high, delivered)

                if period >= lead_time:
                    order = first[row]
                    last_left = 0.0  # Prob(C < S + order): the order's last unit is left
                    older_left = 0.0  # E(S - C)+
                    left = 0.0  # the expected units of the order that are left
                    for count in range(low, min(ahead + order, high)):
                        last_left += gone[count]
                        older_left += max(ahead - count, 0) * gone[count]
                        left += min(ahead + order - count, order) * gone[count]
                    holding_weight = probability * holding_weights[row, period - lead_time]
                    for point in range(curves.shape[2]):
                        curves[HELD, row, point] += holding_weight * left
                        if period == lead_time:
                            short = max(mean - ahead - order + older_left + left, 0.0)
                            curves[SHORT, row, point] += probability * short
                            curves[HELD_ON_ARRIVAL, row, point] += probability * (older_left + left)
                        if period == last_period:
                            curves[OUTDATED, row, point] += probability * left
                        if ahead + order + 1 < size:  # the window goes on
                            if low <= ahead + order < high:
                                last_left += gone[ahead + order]
                            left += last_left
                            order += 1
                    if low >= high:  # even the largest order is surely used up
                        break

                if period < last_period and low < min(int(expired[row, period + 1]), high):
                    low, high, mean = _lift(gone, low, high, mean, int(expired[row, period + 1]))


@inline
def _add_demand(
    gone: Floats,
    out: Floats,
    low: int,
    high: int,
    size: int,
    pmfs: Floats,
    pmf: int,
    smallest: int,
    largest: int,
) -> tuple[int, int]:
    """Write the pmf of C plus demand into `out`, below `size`, and return its range."""
    bottom = low + smallest
    top = min(high + largest, size)
    for count in range(bottom, top):
        out[count] = 0.0
    pmf_row = np.uint64(pmf)  # unsigned indices spare numba its check for negative ones
    for count in range(low, min(high, top - smallest)):
        probability = gone[count]
        start = np.uint64(count)
        for demand in range(np.uint64(smallest), np.uint64(min(largest + 1, top - count))):
            out[start + demand] += probability * pmfs[pmf_row, demand]
    while bottom < top and out[bottom] < _NEGLIGIBLE:
        bottom += 1
    while bottom < top and out[top - 1] < _NEGLIGIBLE:
        top -= 1
    return bottom, top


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
