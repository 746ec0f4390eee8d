"""What an evaluation reports."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from perish_env import Problem
from perish_env.arrays import Array
from perish_env.transition import COST, DEMAND, HELD, OUTDATED, SHORTAGE

TALLIES = ("cost", "shortage", "held", "outdated", "demand", "unmet")


def tallies(flows: Array) -> Array:
    """The `TALLIES` of the kernel's flows. `unmet` leaves out the backlog of earlier periods."""
    unmet = np.minimum(flows[SHORTAGE], flows[DEMAND])
    return np.stack([*(flows[flow] for flow in (COST, SHORTAGE, HELD, OUTDATED, DEMAND)), unmet])


class Difference(NamedTuple):
    """One cost less another, with a 95% confidence interval."""

    mean: float
    stderr: float
    low: float
    high: float


@dataclass(frozen=True)
class Evaluation:
    """A policy's score, in the original costs.

    Attributes:
        cost: the expected discounted total, or for a continuing task with `discount=1` the
            long-run average per period.
        stderr: the standard error of `cost`; 0 if it is exact.
        method: "exact" or "simulated".
        components: `cost` split into ordering (less the final credit), shortage, holding and
            outdating.
        fill_rate: the share of demand that is met on its day.
        waste_rate: outdated units over those outdated or sold. Stock left at the end is in neither.
        episodes: how many were simulated; 0 if the result is exact.
    """

    cost: float
    stderr: float
    method: Literal["exact", "simulated"]
    components: dict[str, float]
    fill_rate: float
    waste_rate: float
    episodes: int = 0
    _costs: Array | None = field(default=None, repr=False, compare=False)  # by episode
    _paths: Any = field(default=None, repr=False, compare=False)  # equal if the demand was

    @classmethod
    def _of(
        cls,
        problem: Problem,
        priced: Array,
        counted: Array,
        costs: Array | None = None,
        paths: Any = None,
    ) -> "Evaluation":
        """From the `TALLIES`, weighted as in `cost` and as the rates count them."""
        cost, short, held, outdated = priced[:4].tolist()
        parts = {
            "shortage": problem.shortage_cost * short,
            "holding": problem.holding_cost * held,
            "outdating": problem.outdating_cost * outdated,
        }
        ordering = (
            cost - sum(parts.values()) if problem.order_cost + problem.fixed_order_cost else 0
        )
        wasted, demand, unmet = counted[3:].tolist()
        used = wasted + demand - (0 if problem.backlog else unmet)
        return cls(
            cost,
            0.0 if costs is None else _stderr(costs),
            "exact" if costs is None else "simulated",
            {"ordering": float(ordering), **parts},
            1 - unmet / demand if demand else 1.0,
            wasted / used if used > 0 else 0.0,
            0 if costs is None else len(costs),
            costs,
            paths,
        )

    def difference(self, other: "Evaluation") -> Difference:
        """This cost less another's. Simulations of one problem, seed and length are paired."""
        stderr = float(np.hypot(self.stderr, other.stderr))
        if self._costs is not None and other._costs is not None and self._paths == other._paths:
            stderr = _stderr(self._costs - other._costs)
        mean, samples = self.cost - other.cost, max(self.episodes, other.episodes)
        half = float(stdtrit(samples - 1, 0.975)) * stderr if samples else 0.0
        return Difference(mean, stderr, mean - half, mean + half)


def _stderr(samples: Array) -> float:
    return float(samples.std(ddof=1) / np.sqrt(len(samples)))
