"""The problem behind whatever a user passes, and the problems derived from it."""

import math
import os
from typing import Any, NamedTuple

from perish_env import DemandProcess, Problem, load_problem


class NotApplicable(ValueError):
    """A policy or method does not apply to this problem, or would not fit in memory."""


def problem_of(env: Any) -> Problem:
    """Accept a `Problem`, a scenario, a Gymnasium env or vector env, or an SB3 `VecEnv`."""
    if isinstance(env, Problem | str | os.PathLike):
        return load_problem(env)
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, "problem"):
        problem = inner.problem
    elif hasattr(inner, "get_attr"):
        problem = inner.get_attr("problem")[0]
    else:
        raise ValueError(f"env={env!r:.80}: give a Perishable-v0 env, a Problem or a scenario")
    space = getattr(env, "single_observation_space", env.observation_space)
    if space != problem.layout.observation_space():
        raise ValueError(
            "a wrapper changes this env's observation, and policies are given the plain one; "
            "pass env.unwrapped, and apply the change inside the policy"
        )
    return problem


def with_process(problem: Problem, process: DemandProcess) -> Problem:
    """The same problem under other demand."""
    return problem.replace(demand=process, max_order=problem.max_order)


def planned(problem: Problem) -> Problem:
    """The problem that a policy plans for: replayed data gives way to the model fitted to it."""
    belief = problem.process.belief
    return problem if belief is problem.process else with_process(problem, belief)


def signal_count(problem: Problem, period: int) -> int:
    """The number of signals that a finite chain can show in a period."""
    return math.prod(problem.process.signal_shape(period) or ())


class Transformed(NamedTuple):
    """The paper's p, h and w: unit costs with the ordering cost moved into them (section 3.1)."""

    shortage: float
    holding: float
    outdating: float

    @classmethod
    def of(cls, problem: Problem) -> "Transformed":
        discount = problem.discount
        on_arrival = problem.order_cost / discount**problem.lead_time
        saved = (1 - discount) * on_arrival if problem.backlog else on_arrival
        return cls(
            max(problem.shortage_cost - saved, 0.0),
            problem.holding_cost + (1 - discount) * on_arrival,
            max(problem.outdating_cost + discount * on_arrival, 0.0),
        )
