"""Value iteration for continuing tasks, stopped by bounds on the answer.

Let one sweep cover a whole cycle of demand, with discount γ, and change the values by between
`low` and `high` over all states. Then the true values lie within γ/(1-γ)·[low, high] of the new
ones (MacQueen), and with γ = 1 the average cost of a cycle lies in [low, high] (Odoni).
"""

import math
from collections.abc import Callable

import numpy as np

from perish_baselines.reporting import task
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.errors import NotApplicable

TOLERANCE = 1e-7
MAX_SWEEPS = 20_000
_PATIENCE = 500  # sweeps in which the bounds must come closer
_STEP = 0.9  # a full step can cycle for ever when nothing is discounted
_FLOOR = 1e-6  # an answer below this share of the values' spread is held to that absolute accuracy


class NotConverged(NotApplicable):
    """The bounds did not meet."""


def fixed_point(
    problem: Problem,
    sweep: Callable[[Array], Array],
    values: Array,
    at_start: Callable[[Array], Array],
    tolerance: float = TOLERANCE,
    max_sweeps: int = MAX_SWEEPS,
) -> tuple[Array, Array, Array]:
    """Return the answers, their error bounds, and the values up to a constant.

    `values` is (states, signals, quantities). `at_start` averages it over the first situation.
    """
    cycle = problem.process.cycle
    discount, earlier = problem.discount**cycle, np.inf
    with task("Iterating to the error bound") as report:
        for count in range(1, max_sweeps + 1):
            swept = sweep(values)
            change = swept - values
            low, high = change.min(axis=(0, 1)), change.max(axis=(0, 1))
            weight = discount / (1 - discount) if discount < 1 else 1 / cycle
            answer = weight * (low + high) / 2 + (at_start(swept) if discount < 1 else 0)
            error = weight * (high - low) / 2
            scale = np.maximum(np.abs(answer), _FLOOR * (1 + np.ptp(swept, axis=(0, 1))))
            worst = float((error / scale).max())
            if worst <= tolerance:
                return answer, error, swept
            if count % _PATIENCE == 0:
                if discount == 1 and error.max() > 0.999 * earlier:
                    raise NotConverged(
                        "value iteration did not converge: the long-run average seems to depend "
                        "on where the task starts; give a discount below 1, or a horizon"
                    )
                earlier = error.max()
            report(max(math.log(worst) / math.log(min(tolerance, 0.5)), 0))
            values = swept if discount < 0.999 else values + _STEP * change
            values = values - values[0, 0]
    raise NotConverged(
        f"value iteration did not converge in {max_sweeps:,} sweeps: the error bound is "
        f"{worst:.2g} of the answer, and the tolerance {tolerance:g}; loosen it, or discount more"
    )
