"""An agent that needs its wrappers, on a task of the suite.

The suite makes the env itself. So the agent's wrappers are copied as they are now, and put around
that env. Those that only check, record or limit an episode, or change its reward, are left out.
"""

import copy
from typing import Any

import gymnasium as gym

from perish_baselines.core import env_if_task
from perish_baselines.evaluation import Layers, is_passive, workers_in_this_process
from perish_env import PerishError
from perish_env.family_env import FamilyObservation, VectorFamilyObservation
from perish_env.model import ModelEnv, ModelVectorEnv


def is_pair(agent: object) -> bool:
    """Whether this is an agent with its wrapped env: `(agent, env)`."""
    return type(agent) is tuple and len(agent) == 2 and _is_env(agent[1])


def agent_and_its_env(agent: Any) -> tuple[Any, Any | None]:
    """An agent apart from its env: the second of a pair, or an SB3 model's own. Else None."""
    if is_pair(agent):
        return agent[0], agent[1]
    env = agent.get_env() if hasattr(agent, "get_vec_normalize_env") else None
    return agent, env if env is not None and _can_be_taken_apart(env) else None


def _can_be_taken_apart(env: Any) -> bool:
    """It cannot if its workers are closed, or if it is a user's own env and not one of ours."""
    if getattr(env.unwrapped, "closed", False):
        return False
    try:
        with workers_in_this_process(env):
            Layers.of(env)
    except PerishError:
        return False
    return True


def with_wrappers_of(env: Any, task_id: str) -> Any | None:
    """The task's env under copies of the wrappers that `env` has, or None if none matters."""
    with workers_in_this_process(env):
        layers = Layers.of(env)
        if all(
            _is_left_out(layer) for chain in layers.by_copy for layer in _wrappers(chain, layers)
        ):
            return None
        replacements: dict[int, Any] = {}  # `deepcopy` puts these in place of the originals
        _replace_problem(layers.by_copy[0], env_if_task(task_id), replacements)
        for chain in layers.copies:
            _rebuild(chain[:-1], chain[-1], env_if_task(task_id), replacements)
        if layers.vector:
            holder = layers.vector[-1]
            if layers.copies:
                innermost = _copied(holder, replacements)
            else:
                mode = holder.autoreset_mode
                innermost = gym.make_vec(
                    task_id, layers.size, max_episode_steps=-1, autoreset_mode=mode
                )
            _rebuild(layers.vector[:-1], holder, innermost, replacements)
        return replacements[id(layers.env)]


def _is_env(thing: object) -> bool:
    return isinstance(thing, gym.Env | gym.vector.VectorEnv) or hasattr(type(thing), "step_wait")


def _wrappers(chain: list[Any], layers: Layers) -> list[Any]:
    """The layers of one copy, without our own env and without the vector env that holds copies."""
    return [layer for layer in chain[:-1] if not (layers.vector and layer is layers.vector[-1])]


def _is_left_out(wrapper: Any) -> bool:
    return is_passive(wrapper) or _is_ours(wrapper)


def _replace_problem(chain: list[Any], task_env: Any, replacements: dict[int, Any]) -> None:
    """The agent may have learnt on another problem, if its wrappers were given the same spaces."""
    old, new = chain[-1].problem, task_env.unwrapped.problem
    shown = next(each for each in chain if _is_ours(each)).observation_names
    needed = task_env.get_wrapper_attr("observation_names")
    if len(shown) != len(needed) or old.layout.action_space() != task_env.action_space:
        raise PerishError(
            f"the agent's env has {', '.join(shown)} and {old.layout.action_space()}, and this "
            f"task has {', '.join(needed)} and {task_env.action_space}",
            "train it on this task",
        )
    replacements[id(old)] = new
    replacements[id(old.layout)] = new.layout


def _is_ours(layer: Any) -> bool:
    return isinstance(
        layer, ModelEnv | ModelVectorEnv | FamilyObservation | VectorFamilyObservation
    )


def _rebuild(wrappers: list[Any], old: Any, new: Any, replacements: dict[int, Any]) -> None:
    """Put copies of the wrappers, which lie around `old` with the outermost first, around `new`."""
    replacements[id(old)] = new
    for wrapper in reversed(wrappers):
        if not _is_left_out(wrapper):
            new = _copied(wrapper, replacements)
        replacements[id(wrapper)] = new


def _copied(layer: Any, replacements: dict[int, Any]) -> Any:
    new = replacements[id(layer)] = object.__new__(type(layer))
    for name, value in vars(layer).items():
        try:
            vars(new)[name] = copy.deepcopy(value, dict(replacements))
        except TypeError:  # a file or a lock, which is shared
            vars(new)[name] = value
    if hasattr(type(new), "update_running_mean"):  # Gymnasium's normalisers
        new.update_running_mean = False
    return new
