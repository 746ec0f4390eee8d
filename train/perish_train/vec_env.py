"""Stable-Baselines3's `VecEnv` over the native vector env."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from perish_env.arrays import Array, Floats, Observations
from perish_env.errors import PerishError, unknown_name
from perish_env.scenarios import Scenario
from perish_env.transition import FLOWS
from perish_env.vector import PerishableVectorEnv
from perish_env.wrappers import orders_from_symmetric, symmetric_space
from perish_train.rewards import REWARDS
from perish_train.wrappers import Correction

Indices = int | Sequence[int] | Any | None


class _NoInfo(dict[str, Any]):
    """The one empty info that all running episodes share. SB3 copies an info to change it."""

    def __setitem__(self, key: str, value: Any) -> None:
        raise TypeError("this info is shared between envs; replace it with a copy to change it")


class PerishableVecEnv(VecEnv):
    """`num_envs` copies of the env, stepped by one kernel call.

    An info is empty until its episode ends. Then it has SB3's `terminal_observation`,
    `TimeLimit.truncated` and `episode`, whose return is minus the true cost.

    Args:
        reward: "cost", or the less noisy "expected" or "marginal".
        reward_scale: rewards are multiplied by this.
        symmetric: act in `Box(-1, 1)`, as SAC expects.
        correction: if positive, an action is a correction to TB of at most this many units.
        scenario, max_episode_steps, **fields: as for `gym.make_vec`.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: Scenario = "platelets",
        *,
        max_episode_steps: int | None = None,
        reward: str = "cost",
        reward_scale: float = 1.0,
        symmetric: bool = False,
        correction: int = 0,
        **fields: Any,
    ) -> None:
        if reward != "cost" and reward not in REWARDS:
            raise unknown_name("reward", reward, ["cost", *REWARDS])
        if symmetric and correction:
            raise PerishError("a correction is a whole number, so it cannot be symmetric; drop one")
        self.native = PerishableVectorEnv(
            num_envs, scenario, max_episode_steps, "disabled", **fields
        )
        self.problem = problem = self.native.problem
        self._cost = REWARDS[reward](problem) if reward in REWARDS else None
        self._correction = Correction(problem, correction) if correction else None
        self.order = self._correction  # `evaluate` turns actions into orders with this
        self._scale, self._symmetric = reward_scale, symmetric
        actions = symmetric_space() if symmetric else self.native.single_action_space
        actions = self._correction.space if self._correction else actions
        super().__init__(num_envs, self.native.single_observation_space, actions)
        self._returns, self._elapsed = np.zeros(num_envs), np.zeros(num_envs, np.int64)

    def reset(self) -> Array:
        seed, options = self._seeds[0], self._options[0]
        self._seen, _ = self.native.reset(seed=seed, options=options)
        if self._cost is not None and seed is not None:
            self._cost.rng = np.random.default_rng([seed, 1])
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._elapsed[:] = 0, 0
        return self._seen.copy()

    def inner_actions(self, observations: Observations, actions: Array) -> Floats:
        """The orders, shape (n,), that `native` is given for n plain observations and actions."""
        layout = self.problem.layout
        if self._correction is not None:
            return self._correction.checked_orders(observations, actions)
        if self._symmetric:
            actions = orders_from_symmetric(layout, actions)
        return layout.checked_orders(actions, len(observations))

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        layout, orders = self.problem.layout, self.inner_actions(self._seen, self._actions)
        seen, rewards, terminated, truncated, info = self.native.step(orders)
        self._returns += rewards
        if self._cost is not None:
            flows = np.stack([info[flow] for flow in FLOWS])
            rewards = -self._cost(layout.state_of(self._seen), flows, self._elapsed)
        self._elapsed += 1

        ended = terminated | truncated
        infos: list[dict[str, Any]] = [_NoInfo()] * self.num_envs
        if ended.any():
            for row in np.flatnonzero(ended):
                infos[row] = {
                    "terminal_observation": seen[row],
                    "TimeLimit.truncated": not terminated[row],
                    "episode": {"r": float(self._returns[row]), "l": int(self._elapsed[row])},
                }
            self._returns[ended], self._elapsed[ended] = 0, 0
            seen, _ = self.native.reset(options={"reset_mask": ended})
        self._seen = seen
        return seen.copy(), (self._scale * rewards).astype(np.float32), ended, infos

    def close(self) -> None:
        self.native.close()

    def get_attr(self, attr_name: str, indices: Indices = None) -> list[Any]:
        return [getattr(self.native, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: Indices = None) -> None:
        if indices is not None:
            raise PerishError("the copies share their attributes; leave indices out")
        setattr(self.native, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: Indices = None, **kwargs: Any
    ) -> Any:
        if method_name != "action_masks":
            raise PerishError(f"method {method_name!r} cannot be called on a single copy")
        masks = self.native.action_masks()
        if self._correction:
            masks = np.ones((self.num_envs, 2 * self._correction.radius + 1), bool)
        return masks if indices is None else masks[list(self._get_indices(indices))]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: Indices = None
    ) -> list[bool]:  # type: ignore[type-arg]
        """Only `Monitor` is claimed, because infos carry its `episode` entry."""
        return [wrapper_class.__name__ == "Monitor"] * len(list(self._get_indices(indices)))
