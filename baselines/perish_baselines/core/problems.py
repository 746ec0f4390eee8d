"""The problem behind whatever a user passes, and the problems derived from it."""

import math
import os
from typing import Any, NamedTuple, Protocol, TypeGuard, TypeVar

import gymnasium as gym
from typing_extensions import TypeAliasType

from perish_baselines.core.envs import env_if_task
from perish_env import DemandProcess, NotApplicable, PerishError, Problem, load_problem
from perish_env.demand.summary import sample_paths
from perish_env.family import Member
from perish_env.hidden import View
from perish_env.model import Model
from perish_env.scenarios import Scenario

Found = TypeVar("Found")


class Sb3VecEnv(Protocol):
    """Stable-Baselines3's `VecEnv`, which need not be installed."""

    num_envs: int

    def get_attr(self, attr_name: str) -> list[Any]: ...


EnvLike = TypeAliasType("EnvLike", gym.Env[Any, Any] | gym.vector.VectorEnv | Sb3VecEnv | Scenario)
"""A Gymnasium env or vector env, an SB3 `VecEnv`, a problem, a scenario, or a task's id."""


def problem_of(env: EnvLike, method: str) -> Problem:
    """As `model_of`, for a method that handles one product only. A refusal calls it `method`."""
    problem = model_of(env)
    check_one_problem(problem, method)
    if not isinstance(problem, Problem):
        raise NotApplicable(
            f"{method} is for one product, and the problem has several",
            "give a problem with one product",
        )
    return problem


def check_one_problem(problem: Model, method: str) -> None:
    """Refuse a family, for a method that must know the problem. A refusal calls it `method`."""
    if problem.is_family:
        raise NotApplicable(
            f"{method} is for one problem, and a family draws another in each episode",
            "give one problem, such as the scenario general/m3-l1-fifo; PerishableFamilyMember-v0 "
            "plays it with the family's observation",
        )


def is_scenario(env: EnvLike) -> TypeGuard[Scenario]:
    """Whether this is a problem, or a name or a file for one, and no env."""
    return isinstance(env, Model | str | os.PathLike)


def model_of(env: EnvLike) -> Model:
    """The problem under any wrappers. The copies of a vector env must all have the same one."""
    env = env_if_task(env)
    if is_scenario(env):
        return load_problem(env)
    innermost: Any = getattr(env, "unwrapped", env)
    problems = []
    if hasattr(innermost, "problem"):
        problems = [innermost.problem]
    elif hasattr(innermost, "get_attr") and _copies_have(innermost, "problem"):
        problems = list(innermost.get_attr("problem"))
    if not problems or not isinstance(problems[0], Model):
        raise PerishError(
            f"env={env!r:.80} holds no perishable problem",
            "give one of our envs, a problem or a scenario",
        )
    if any(_description(other) != _description(problems[0]) for other in problems[1:]):
        raise PerishError(
            "the copies of this vector env hold different problems",
            "pass one env at a time, such as env.unwrapped.envs[0]",
        )
    return problems[0]


def view_of(env: EnvLike) -> View | None:
    """What an env with a hidden state shows, beneath any wrappers. None for any other env."""
    return _attribute_of_a_layer(env, "view", View)


def family_member_of(env: EnvLike) -> Member | None:
    """How an env shows its one problem as a family would. None for any other env."""
    return _attribute_of_a_layer(env, "family_member", Member)


def _attribute_of_a_layer(env: Any, name: str, kind: type[Found]) -> Found | None:
    """An attribute of that kind, from any layer of an env or of its first copy."""
    found = getattr(env, "__dict__", {}).get(name)
    if isinstance(found, kind):
        return found
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        return _attribute_of_a_layer(env.env, name, kind)
    innermost = getattr(env, "unwrapped", env)
    if hasattr(innermost, "get_attr") and _copies_have(innermost, name):
        found = innermost.get_attr(name)[0]
    return found if isinstance(found, kind) else None


def refuse_hidden(env: EnvLike) -> None:
    """Refuse an env with a hidden state, for a policy that reads the whole state."""
    if (view := view_of(env)) is not None:
        raise PerishError(
            f"this env hides the {view.hidden}, and that policy reads the whole state",
            "use 'bayes-filter' or 'memoryless', or pass env.unwrapped.problem to show it all",
        )


def _copies_have(vector_env: Any, name: str) -> bool:
    """Ask first, because a subprocess worker dies when it is asked for what it lacks."""
    if isinstance(vector_env, gym.vector.VectorEnv):
        return all(vector_env.call("has_wrapper_attr", name))  # type: ignore[attr-defined]
    return bool(vector_env.has_attr(name))


def _description(problem: Model) -> object:
    """Each copy may hold its own instance of a user's process, so those compare by content."""
    if problem.own_process is None:
        return problem
    demand, _ = sample_paths(problem.own_process, periods=16, count=16)
    return problem.to_dict(), demand.tolist()


def plain_model_of(env: EnvLike) -> Model:
    """As `model_of`, for code that will be handed the env's observations as they are."""
    problem = model_of(env)
    refuse_hidden(env)
    space = getattr(env, "single_observation_space", getattr(env, "observation_space", None))
    if space is not None and space != problem.layout.observation_space():
        raise PerishError(
            "a wrapper changes this env's observation, and built-in policies read the plain one",
            "pass env.unwrapped, or the scenario",
        )
    return problem


def plain_problem_of(env: EnvLike, method: str) -> Problem:
    """As `plain_model_of`, for a method that handles one product only."""
    return problem_of(plain_model_of(env), method)


def with_process(problem: Problem, process: DemandProcess) -> Problem:
    """The same problem, with the same largest order, under other demand."""
    return problem.replace(demand=process, max_order=problem.max_order)


def planning_problem(problem: Problem) -> Problem:
    """The problem that a policy plans for: replayed data gives way to the model fitted to it."""
    return with_process(problem, problem.process.belief) if problem.is_replayed else problem


def signal_count(problem: Model, period: int) -> int:
    """The number of signals that a finite chain can show in a period."""
    return math.prod(problem.signal_shape(period))


class TransformedCosts(NamedTuple):
    """The paper's p, h and w: unit costs with the ordering cost moved into them (section 3.1)."""

    shortage: float
    holding: float
    outdating: float

    @classmethod
    def of(cls, problem: Problem) -> "TransformedCosts":
        discount = problem.discount
        discount_on_arrival = max(discount**problem.lead_time, 1e-150)  # it can underflow to 0
        cost_on_arrival = problem.order_cost / discount_on_arrival
        interest = (1 - discount) * cost_on_arrival  # on a unit bought one period early
        # A lost sale saves buying the unit. A backlog only puts the purchase off.
        saved_by_shortage = interest if problem.backlog else cost_on_arrival
        outdating = max(problem.outdating_cost + discount * cost_on_arrival, 0.0)
        return cls(
            shortage=max(problem.shortage_cost - saved_by_shortage, 0.0),
            holding=problem.holding_cost + interest,
            outdating=0.0 if problem.layout.keeps else outdating,
        )
