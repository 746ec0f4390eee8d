"""The curves of `recursion`, averaged over sampled demand. It restates the transition too.

On one path, what is left of an order of q is (q - taken)+, where `taken` is the demand that
reaches the order: (C - S)+ in the terms of `line`. So each path adds one kink to a curve, and
summing the kinks twice gives the curve at every order.
"""

import numpy as np

from perish_baselines.marginal.line import CURVES, HELD, HELD_ON_ARRIVAL, OUTDATED, SHORT, Lines
from perish_baselines.marginal.paths import DemandPaths
from perish_baselines.marginal.window import Window
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import inline, lean_kernel


def sampled_curves(lines: Lines, paths: DemandPaths, window: Window, step: Floats) -> Floats:
    """As `exact_curves`, on `paths`. A row's points are the orders 0, step, 2·step, ..."""
    curves = np.empty((CURVES, len(lines.backlog), window.width))
    kinks = np.empty((CURVES, window.width + 2))
    _average(*lines, *paths, *window, step, kinks, curves)
    return curves


@lean_kernel
def _average(
    expired: Floats,
    backlog: Floats,
    holding_weights: Floats,
    periods: Ints,
    lead_time: int,
    lost_sales: bool,
    demand: Floats,
    case: Ints,
    first: Ints,
    last: Ints,
    step: Floats,
    kinks: Floats,
    curves: Floats,
) -> None:
    """Fill in `curves`. `kinks` is room for one row's, and starts one point before its window."""
    draws = demand.shape[1]
    width = curves.shape[2]
    last_period = expired.shape[1] - 1
    ages = last_period - lead_time
    for row in range(len(expired)):
        ahead = expired[row, last_period]  # S
        points_per_unit = 1 / step[row]
        first_point = first[row]
        last_column = last[row] - first_point
        origin = first_point - 1  # of the places in `kinks`
        last_place = float(last[row] - origin)
        row_case = case[row]
        for curve in range(CURVES):
            for column in range(width + 2):
                kinks[curve, column] = 0.0
        # These two are summed over the paths, in the period of the order's arrival.
        short_without_order = 0.0
        older_left = 0.0
        for draw in range(draws):
            gone = backlog[row]  # C
            for period in range(periods[row]):
                gone += demand[row_case, draw, period]
                if period < lead_time and lost_sales:
                    gone = min(gone, expired[row, ages + period + 1])
                if period >= lead_time:
                    taken = max(gone - ahead, 0.0)
                    if period == lead_time:
                        short_without_order += taken
                        older_left += max(ahead - gone, 0.0)
                    place = taken * points_per_unit - origin
                    if place >= last_place:  # even the largest order is used up
                        break
                    weight = holding_weights[row, period - lead_time]
                    _add_kink(kinks, HELD, place, weight)
                    if period == lead_time:
                        _add_kink(kinks, HELD_ON_ARRIVAL, place, 1.0)
                    if period == last_period:
                        _add_kink(kinks, OUTDATED, place, 1.0)
                if period < last_period:
                    gone = max(gone, expired[row, period + 1])

        for curve in (HELD, OUTDATED, HELD_ON_ARRIVAL):
            slope = kinks[curve, 0] / draws
            value = slope * step[row]
            for column in range(width):
                curves[curve, row, column] = value
                if column < last_column:
                    slope += kinks[curve, column + 1] / draws
                    value += slope * step[row]
        for column in range(width):
            order = (first_point + min(column, last_column)) * step[row]
            left = curves[HELD_ON_ARRIVAL, row, column]
            curves[SHORT, row, column] = max(short_without_order / draws - order + left, 0.0)
            curves[HELD_ON_ARRIVAL, row, column] += older_left / draws


@inline
def _add_kink(kinks: Floats, curve: int, place: float, weight: float) -> None:
    """Add weight·(q - place)+ to a curve. Sharing the kink out is exact at the grid's points.

    A kink before the window is shared out beyond its two points, with one share negative. That
    is exact from the second point on.
    """
    below = int(max(place, 0.0))
    kinks[curve, below] += weight * (below + 1 - place)
    kinks[curve, below + 1] += weight * (place - below)
