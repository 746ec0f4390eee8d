"""`evaluate`: the one scorer of baselines and agents alike."""

import os
from typing import Any, Literal

from perish_baselines.benchmark.registry import make_policy
from perish_baselines.core import plain_problem_of
from perish_baselines.evaluation import BUDGET, Evaluation, actor_of, exactly, simulate
from perish_env.errors import NotApplicable, unknown_name
from perish_env.validation import whole_number

Method = Literal["auto", "exact", "simulate"]
EPISODES = 1000


def evaluate(
    policy: Any,
    env: Any,
    *,
    method: Method = "auto",
    episodes: int = EPISODES,
    seed: int = 0,
    deterministic: bool = True,
) -> Evaluation:
    """Score a policy on an env's problem. The env itself is not stepped.

    Args:
        policy: a policy or its name, an SB3 model, anything with SB3's `predict`, or a function of
            one observation or of a batch.
        env: an env, a `Problem` or a scenario.
        method: "auto" is exact where the states that the policy reaches fit, else simulated.
            "exact" allows four times the work, and raises `ValueError` past that.
        episodes, seed: for simulation. One seed gives every policy the same demand.
        deterministic: passed to a model's `predict`. B and TB round at random regardless.
    """
    if method not in ("auto", "exact", "simulate"):
        raise unknown_name("method", method, ("auto", "exact", "simulate"))
    episodes, seed = whole_number("episodes", episodes, 2), whole_number("seed", seed, 0)
    problem = plain_problem_of(env)
    if isinstance(policy, str | os.PathLike):
        policy = make_policy(policy, problem)
    actor = actor_of(policy, problem, deterministic, env)
    if method != "simulate":
        try:
            return exactly(actor, problem, 4 * BUDGET if method == "exact" else BUDGET)
        except NotApplicable:
            if method == "exact":
                raise
    return simulate(actor, problem, episodes, seed)
