"""The learning curve: an agent's cost during training, beside the baselines' on the same demand.

It only watches. No checkpoint is chosen by it, and its seed is not one that results are given on.
"""

from functools import lru_cache

from perish_baselines import evaluate, make_policy
from perish_baselines.agents import MemoryAgent
from perish_baselines.core import AnyPolicy, period_weights
from perish_baselines.evaluation import NotSettled
from perish_baselines.solver import UNASKED_BYTES
from perish_env.errors import NotApplicable
from perish_env.model import Model
from perish_train.learners import TRAINING_SEED

_PERIODS = 100_000  # simulated for each point


def measure(policy: AnyPolicy | MemoryAgent, problem: Model) -> float | None:
    """A policy's mean cost on the curve's own episodes, or None if that does not settle."""
    episodes = max(_PERIODS // len(period_weights(problem)), 2)
    try:
        score = evaluate(policy, problem, method="simulate", episodes=episodes, seed=TRAINING_SEED)
    except NotSettled:
        return None
    return score.cost


@lru_cache(maxsize=4)
def baselines(problem: Model) -> dict[str, float]:
    """The lines that the curve is drawn against: the cost of each baseline that applies."""
    names = ["base-stock", "tuned" if problem.has_several_products else "b", "tb"]
    if not problem.is_replayed:  # replayed demand has no known optimum
        names.append("opt")
    costs = {}
    for name in names:
        try:
            cost = measure(_baseline(name, problem), problem)
        except NotApplicable:
            continue
        if cost is not None:
            costs[name] = cost
    return costs


def _baseline(name: str, problem: Model) -> AnyPolicy:
    if name == "opt":  # nobody asked for the optimum, so it may take only a little memory
        return make_policy(name, problem, max_bytes=UNASKED_BYTES)
    return make_policy(name, problem)
