"""`Bench`: the table of policies that `bench` returns and `perish bench` prints."""

import math
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any, Literal

from perish_baselines.benchmark.gaps import Gap
from perish_baselines.reporting import WRITERS, reports
from perish_baselines.theory import LowerBound
from perish_env import Problem

FORMAT = 1
"""The version of the results that the commands write as JSON."""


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

    Example:
        >>> from perish_baselines import bench
        >>> table = bench("markov", ["opt", "tb"])
        >>> table["opt"].percent, table["tb"].evaluation.method, table.guarantees
        (0.0, 'exact', {'tb': 2.0})
    """

    problem: Problem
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

    def to_dict(self) -> dict[str, Any]:
        """The table as JSON data, with the keys of `perish bench --json`."""
        return {
            "problem": self.problem.to_dict(),
            "reference": self.reference,
            "lower_bound": None if self.lower_bound is None else self.lower_bound._asdict(),
            "notes": list(self.notes),
            "skipped": [{"policy": name, "reason": why} for name, why in self.skipped.items()],
            "results": [self._row(name) for name in self.gaps],
        }

    def _row(self, name: str) -> dict[str, Any]:
        gap = self.gaps[name]
        score = gap.evaluation
        has_gap = abs(gap.reference_cost) > 1e-9 and math.isfinite(gap.percent)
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
            "fill_rate": score.fill_rate,
            "waste_rate": score.waste_rate,
            "components": score.components,
            "guarantee": self.guarantees.get(name),
            "parameters": self.parameters.get(name),
        }


def versions(*others: str) -> dict[str, str]:
    """The versions of Python, of the packages that decide a result, and of `others`."""
    names = ("perish-env", "gymnasium", "numpy", "numba", "scipy", *others)
    return {"python": platform.python_version(), **{name: metadata.version(name) for name in names}}
