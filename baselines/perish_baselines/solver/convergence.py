"""Value iteration for continuing tasks, stopped by bounds on the answer.

Let one sweep cover a whole cycle of demand, with discount γ, and change the values by between
`low` and `high` over all states. Then the true values lie within γ/(1-γ)·[low, high] of the new
ones (MacQueen), and with γ = 1 the average cost of a cycle lies in [low, high] (Odoni).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from perish_baselines.reporting import task
from perish_env.errors import NotApplicable
from perish_env.model import Model
from perish_env.model.arrays import Floats
from perish_env.model.compiled import in_threads

TOLERANCE = 1e-7
MAX_SWEEPS = 20_000
_PATIENCE = 500  # sweeps between two looks at each state's change
_SETTLED = 1e-6  # the share of the changes' range by which none has moved since the last look
_DAMPED_STEP = 0.9  # a full step can cycle for ever when nothing is discounted
_DAMPED_FROM = 0.999  # the discount of a cycle
_FLOOR = 1e-6  # an answer below this share of the values' spread is held to that absolute accuracy
_ENTRIES_AT_ONCE = 2**16  # of the values: several passes over so many stay in the cache


class NotConverged(NotApplicable):
    """The bounds did not meet."""


class FixedPoint(NamedTuple):
    """Where value iteration stopped."""

    answer: Floats  # (quantities,): the discounted total from the start, or a period's average
    error: Floats  # (quantities,): a bound on the answer's error
    values: Floats  # (inventories, signals, quantities), up to a constant for each quantity


def fixed_point(
    problem: Model,
    sweep: Callable[[Floats], Floats],
    values: Floats,
    at_start: Callable[[Floats], Floats],
    tolerance: float = TOLERANCE,
    max_sweeps: int = MAX_SWEEPS,
) -> FixedPoint:
    """Repeat `sweep` until each answer is known to within `tolerance`, as a share of itself.

    Args:
        problem: gives the discount and the length of the cycle.
        sweep: takes the values at the start of the next cycle to those at the start of this one.
        values: the first guess, shape (inventories, signals, quantities). It is overwritten.
        at_start: averages values over the start of an episode, to shape (quantities,).
        tolerance: the error bound to reach.
        max_sweeps: the sweeps after which to raise `NotConverged`.
    """
    cycle = problem.layout.cycle
    discount = problem.discount**cycle
    earlier_change: Floats | float = np.inf
    with task("Iterating to the error bound") as report:
        for count in range(1, max_sweeps + 1):
            swept = sweep(values)
            if discount == 1 and count % _PATIENCE == 0:
                change = swept - values
                _check_one_average(change, earlier_change)
                earlier_change = change
            low, high, spread = _step_towards(swept, values, is_damped=discount >= _DAMPED_FROM)
            if discount < 1:
                weight = discount / (1 - discount)
                answer = weight * (low + high) / 2 + at_start(swept)
            else:
                weight = 1 / cycle
                answer = weight * (low + high) / 2
            error = weight * (high - low) / 2

            scale = np.maximum(np.abs(answer), _FLOOR * (1 + spread))
            relative_error = float((error / scale).max())
            if relative_error <= tolerance:
                return FixedPoint(answer, error, swept)
            share_of_digits = math.log(relative_error) / math.log(min(tolerance, 0.5))
            report(max(share_of_digits, 0))
            del swept  # so that the next sweep can have its memory
    raise NotConverged(
        f"value iteration did not converge in {max_sweeps:,} sweeps: the error bound is "
        f"{relative_error:.2g} of the answer, and the tolerance {tolerance:g}",
        "loosen it, or discount more",
    )


def _check_one_average(change: Floats, earlier_change: Floats | float) -> None:
    """Each state's change tends to its own long-run average. Refuse if those settle, and differ.

    The bounds alone cannot tell, since they also stand still while a large stock drains.
    """
    if np.abs(change - earlier_change).max() < _SETTLED * np.ptp(change, axis=(0, 1)).max():
        raise NotConverged(
            "value iteration did not converge: the long-run average seems to depend on where the "
            "task starts",
            "give a discount below 1, or a horizon",
        )


def _step_towards(swept: Floats, values: Floats, is_damped: bool) -> tuple[Floats, Floats, Floats]:
    """Turn `values` into the next guess, in place and on all cores.

    Returns:
        The lowest and the highest change of the sweep, and the range of `swept`: (quantities,).
    """

    def stepped(old: Floats, new: Floats, change: Floats) -> Floats:
        return old + _DAMPED_STEP * change if is_damped else new

    # The bounds ignore a constant, and it would only grow.
    constant = stepped(values[0, 0], swept[0, 0], swept[0, 0] - values[0, 0])
    rows = max(_ENTRIES_AT_ONCE // values[0].size, 1)
    starts = range(0, len(values), rows)
    lows = np.empty((len(starts), 2, values.shape[2]))
    highs = np.empty_like(lows)

    def work(start: int) -> None:
        old, new = values[start : start + rows], swept[start : start + rows]
        change = new - old
        for column, each in enumerate((change, new)):
            by_quantity = np.ascontiguousarray(each.reshape(-1, values.shape[2]).T)  # much faster
            lows[start // rows, column] = by_quantity.min(axis=1)
            highs[start // rows, column] = by_quantity.max(axis=1)
        np.subtract(stepped(old, new, change), constant, out=old)

    in_threads(work, starts, worthwhile=len(starts) > 8)
    (low, least), (high, most) = lows.min(axis=0), highs.max(axis=0)
    return low, high, most - least
