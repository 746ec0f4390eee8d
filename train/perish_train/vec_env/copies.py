"""The part of SB3's `VecEnv` that addresses single copies: attributes, methods and pictures.

SB3 assumes a list of env objects. Here the copies are the rows of one batch, so this module says
what a row has of a single env's interface, and refuses the rest.
"""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from perish_env import PerishableEnv
from perish_env.errors import PerishError
from perish_env.model import ModelVectorEnv
from perish_env.model.arrays import Array, Bools
from perish_env.model.env import checked_render_mode

# What every copy has alike, and the methods that give one result for each copy.
_OF_THE_VEC_ENV = ("observation_space", "action_space", "metadata")
_OF_NATIVE = ("problem", "observation_names", "render_mode", "max_episode_steps", "spec")
_BATCHED_METHODS = ("action_masks", "plain_observation", "render")
_WRAPPER_METHODS = ("get_wrapper_attr", "has_wrapper_attr")
_BUILT_IN = (*_OF_THE_VEC_ENV, *_OF_NATIVE, *_BATCHED_METHODS, *_WRAPPER_METHODS)


class NoSuchAttribute(PerishError, AttributeError):
    """A copy lacks an attribute. SB3's `has_attr` relies on its being an `AttributeError`."""


class NoSuchCopy(PerishError, IndexError):
    """An index names no copy. It is an `IndexError` too, as it would be in a list of envs."""


class Copies(VecEnv):
    """A `VecEnv` whose copies are the rows of `native`. A subclass resets and steps them."""

    def __init__(self, native: ModelVectorEnv[Any], action_space: gym.Space[Any]) -> None:
        self.native = native
        self._own_attributes: dict[tuple[int, str], object] = {}  # by row and name
        super().__init__(native.num_envs, native.single_observation_space, action_space)
        self.metadata = dict(PerishableEnv.metadata)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Each chosen copy's attribute, as a single env would have it."""
        return [self._attribute(row, attr_name) for row in self._rows(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Give the chosen copies an attribute of your own, or all of them a `render_mode`."""
        rows = self._rows(indices)
        if attr_name == "render_mode" and len(set(rows)) == self.num_envs:
            self.render_mode = self.native.render_mode = checked_render_mode(value)
            return
        is_field = attr_name in type(self.native.problem).model_fields
        if is_field or attr_name in _BUILT_IN or hasattr(self.native, attr_name):
            raise PerishError(
                f"{attr_name!r} cannot be set, because the copies are one batch of one problem",
                "make a new PerishableVecEnv with the keywords that you want",
            )
        for row in rows:
            self._own_attributes[row, attr_name] = value

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        """Call a method of each chosen copy. No copy can be stepped, reset or closed alone."""
        if method_name in _BATCHED_METHODS and not (method_args or method_kwargs):
            results = self._call_on_batch(method_name)
            return [results[row] for row in self._rows(indices)]
        methods = self.get_attr(method_name, indices)
        return [method(*method_args, **method_kwargs) for method in methods]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Only `Monitor` is claimed, because infos carry its `episode` entry."""
        return [wrapper_class is Monitor for _ in self._rows(indices)]

    def get_images(self) -> Sequence[Array | None]:
        """A picture of each copy, which `render` tiles. It needs `render_mode="rgb_array"`."""
        if self.render_mode != "rgb_array":
            message = f"render_mode={self.render_mode!r} gives no images; use 'rgb_array'"
            warnings.warn(message, stacklevel=2)
            return [None] * self.num_envs
        return self.env_method("render")

    def close(self) -> None:
        self.native.close()

    def _action_masks(self) -> Bools:
        return self.native.action_masks()

    def _call_on_batch(self, method_name: str) -> Sequence[object] | Array:
        """One result for each row."""
        if method_name == "action_masks":
            return self._action_masks()
        if method_name == "plain_observation":
            return self.native.plain_observation()
        return self.native.render() or [None] * self.num_envs

    def _attribute(self, row: int, name: str) -> object:
        if name in _OF_THE_VEC_ENV:
            return getattr(self, name)
        if name in _OF_NATIVE:
            return getattr(self.native, name)
        if name in _BATCHED_METHODS:
            return lambda: self._call_on_batch(name)[row]
        if name == "get_wrapper_attr":
            return partial(self._attribute, row)
        if name == "has_wrapper_attr":
            return lambda other: other in _BUILT_IN or (row, other) in self._own_attributes
        if (row, name) in self._own_attributes:
            return self._own_attributes[row, name]
        raise NoSuchAttribute(
            f"copy {row} is a row of one batch, and has no {name!r} of its own",
            f"ask for one of {', '.join(_BUILT_IN)}, or use SB3's make_vec_env for separate envs",
        )

    def _rows(self, indices: VecEnvIndices) -> Sequence[int]:
        """The rows that SB3's `indices` name. A negative index counts from the end."""
        every_row = range(self.num_envs)
        if indices is None:
            return every_row
        chosen = [indices] if isinstance(indices, int | np.integer) else list(indices)
        for index in chosen:
            if not -self.num_envs <= index < self.num_envs:
                cause = f"there is no copy {index}"
                raise NoSuchCopy(cause, f"give indices from 0 to {self.num_envs - 1}")
        return [every_row[index] for index in chosen]
