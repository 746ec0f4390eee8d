"""An agent that needs its wrappers, on a task of the suite.

The suite makes the env itself. So the agent's wrappers are copied as they are now, and put around
that env. Those that only check, record or limit an episode, or change its reward, are left out.
"""

import copy
from typing import Any

import gymnasium as gym

from perish_baselines.core import env_if_task, layers_of, model_of
from perish_baselines.core.wrappers.known import is_passive
from perish_baselines.core.wrappers.layers import Layers, is_env, unwrapped
from perish_env import PerishError
from perish_env.family_env import FamilyObservation, VectorFamilyObservation
from perish_env.model import ModelEnv, ModelVectorEnv

_PARTS_OF_A_TASK = (ModelEnv, ModelVectorEnv, FamilyObservation, VectorFamilyObservation)

Replacements = dict[int, Any]
"""What a copy holds in the place of each original, by the original's id, as `deepcopy` takes it."""


def is_pair(agent: object) -> bool:
    """Whether this is an agent with its wrapped env: `(agent, env)`."""
    return type(agent) is tuple and len(agent) == 2 and is_env(agent[1])


def agent_on_task(agent: Any, task_id: str) -> tuple[Any, Any | None]:
    """The agent alone, and the task's env under its wrappers. That is None if it needs none.

    The wrappers are those of the second of a pair, or of an SB3 model's own env.
    """
    if is_pair(agent):
        agent, own_env = agent
    elif (own_env := _own_env_of_a_model(agent)) is None:
        return agent, None
    with layers_of(own_env) as layers:
        if all(map(_is_left_out, layers.wrappers)):
            return agent, None
        return agent, _around_the_task(layers, task_id)


def _own_env_of_a_model(agent: Any) -> Any | None:
    """None unless this is an SB3 model whose env is still open, and is made of one of ours."""
    env = agent.get_env() if hasattr(agent, "get_vec_normalize_env") else None
    if env is None or getattr(env.unwrapped, "closed", False):
        return None
    try:
        model_of(env)
        with layers_of(env):
            return env
    except PerishError:
        return None


def _is_left_out(wrapper: Any) -> bool:
    return is_passive(wrapper) or isinstance(wrapper, _PARTS_OF_A_TASK)


def _around_the_task(layers: Layers, task_id: str) -> Any:
    """Build the same layers again, from the inside out."""
    _check_same_spaces(layers, task_id)
    old, new = layers.every[-1].problem, model_of(task_id)
    replacements: Replacements = {id(old): new, id(old.layout): new.layout}
    copies = []
    for *wrappers, base in layers.copies:
        replacements[id(base)] = env_if_task(task_id)
        copies.append(_wrapped(replacements[id(base)], wrappers, replacements))
    if not layers.vector:
        return copies[0]
    *wrappers, holder = layers.vector
    if copies:
        inner = _copy_of(holder, replacements)  # whose envs are now the new copies
    else:
        mode = holder.autoreset_mode
        inner = gym.make_vec(task_id, layers.size, max_episode_steps=-1, autoreset_mode=mode)
    return _wrapped(inner, wrappers, replacements)


def _check_same_spaces(layers: Layers, task_id: str) -> None:
    """The agent may have learnt on another problem, if its wrappers were given the same spaces."""
    own = next(layer for layer in layers.by_copy[0] if isinstance(layer, _PARTS_OF_A_TASK))
    shown, actions = own.observation_names, layers.every[-1].problem.layout.action_space()
    task_env = env_if_task(task_id)
    needed = task_env.get_wrapper_attr("observation_names")
    if len(shown) != len(needed) or actions != task_env.action_space:
        raise PerishError(
            f"the agent's env has {', '.join(shown)} and {actions}, and this task has "
            f"{', '.join(needed)} and {task_env.action_space}",
            "train it on this task",
        )


def _wrapped(env: Any, wrappers: list[Any], replacements: Replacements) -> Any:
    """`env` under copies of the `wrappers`, which are listed with the outermost first."""
    for wrapper in reversed(wrappers):
        replacements[id(unwrapped(wrapper)[1])] = env
        if not _is_left_out(wrapper):
            env = _copy_of(wrapper, replacements)
        replacements[id(wrapper)] = env
    return env


def _copy_of(layer: Any, replacements: Replacements) -> Any:
    new = replacements[id(layer)] = object.__new__(type(layer))
    for name, value in vars(layer).items():
        try:
            vars(new)[name] = copy.deepcopy(value, dict(replacements))
        except TypeError:  # a file or a lock, which is shared
            vars(new)[name] = value
    if hasattr(type(new), "update_running_mean"):  # Gymnasium's normalisers
        new.update_running_mean = False
    return new
