"""One way to reset and step a vector env, whether it is Gymnasium's or Stable-Baselines3's."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from perish_baselines.core import is_torch
from perish_env.model.arrays import Bools


class VectorDriver:
    def __init__(self, env: Any) -> None:
        self._env = env
        self._is_sb3 = not isinstance(env, VectorEnv)

    def reset(self, seed: int | None = None) -> Any:
        if not self._is_sb3:
            return self._env.reset(seed=seed)[0]
        if seed is not None:
            self._env.seed(seed)
        return self._env.reset()

    def step(self, actions: Any) -> tuple[Any, Bools]:
        """The next observations, and whether each copy's episode has just ended."""
        observations, _, *ends, _ = self._env.step(actions)
        ended = ends[0] | ends[-1]  # SB3 gives one array, and Gymnasium two
        return observations, np.array(
            ended.cpu().numpy() if is_torch(ended, "Tensor") else ended, bool
        )

    def go_on(self, observations: Any, ended: Bools) -> Any:
        """The observations to act on, if other copies must play on after these have ended."""
        if self._is_sb3 or self._env.metadata.get("autoreset_mode") != AutoresetMode.DISABLED:
            return observations
        return self._env.reset(options={"reset_mask": ended})[0] if ended.any() else observations

    def masks(self) -> Any:
        if self._is_sb3:
            return self._env.env_method("action_masks")
        innermost = self._env.unwrapped
        if hasattr(innermost, "action_masks"):
            return innermost.action_masks()
        return innermost.call("action_masks")
