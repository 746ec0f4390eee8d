"""Frame stacking. Unlike SB3's `VecFrameStack`, it also shows the learner its own orders."""

from typing import Any

import numpy as np
from gymnasium import spaces
from scipy.linalg import block_diag
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from perish_baselines.agents import Features, Frames
from perish_env.model.arrays import Array, Bools, Floats, Observations


class FrameStack(VecEnvWrapper):
    """Shows each copy's `Frames`, as a `MemoryAgent` builds them for itself when it is scored."""

    def __init__(self, envs: VecEnv, frames: Frames) -> None:
        super().__init__(envs, spaces.Box(-np.inf, np.inf, (frames.size,), np.float32))
        self._frames = frames

    def reset(self) -> Observations:
        observations: Any = self.venv.reset()
        self._stack = self._frames.stacked(observations, self._frames.no_past(self.num_envs))
        return self._stack

    def step_async(self, actions: Array) -> None:
        self._past = self._frames.past(self._stack, actions)
        self.venv.step_async(actions)

    def step_wait(self) -> tuple[Observations, Floats, Bools, list[dict[str, Any]]]:
        observations: Any
        observations, rewards, ended, infos = self.venv.step_wait()
        for row in np.flatnonzero(ended).tolist():
            last = infos[row]["terminal_observation"]
            (stack,) = self._frames.stacked(last[None], self._past[row, None])
            infos[row]["terminal_observation"] = stack
        self._past[ended] = 0
        self._stack = self._frames.stacked(observations, self._past)
        return self._stack, rewards, ended, infos


def stacked_features(features: Features, frames: Frames, max_order: Array | float) -> Features:
    """`features` of each observation in a stack, and each order brought into [-1, 1]."""
    ones = np.ones(frames.products)
    of_orders = Features(np.diag(2 * ones / np.maximum(max_order, 1)), -ones, -ones, ones)
    weights, *others = zip(features, *[of_orders, features] * (frames.observations - 1))
    parts = [block_diag(*weights), *map(np.concatenate, others)]
    return Features(*(part.astype(np.float32) for part in parts))
