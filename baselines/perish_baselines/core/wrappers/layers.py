"""An env as its layers, from the outermost wrapper down to our own env."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.vector import VectorEnv

from perish_baselines.core import private_names
from perish_baselines.core.exact_types import Kind, kind_of
from perish_env import PerishError
from perish_env.model import ModelEnv, ModelVectorEnv

RECORDERS: set[Kind] = {
    ("gymnasium", "HumanRendering"),
    ("gymnasium", "RecordVideo"),
    ("gymnasium", "RenderCollection"),
    ("minari", "DataCollector"),
    ("stable_baselines3", "VecVideoRecorder"),
}
"""Wrappers that only write down or draw what happens."""


class Layers(NamedTuple):
    """The layers of an env. Each list has the outermost first.

    A single env has no `vector` layers and one copy. The native vector env has no `copies`.
    """

    vector: list[Any]  # the last holds the copies, or is the native vector env
    copies: list[list[Any]]  # the last of each is one of our envs

    @classmethod
    def of(cls, chain: list[Any]) -> "Layers":
        """From what `unwrapped` gives for the env."""
        if isinstance(chain[-1], ModelEnv):
            return cls([], [chain])
        if isinstance(chain[-1], ModelVectorEnv):
            return cls(chain, [])
        copies = [unwrapped(copy) for copy in getattr(chain[-1], "envs", ())]
        if not copies or not all(isinstance(copy[-1], ModelEnv) for copy in copies):
            raise PerishError(
                f"a {type(chain[-1]).__name__} hides the env inside it, so its cost is not known",
                "pass the Gymnasium env that it was made from, and a function of its observation",
            )
        return cls(chain, copies)

    @property
    def env(self) -> Any:
        """The outermost layer."""
        return self.vector[0] if self.vector else self.copies[0][0]

    @property
    def every(self) -> list[Any]:
        return [*self.vector, *(layer for copy in self.copies for layer in copy)]

    @property
    def wrappers(self) -> list[Any]:
        """Every layer but our own envs, and a vector env that holds copies."""
        return [*self.vector[:-1], *(layer for copy in self.copies for layer in copy[:-1])]

    @property
    def by_copy(self) -> list[list[Any]]:
        """For each copy, all the layers that its observation passes through."""
        return [[*self.vector, *copy] for copy in self.copies or [[]]]

    @property
    def size(self) -> int:
        """The number of episodes that it plays at once."""
        return int(self.env.num_envs) if self.vector else 1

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
        return [layer for layer in self.vector if hasattr(type(layer), "normalize_obs")]

    @property
    def time_limits(self) -> set[int | None]:
        """The steps after which the copies are truncated. None stands for one that never is."""
        return {min(filter(None, map(_time_limit, copy)), default=None) for copy in self.by_copy}


def is_env(thing: object) -> bool:
    """Whether it is an env or a vector env of Gymnasium, or a `VecEnv` of SB3."""
    return issubclass(type(thing), gym.Env | VectorEnv) or hasattr(type(thing), "step_wait")


def unwrapped(env: Any) -> list[Any]:
    """The env and each layer inside it, down to one that wraps no single other."""
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        return [env, *unwrapped(env.env)]
    inner = vars(env).get("venv", vars(env).get("native"))  # SB3's wrappers, and our `VecEnv`
    return [env] if inner is None else [env, *unwrapped(inner)]


def has_seen_data(normaliser: Any) -> bool:
    """Whether SB3's or Gymnasium's normaliser has statistics of observations, or needs none."""
    return all(part.count >= 1 or part.mean.any() for part in statistics_of(normaliser))


def statistics_of(layer: Any) -> list[Any]:
    """The running means by which a layer normalises observations, if it does."""
    attributes = vars(layer)
    if "obs_rms" not in attributes or not attributes.get("norm_obs", True):
        return []
    statistics = attributes["obs_rms"]
    parts = list(statistics.values()) if isinstance(statistics, dict) else [statistics]
    return [part for part in parts if kind_of(part)[1] == "RunningMeanStd"]


@contextmanager
def replaced(thing: object, name: str, value: object) -> Iterator[None]:
    """Give an object an attribute of its own inside the block."""
    attributes = vars(thing)
    found = {name: attributes[name]} if name in attributes else {}
    attributes[name] = value
    try:
        yield
    finally:
        attributes.pop(name, None)
        attributes.update(found)


def silence(layers: list[Any], edits: ExitStack) -> None:
    """Keep episodes out of the user's videos, data and logs, until the `edits` are closed."""
    for layer in reversed(layers):
        if kind_of(layer) in RECORDERS:
            inner = unwrapped(layer)[1]
            for method in ("reset", "step", "step_wait"):
                if hasattr(type(layer), method):
                    edits.enter_context(replaced(layer, method, getattr(inner, method)))
        if "results_writer" in vars(layer):  # SB3's monitors
            edits.enter_context(replaced(layer, "results_writer", None))
            edits.enter_context(replaced(layer, "allow_early_resets", True))


def _time_limit(layer: Any) -> int | None:
    if isinstance(layer, gym.wrappers.TimeLimit):
        return private_names.time_limit(layer)
    return layer.max_episode_steps if isinstance(layer, ModelVectorEnv) else None
