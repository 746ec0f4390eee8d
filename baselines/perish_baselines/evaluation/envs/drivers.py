"""One way to reset and step a vector env, whether it is Gymnasium's or Stable-Baselines3's."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from perish_baselines.evaluation.calling import is_tensor
from perish_env.arrays import Bools


class GymnasiumDriver:
    def __init__(self, env: Any) -> None:
        self.env = env
        mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        self._resets_itself = mode != AutoresetMode.DISABLED

    def reset(self, seed: int | None = None) -> Any:
        return self.env.reset(seed=seed)[0]

    def step(self, actions: Any) -> tuple[Any, Bools]:
        """The next observations, and whether each copy's episode has just ended."""
        observations, _, terminated, truncated, _ = self.env.step(actions)
        ended = terminated | truncated
        return observations, np.asarray(ended.cpu() if is_tensor(ended) else ended, bool)

    def go_on(self, observations: Any, ended: Bools) -> Any:
        """The observations to act on, if other copies must play on after these have ended."""
        if self._resets_itself or not ended.any():
            return observations
        return self.env.reset(options={"reset_mask": ended})[0]

    def masks(self) -> Any:
        innermost = self.env.unwrapped
        if hasattr(innermost, "action_masks"):
            return innermost.action_masks()
        return innermost.call("action_masks")


class Sb3Driver(GymnasiumDriver):
    def __init__(self, env: Any) -> None:
        self.env = env
        self._resets_itself = True

    def reset(self, seed: int | None = None) -> Any:
        if seed is not None:
            self.env.seed(seed)
        return self.env.reset()

    def step(self, actions: Any) -> tuple[Any, Bools]:
        observations, _, ended, _ = self.env.step(actions)
        return observations, np.array(ended, bool)

    def masks(self) -> Any:
        return self.env.env_method("action_masks")


def driver_of(env: Any) -> GymnasiumDriver:
    return GymnasiumDriver(env) if isinstance(env, VectorEnv) else Sb3Driver(env)
