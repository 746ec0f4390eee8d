"""The exact recursion of the paper's section 7.1.

Line up the units ahead of today's order, oldest first: S in all. Let C count those of the line
that are gone, sold or outdated. Each period adds its demand to C, and then lifts C to the number
of units that have reached their expiry. After a period's demand, (q - (C - S)+)+ units of an order
of q are left, so H and W are sums of P(C < S + u) over u up to q: the paper's R.

Until the order arrives, lost sales hold C down to what has been delivered. A backlog starts C off.
"""

import numpy as np

from perish_env.arrays import Array
from perish_env.compiled import inline, kernel

SHORTAGE, HOLDING, OUTDATING, HELD_FIRST = range(4)
_NEGLIGIBLE = 1e-18


@inline
def lined_up(state: Array, row: int, ages: int, lead_time: int, line: Array) -> None:
    """Fill `line[i]` with the number of units that expire within i + 1 periods."""
    total = 0.0
    for place in range(ages + lead_time):
        total += state[row, ages - 1 - place if place < ages else place]
        line[place + 1] = total


@kernel
def exact_curves(
    state: Array,
    ages: int,
    lead_time: int,
    holding_weights: Array,
    pmfs: Array,
    means: Array,
    law: Array,
    weight: Array,
    orders: int,
) -> Array:
    """Expected units short, held, outdated and held on arrival: (4, rows, orders 0, 1, ...).

    `holding_weights[row, k]` weighs what is left k periods after the order's arrival.
    """
    rows, units, backlog = len(state), ages + lead_time, state.shape[1] > ages + lead_time
    curves = np.zeros((4, rows, orders))
    line = np.zeros(units + 1)
    gone = spare = np.empty(0)
    for row in range(rows):
        lined_up(state, row, ages, lead_time, line)
        ahead = int(line[units])
        size = ahead + orders  # larger values of C leave nothing of any order
        if size > len(gone):
            gone, spare = np.empty(2 * size), np.empty(2 * size)
        for sequence in range(law.shape[1]):
            low = int(state[row, units]) if backlog else 0
            share, mean, high = weight[row, sequence], float(low), min(low + 1, size)
            gone[min(low, size - 1)] = 1.0  # P(C = c) is gone[c] for c in [low, high)
            for period in range(units + 1):
                pmf = law[row, sequence, period]
                low, high = _add_demand(gone, spare, low, high, size, pmfs, pmf)
                gone, spare, mean = spare, gone, mean + means[pmf]
                if period < lead_time and not backlog:
                    low, high, mean = _hold_down(gone, low, high, int(line[ages + period + 1]))
                if period >= lead_time:
                    below = left = 0.0  # P(C < S + q), and the units of q that are left
                    older = 0.0  # E(S - C)+
                    for count in range(low, min(ahead, high)):
                        below += gone[count]
                        older += (ahead - count) * gone[count]
                    held = share * holding_weights[row, period - lead_time]
                    for order in range(orders):
                        curves[HOLDING, row, order] += held * left
                        if period == lead_time:
                            short = max(mean - ahead - order + older + left, 0.0)
                            curves[SHORTAGE, row, order] += share * short
                            curves[HELD_FIRST, row, order] += share * (older + left)
                        if period == units:
                            curves[OUTDATING, row, order] += share * left
                        if low <= ahead + order < high:
                            below += gone[ahead + order]
                        left += below
                    if low >= high:
                        break
                if period < units and low < min(line[period + 1], high):
                    expired, lifted = int(line[period + 1]), 0.0
                    for count in range(low, min(expired + 1, high)):
                        lifted += gone[count]
                        mean += (expired - count) * gone[count]
                    gone[expired], low, high = lifted, expired, max(high, expired + 1)
    return curves


@inline
def _add_demand(
    gone: Array, out: Array, low: int, high: int, size: int, pmfs: Array, pmf: int
) -> tuple[int, int]:
    """Convolve into `out`, up to `size`, and return the new range."""
    top = min(high + pmfs.shape[1] - 1, size)
    for count in range(low, top):
        out[count] = 0.0
    law = np.uint64(pmf)
    for count in range(low, high):
        chance, base = gone[count], np.uint64(count)
        for demand in range(np.uint64(min(pmfs.shape[1], top - count))):
            out[base + demand] += chance * pmfs[law, demand]
    while low < top and out[low] < _NEGLIGIBLE:
        low += 1
    while low < top and out[top - 1] < _NEGLIGIBLE:
        top -= 1
    return low, top


@inline
def _hold_down(gone: Array, low: int, high: int, delivered: int) -> tuple[int, int, float]:
    """Replace C by min(C, delivered); return its range and mean."""
    rest, mean = 1.0, 0.0
    for count in range(low, delivered):
        if count >= high:
            gone[count] = 0.0
        rest -= gone[count]
        mean += count * gone[count]
    gone[delivered] = max(rest, 0.0)
    return min(low, delivered), delivered + 1, mean + delivered * gone[delivered]
