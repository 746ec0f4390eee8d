"""Noticing that simulated episodes have no long-run average.

Nothing limits a backlog, or stock that keeps. Under a policy that orders too little or too much it
grows for ever, and the mean of any number of periods says only how many were played.
"""

import warnings

import numpy as np

from perish_baselines.evaluation.result import standard_error
from perish_env import NotApplicable, Problem
from perish_env.model import Model
from perish_env.model.arrays import Floats
from perish_env.model.flows import HELD, SHORTAGE

# Growth at the slowest, with the square root of time, makes the later half about 1.5 times as high.
_GROWTH = 1.2
_SURE = 4.0  # standard errors


class Diverges(NotApplicable):
    """The policy's average cost is infinite."""


def levels_by_half(flows: Floats, weights: Floats, cycle: int) -> Floats:
    """The mean units held and short in each half of the periods that count: (2, 2, episodes).

    The first axis is the half, which is of whole cycles. `flows` is (flows, periods, episodes).
    """
    first = int(np.argmax(weights > 0))
    half = cycle * max((len(weights) - first) // 2 // cycle, 1)
    halves = slice(first, first + half), slice(max(len(weights) - half, 0), len(weights))
    return np.array([flows[[HELD, SHORTAGE], periods].mean(axis=1) for periods in halves])


def check_settled(problem: Model, levels: Floats) -> None:
    """Refuse episodes whose stock grows, given their `levels_by_half`, and warn of a backlog.

    A backlog only warns, since programs written for earlier releases expect a score there.
    """
    if not isinstance(problem, Problem) or problem.horizon is not None or problem.discount < 1:
        return
    held, short = levels[:, 0], levels[:, 1]
    if problem.layout.has_unbounded_stock and problem.holding_cost and (growth := _growth(*held)):
        raise Diverges(
            f"the average cost diverges: the stock keeps growing, {growth}",
            "order less than the mean demand, or give a max_position",
        )
    if problem.backlog and problem.shortage_cost and (growth := _growth(*short)):
        warnings.warn(
            f"the average cost diverges: the backlog keeps growing, {growth}. The score is that "
            "of the simulated periods alone",
            stacklevel=1,
        )


def _growth(earlier: Floats, later: Floats) -> str | None:
    """A phrase for how a level grew, if it surely did. Both have an entry for each episode."""
    rise = later - earlier
    if later.mean() <= _GROWTH * earlier.mean() or rise.mean() <= _SURE * standard_error(rise):
        return None
    return (
        f"from {earlier.mean():,.1f} units in the first half of a simulation to "
        f"{later.mean():,.1f} in the second"
    )
