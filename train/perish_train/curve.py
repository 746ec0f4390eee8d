"""The learning curve: an agent's cost during training, beside the baselines' on the same demand.

It only watches. No checkpoint is chosen by it, and its seed is not one that results are given on.
"""

from functools import lru_cache
from typing import Any

from perish_baselines import evaluate, make_policy
from perish_baselines.core import period_weights
from perish_baselines.solver import UNASKED_BYTES
from perish_env import Problem
from perish_env.errors import NotApplicable

CURVE_SEED = 2**31 - 1
_PERIODS = 100_000


def measure(policy: Any, problem: Problem) -> float:
    episodes = max(_PERIODS // len(period_weights(problem)), 2)
    return evaluate(policy, problem, method="simulate", episodes=episodes, seed=CURVE_SEED).cost


@lru_cache(maxsize=4)
def baselines(problem: Problem) -> dict[str, float]:
    """The lines that the curve is drawn against."""
    costs = {}
    for name in ("base-stock", "b", "tb", "opt")[: 4 if not problem.is_replayed else 3]:
        options: dict[str, Any] = {"max_bytes": UNASKED_BYTES} if name == "opt" else {}
        try:
            costs[name] = measure(make_policy(name, problem, **options), problem)
        except NotApplicable:
            continue
    return costs
