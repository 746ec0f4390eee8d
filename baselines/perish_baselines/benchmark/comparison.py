"""Several policies on one problem, as the plain data that `perish bench --json` prints."""

import platform
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata
from typing import Any

from perish_baselines.agents import shipped_agent
from perish_baselines.benchmark.registry import POLICIES, canonical, make_policy
from perish_baselines.benchmark.scoring import EPISODES, evaluate
from perish_baselines.core import TransformedCosts
from perish_baselines.evaluation import Evaluation
from perish_baselines.policies import ParametricPolicy
from perish_baselines.reporting import task
from perish_baselines.solver import UNASKED_BYTES
from perish_baselines.theory import check, lower_bound
from perish_env import Problem
from perish_env.demand.independent import Trend
from perish_env.errors import NotApplicable

FORMAT = 1
Report = dict[str, Any]


def versions(*others: str) -> dict[str, str]:
    names = ("perish-env", "gymnasium", "numpy", "numba", "scipy", *others)
    return {"python": platform.python_version(), **{name: metadata.version(name) for name in names}}


def default_policies(problem: Problem) -> list[str]:
    """The strongest of each kind that has something to add on this problem."""
    try:
        ships = bool(shipped_agent(problem))
    except NotApplicable:
        ships = False
    wanted = {
        "opt": True,
        "learned": ships,
        "tb": True,
        "b": True,
        "myopic": True,
        "opt-blind": problem.layout.signal_size and problem.process.signal_shape(0),
        "s-S": problem.fixed_order_cost,
        "bsp-low-ew": problem.lead_time,
        "base-stock-forecast": problem.layout.signal_size or isinstance(problem.demand, Trend),
        "base-stock-cyclic": problem.layout.cycle > 1,
        "base-stock": True,
    }
    return [name for name, want in wanted.items() if want]


class _Scores:
    """Each policy is made and scored once. One that does not apply leaves its reason instead."""

    def __init__(self, problem: Problem, **how: Any) -> None:
        self.problem, self.how = problem, how
        self.policies: dict[str, Any] = {}
        self.found: dict[str, Evaluation] = {}
        self.reasons: dict[str, str] = {}

    def add(self, name: str, **options: Any) -> bool:
        if name not in self.found and name not in self.reasons:
            try:
                self.policies[name] = make_policy(name, self.problem, **options)
                self.found[name] = evaluate(self.policies[name], self.problem, **self.how)
            except NotApplicable as reason:
                self.reasons[name] = str(reason)
        return name in self.found


def bench(
    problem: Problem,
    names: Sequence[str] | None = None,
    method: str = "auto",
    episodes: int = EPISODES,
    seed: int = 0,
) -> Report:
    """Score policies against the optimum or, where that is out of reach, against TB."""
    names = list(dict.fromkeys(map(canonical, names or default_policies(problem))))
    scores = _Scores(problem, method=method, episodes=episodes, seed=seed)
    with task("Scoring") as report:
        # Files go first, so that one that does not fit is refused before any long work.
        for number, name in enumerate(sorted(names, key=POLICIES.__contains__), 1):
            scores.add(name)
            report(number / len(names))
    scored = [name for name in names if name in scores.found]
    reference, notes = _reference(scores) if scored else (None, [])
    bounded = reference == "tb" and not problem.is_replayed

    proven = check(problem, thorough=False)
    if proven.outside_model and {"b", "tb"} & set(scored):
        notes.append(f"B and TB have no guarantee with {', '.join(proven.outside_model)}.")
    factors = {"b": proven.factor, "tb": proven.factor, "pb": proven.chao_factor}
    factors["db"] = proven.factor if TransformedCosts.of(problem).holding == 0 else None
    return {
        "problem": problem.to_dict(),
        "reference": reference,
        "lower_bound": lower_bound(problem, seed=seed)._asdict() if bounded else None,
        "notes": notes,
        "skipped": [{"policy": n, "reason": scores.reasons[n]} for n in names if n not in scored],
        "results": [
            {
                **result_row(name, scores.found[name], scores.found.get(reference or "")),
                "guarantee": factors.get(name),
                "parameters": _parameters(scores.policies[name]),
            }
            for name in scored
        ],
    }


def _parameters(policy: Any) -> dict[str, Any] | None:
    return policy.parameters if isinstance(policy, ParametricPolicy) else None


def _reference(scores: _Scores) -> tuple[str | None, list[str]]:
    """The policy that gaps are measured from, and what a reader should know about it."""
    if scores.problem.is_replayed:
        why = "replayed demand has no known optimum"
    elif not scores.add("opt", max_bytes=UNASKED_BYTES):
        why = scores.reasons["opt"].partition(";")[0].partition(":")[0]
    elif scores.found["opt"].method == "simulated" and scores.how["method"] == "auto":
        solved = {"cost": scores.policies["opt"].solution.cost, "stderr": 0.0, "method": "exact"}
        scores.found["opt"] = replace(scores.found["opt"], **solved, episodes=0, _costs=None)
        return "opt", ["The optimal cost is the solver's; its parts and rates are simulated."]
    else:
        return "opt", []
    return ("tb", [f"Gaps are to TB, because {why}."]) if scores.add("tb") else (None, [])


def result_row(name: str, score: Evaluation, reference: Evaluation | None) -> dict[str, Any]:
    """A score with its gap: the excess over the reference in percent, with a 95% interval."""
    gaps: list[float | None] = [None] * 3
    if reference is not None and abs(reference.cost) > 1e-9:
        excess = score.difference(reference)
        gaps = [100 * part / abs(reference.cost) for part in (excess.mean, excess.low, excess.high)]
    return {
        "policy": name,
        "cost": score.cost,
        "stderr": score.stderr,
        "method": score.method,
        "episodes": score.episodes,
        **dict(zip(("gap_percent", "gap_low", "gap_high"), gaps)),
        "fill_rate": score.fill_rate,
        "waste_rate": score.waste_rate,
        "components": score.components,
    }
