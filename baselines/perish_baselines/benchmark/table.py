"""`Bench`: the table of policies that `bench` returns and `perish bench` prints."""

import math
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any, Literal, NamedTuple

from perish_baselines.benchmark.gaps import ZERO_COST, Gap
from perish_baselines.reporting import WRITERS, reports
from perish_baselines.theory import LowerBound
from perish_env.model import Model

FORMAT = 1
"""The version of the results that the commands write as JSON."""


class GapRange(NamedTuple):
    """What is known of a policy's cost above an optimum that is out of reach, in percent."""

    at_least: float  # above the best known cost
    at_most: float | None  # above the lower bound; None unless that is positive


@dataclass(frozen=True, repr=False)
class Bench:
    """Several policies' scores on one problem. Print it for the table, or index it by name.

    Attributes:
        problem: the problem that they were scored on.
        reference: the policy that the gaps are measured from: "opt", or else "tb". It is None if
            no policy could be scored.
        gaps: each policy's `Gap`, whose `evaluation` has its cost.
        guarantees: for each policy that has one, the proven bound on its cost over the optimum's.
        parameters: for each rule that has any, the levels that were found for it.
        lower_bound: a bound on the optimal cost, where the optimum itself is out of reach.
        skipped: for each policy that does not apply, the reason.
        notes: what else a reader of the table should know.

    Examples:
        >>> from perish_baselines import bench
        >>> table = bench("markov", ["opt", "tb"])
        >>> table["opt"].percent, table["tb"].evaluation.method, table.guarantees
        (0.0, 'exact', {'tb': 2})
    """

    problem: Model
    reference: Literal["opt", "tb"] | None
    gaps: dict[str, Gap]
    guarantees: dict[str, float]
    parameters: dict[str, Mapping[str, float | list[float]]]
    lower_bound: LowerBound | None
    skipped: dict[str, str]
    notes: list[str]

    def __getitem__(self, name: str) -> Gap:
        return self.gaps[name]

    def __repr__(self) -> str:
        report = {"scenario": "Costs", **self.to_dict()}
        return WRITERS["text"](reports.bench_table([report], full=False)).rstrip()

    @property
    def best_known_cost(self) -> float | None:
        """The least cost of any row or of TB. It is None unless there is a `lower_bound`."""
        if self.lower_bound is None:
            return None
        return min(min(gap.evaluation.cost, gap.reference_cost) for gap in self.gaps.values())

    def gap_range(self, name: str) -> GapRange | None:
        """Where a policy's gap to the optimum lies, up to the errors of the costs and the bound.

        It is None unless there is a `lower_bound`, and the best known cost is positive.
        """
        best = self.best_known_cost
        if self.lower_bound is None or best is None or best <= ZERO_COST:
            return None
        cost = self.gaps[name].evaluation.cost
        at_least = 100 * (cost / best - 1)
        bound = min(self.lower_bound.value, best)  # sampling error may put it above
        if bound <= ZERO_COST:
            return GapRange(at_least, None)
        return GapRange(at_least, 100 * (cost / bound - 1))

    def to_dict(self) -> dict[str, Any]:
        """The table as JSON data, with the keys of `perish bench --json`."""
        return {
            "problem": self.problem.to_dict(),
            "reference": self.reference,
            "lower_bound": None if self.lower_bound is None else self.lower_bound._asdict(),
            "best_known_cost": self.best_known_cost,
            "notes": list(self.notes),
            "skipped": [{"policy": name, "reason": why} for name, why in self.skipped.items()],
            "results": [self._row(name) for name in self.gaps],
        }

    def _row(self, name: str) -> dict[str, Any]:
        gap = self.gaps[name]
        score = gap.evaluation
        has_gap = abs(gap.reference_cost) > ZERO_COST and math.isfinite(gap.percent)
        gap_range = self.gap_range(name)
        return {
            "policy": name,
            "cost": score.cost,
            "stderr": score.stderr,
            "method": score.method,
            "episodes": score.episodes,
            "gap_percent": gap.percent if has_gap else None,
            "gap_low": gap.low if has_gap else None,
            "gap_high": gap.high if has_gap else None,
            "gap_stderr": gap.stderr if has_gap else None,
            "gap_method": gap.method,
            "gap_at_least": gap_range.at_least if gap_range else None,
            "gap_at_most": gap_range.at_most if gap_range else None,
            "fill_rate": score.fill_rate,
            "waste_rate": score.waste_rate,
            "components": score.components,
            "by_product": score.by_product,
            "guarantee": self.guarantees.get(name),
            "parameters": self.parameters.get(name),
        }


def versions(*others: str) -> dict[str, str]:
    """The versions of Python, of the packages that decide a result, and of `others`."""
    names = ("perish-env", "gymnasium", "numpy", "numba", "scipy", *others)
    return {"python": platform.python_version(), **{name: metadata.version(name) for name in names}}
