"""Several policies on one problem, as the plain data that `perish bench --json` prints."""

import dataclasses
import platform
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from perish_baselines import guarantees
from perish_baselines.agents.store import shipped_agent
from perish_baselines.bound import lower_bound
from perish_baselines.evaluation.evaluate import EPISODES, Method, evaluate
from perish_baselines.evaluation.result import Evaluation
from perish_baselines.policies.registry import POLICIES, canonical, make_policy
from perish_baselines.problems import NotApplicable, Transformed
from perish_baselines.progress import task
from perish_env import Problem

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
        "opt-blind": problem.layout.signals and problem.process.signal_shape(0),
        "s-S": problem.fixed_order_cost,
        "bsp-low-ew": problem.lead_time,
        "base-stock-cyclic": problem.layout.cycle > 1,
        "base-stock": True,
    }
    return [name for name, want in wanted.items() if want]


def bench(
    problem: Problem,
    names: Sequence[str] | None = None,
    method: Method = "auto",
    episodes: int = EPISODES,
    seed: int = 0,
) -> Report:
    """Score policies against the optimum or, where that is out of reach, against TB."""
    names = list(dict.fromkeys(map(canonical, names or default_policies(problem))))
    policies = {name: make_policy(name, problem) for name in names if name not in POLICIES}
    scores: dict[str, Evaluation] = {}
    reasons: dict[str, str] = {}
    notes = []

    def score(name: str) -> None:
        if name in scores or name in reasons:
            return
        try:
            if name not in policies:
                policies[name] = make_policy(name, problem)
            scores[name] = evaluate(
                policies[name], problem, method=method, episodes=episodes, seed=seed
            )
        except NotApplicable as reason:
            reasons[name] = str(reason)

    replayed = problem.process.belief is not problem.process
    with task("Scoring") as report:
        if not replayed:
            score("opt")
        reference = "opt" if "opt" in scores else "tb"
        for number, name in enumerate([reference, *names], 1):
            score(name)
            report(number / (len(names) + 1))

    bound = None
    if reference == "opt":
        if scores["opt"].method == "simulated" and method == "auto":
            solved = {"cost": policies["opt"].solution.cost, "stderr": 0.0, "method": "exact"}
            scores["opt"] = dataclasses.replace(scores["opt"], **solved, episodes=0, _costs=None)
            notes.append("The optimal cost is the solver's; its parts and rates are simulated.")
    elif replayed:
        notes.append("Replayed demand has no known optimum, so gaps are to TB.")
    elif "tb" in scores:
        notes.append(f"Gaps are to TB: {reasons['opt'].partition(';')[0]}.")
        bound = lower_bound(problem, seed=seed)._asdict()

    proven = guarantees.check(problem, thorough=False)
    if proven.outside_model and {"b", "tb"} & set(names):
        notes.append(f"B and TB have no guarantee with {', '.join(proven.outside_model)}.")
    factors = {"b": proven.factor, "tb": proven.factor, "pb": proven.chao_factor}
    factors["db"] = proven.factor if Transformed.of(problem).holding == 0 else None
    return {
        "problem": problem.to_dict(),
        "reference": reference if reference in scores else None,
        "lower_bound": bound,
        "notes": notes,
        "skipped": [{"policy": name, "reason": reasons[name]} for name in names if name in reasons],
        "results": [
            result_row(name, scores[name], scores.get(reference))
            | {
                "guarantee": factors.get(name),
                "parameters": getattr(policies[name], "parameters", None),
            }
            for name in names
            if name in scores
        ],
    }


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
