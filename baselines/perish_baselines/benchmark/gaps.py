"""`Gap`: a policy's distance from a reference, in percent. `reference.py` measures it."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from perish_baselines.evaluation import Evaluation, Measured

TOO_MUCH, TOO_LITTLE = range(2)  # the columns of a measure of regret
ZERO_COST = 1e-9


@dataclass(frozen=True)
class Gap:
    """A policy's cost above a reference's, as `optimality_gap` returns it.

    Attributes:
        percent: the excess, in percent of the reference's cost. If that cost is 0, it is 0 or
            infinite.
        stderr: its standard error in percentage points; 0 if it is exact.
        low, high: the ends of its 95% confidence interval.
        method: "exact"; "regret" for a sum of regrets over simulated episodes; or "paired" for a
            difference of two costs on the same demand.
        reference: "opt", or "tb" if the optimum is out of reach, or if the env as it was stepped
            has other dynamics or costs than the problem. For the id of a task that has no known
            optimum, it is "best-known".
        reference_cost: the cost that `percent` is a share of.
        evaluation: the policy's own score.
        too_much, too_little: the parts of `percent` that come from ordering more, and less, than
            the optimal policy would in the same state, of all products together. None if no
            regrets were taken.
        by_period: the part of `percent` that is lost in each period, or in a continuing task on
            each day of the demand's cycle. None if no regrets were taken.
        note: says so if the env's episodes are cut short, or if a wrapper or a subclass may make
            the env another problem than the reference's. Else None.

    Examples:
        >>> from perish_baselines import make_policy, optimality_gap
        >>> gap = optimality_gap(make_policy("base-stock", "markov", level=0), "markov")
        >>> gap.too_much, round(gap.too_little / gap.percent, 6)
        (0.0, 1.0)
    """

    percent: float
    stderr: float
    low: float
    high: float
    method: Literal["exact", "regret", "paired"]
    reference: Literal["opt", "tb", "best-known"]
    reference_cost: float
    evaluation: Evaluation = field(repr=False)
    too_much: float | None = None
    too_little: float | None = None
    by_period: tuple[float, ...] | None = field(default=None, repr=False)
    note: str | None = None


def percent_of(amount: float, reference_cost: float) -> float:
    if abs(reference_cost) > ZERO_COST:
        return 100 * amount / abs(reference_cost)
    return 0.0 if abs(amount) <= ZERO_COST else math.copysign(math.inf, amount)


def explained(gap: Gap, regrets: Measured) -> Gap:
    """The gap, with its parts by direction and by period."""
    totals = regrets.by_period.sum(axis=0).tolist()
    by_period = regrets.by_period.sum(axis=1).tolist()
    return replace(
        gap,
        too_much=percent_of(totals[TOO_MUCH], gap.reference_cost),
        too_little=percent_of(totals[TOO_LITTLE], gap.reference_cost),
        by_period=tuple(percent_of(regret, gap.reference_cost) for regret in by_period),
    )
