"""An env as a chain of layers, from the outermost wrapper down to our own env."""

import pickle
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv

from perish_baselines.evaluation.borrowing import package_of, trial
from perish_env import (
    Family,
    MultiProblem,
    PerishableEnv,
    PerishableFamilyEnv,
    PerishableMultiEnv,
    PerishError,
)
from perish_env.model import Model, ModelEnv, ModelVectorEnv

Kind = tuple[str, str]
"""A class's top-level package and name. It identifies the class without importing its library."""

VEC_NORMALIZE: Kind = ("stable_baselines3", "VecNormalize")
TIME_LIMIT: Kind = ("gymnasium", "TimeLimit")
RECORDERS: set[Kind] = {
    ("gymnasium", "HumanRendering"),
    ("gymnasium", "RecordVideo"),
    ("gymnasium", "RenderCollection"),
    ("minari", "DataCollector"),
    ("stable_baselines3", "VecVideoRecorder"),
}
"""Wrappers that only write down or draw what happens."""


class Chain(NamedTuple):
    """The layers of an env. Each list has the outermost first.

    A single env has no `vector_layers` and one copy. The native vector env has no `copies`.
    """

    vector_layers: list[Any]  # the last holds the copies, or is the native vector env
    copies: list[list[Any]]  # the last of each is one of our envs

    @property
    def env(self) -> Any:
        """The outermost layer."""
        return self.vector_layers[0] if self.vector_layers else self.copies[0][0]

    @property
    def layers(self) -> list[Any]:
        return [*self.vector_layers, *(layer for copy in self.copies for layer in copy)]

    @property
    def size(self) -> int:
        """The number of episodes that it plays at once."""
        return int(self.env.num_envs) if self.vector_layers else 1

    @property
    def observation_space(self) -> gym.Space[Any]:
        """That of one copy, as the outermost layer shows it."""
        is_batched = isinstance(self.env, VectorEnv)
        return self.env.single_observation_space if is_batched else self.env.observation_space

    @property
    def action_space(self) -> gym.Space[Any]:
        """That of one copy, as the outermost layer shows it."""
        is_batched = isinstance(self.env, VectorEnv)
        return self.env.single_action_space if is_batched else self.env.action_space

    @property
    def normalisers(self) -> list[Any]:
        """Its `VecNormalize` layers."""
        return [layer for layer in self.vector_layers if hasattr(type(layer), "normalize_obs")]


def bare_env(problem: Model) -> ModelEnv[Any]:
    """A new single env of a problem, with no wrappers."""
    if isinstance(problem, MultiProblem):
        return PerishableMultiEnv(problem)
    if isinstance(problem, Family):
        return PerishableFamilyEnv(problem)
    return PerishableEnv(problem)


def kind_of(layer: object) -> Kind:
    return package_of(type(layer)), type(layer).__name__


def time_limit_of(layer: Any) -> int | None:
    """The number of steps after which this layer truncates an episode, if it is known to."""
    if isinstance(layer, gym.wrappers.TimeLimit):
        return int(vars(layer)["_max_episode_steps"])
    return layer.max_episode_steps if isinstance(layer, ModelVectorEnv) else None


def open_chain(env: Any) -> Chain:
    """Take an env apart. Its subprocess workers, if it has any, give way to copies in this process.

    That changes the env, so it must be borrowed.
    """
    layers = _layers(env)
    innermost = layers[-1]
    if isinstance(innermost, ModelEnv):
        return Chain([], [layers])
    if isinstance(innermost, ModelVectorEnv):
        return Chain(layers, [])
    if isinstance(innermost, AsyncVectorEnv) or kind_of(innermost)[1] == "SubprocVecEnv":
        layers[-1] = _in_this_process(innermost)
        if len(layers) > 1:
            setattr(layers[-2], "env" if isinstance(innermost, VectorEnv) else "venv", layers[-1])
    copies = [_layers(copy) for copy in getattr(layers[-1], "envs", ())]
    if not copies or not all(isinstance(copy[-1], ModelEnv) for copy in copies):
        raise PerishError(
            f"a {type(innermost).__name__} hides the env inside it, so its true cost is not known",
            "pass the Gymnasium env that it was made from, and a function of its observation",
        )
    return Chain(layers, copies)


def check_entries(env: object, problem: Model, needed: tuple[str, ...], who: str) -> None:
    """Refuse an agent that reads other entries than those of the env's observation.

    A shape does not tell, because an env that hides the regime shows something in its place.
    """
    layers = _layers(env) if hasattr(env, "observation_space") else []
    layers += _layers(layers[-1].envs[0]) if layers and hasattr(layers[-1], "envs") else []
    shown = problem.layout.names
    for layer in reversed(layers):
        shown = vars(layer).get("observation_names", shown)
        if kind_of(layer)[1] in ("AsyncVectorEnv", "SubprocVecEnv"):
            return  # its copies are out of reach until `open_chain` has fetched them
        if hasattr(type(layer), "normalize_obs") and layer.norm_obs:
            cause = f"{who} scales its own inputs, and this env has a VecNormalize"
            raise PerishError(cause, "pass the env without it")
    if tuple(shown) != needed:
        raise PerishError(
            f"{who} reads the entries {', '.join(needed)}, and this env shows {', '.join(shown)}",
            "score it on the env that it was trained for, such as with perish suite",
        )


def silence(chain: Chain) -> None:
    """Keep the episodes that are about to be played out of the user's videos, data and logs."""
    for layer in chain.layers:
        if kind_of(layer) in RECORDERS:
            inner = _inner(layer)
            for method in ("reset", "step", "step_wait"):
                if hasattr(type(layer), method):
                    setattr(layer, method, getattr(inner, method))
        if "results_writer" in vars(layer):  # SB3's monitors
            layer.results_writer = None
            layer.allow_early_resets = True


def _inner(layer: Any) -> Any | None:
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return layer.env
    attributes = vars(layer)
    return attributes.get("venv", attributes.get("native"))  # SB3's wrappers, and our `VecEnv`


def _layers(env: Any) -> list[Any]:
    layers = [env]
    while (inner := _inner(layers[-1])) is not None:
        layers.append(inner)
    return layers


def _in_this_process(workers: Any) -> Any:
    """A vector env with a copy of each worker's env, as it is now. The workers are not touched."""
    is_gymnasium = isinstance(workers, AsyncVectorEnv)
    call = workers.call if is_gymnasium else workers.env_method
    sent = call("apply_to_outermost", _pickled)
    if None in sent:
        in_process = "SyncVectorEnv" if is_gymnasium else "DummyVecEnv"
        raise PerishError(
            "the envs in the subprocess workers cannot be copied, and must not be disturbed",
            f"pass a single env or a {in_process} with the same wrappers",
        )
    makers: list[Callable[[], Any]] = [partial(pickle.loads, data) for data in sent]
    if is_gymnasium:
        return SyncVectorEnv(
            makers,
            observation_mode=workers.observation_mode,
            autoreset_mode=workers.metadata["autoreset_mode"],
        )
    return import_module("stable_baselines3.common.vec_env").DummyVecEnv(makers)


def _pickled(env: gym.Env[Any, Any]) -> bytes | None:
    """This runs in a worker, which would die of an exception."""
    try:
        with trial(env):
            silence(Chain([], [_layers(env)]))
            return bytes(cloudpickle.dumps(env))
    except Exception:
        return None
