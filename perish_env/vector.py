"""The native vector env, which `gym.make_vec` builds."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from perish_env import rendering
from perish_env.batch import Batch
from perish_env.compiled import Array
from perish_env.env import PerishableEnv, ResetNeeded
from perish_env.scenarios import Scenario, load_problem
from perish_env.transition import COST, FLOWS
from perish_env.validation import unknown, whole_number

_KEYS = [(flow, name, f"_{name}") for flow, name in enumerate(FLOWS)]


class PerishableVectorEnv(VectorEnv):  # type: ignore[type-arg]
    """Many copies of `PerishableEnv`, stepped by one kernel call.

    All copies draw from one generator, so different seeds share no episodes.

    Args:
        num_envs: the number of copies.
        max_episode_steps: truncate each episode after this many periods.
        autoreset_mode: an `AutoresetMode`, or "next_step", "same_step" or "disabled". In same-step
            mode `info["final_obs"]` is a float32 array, valid where `info["_final_obs"]` is true.
        scenario, render_mode, **fields: as for `PerishableEnv`.
    """

    metadata = {**PerishableEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario = "platelets",
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self.problem = load_problem(scenario, **fields)
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.render_mode = rendering.checked(render_mode)
        self.autoreset_mode = _mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self._layout = layout = self.problem.layout
        self.observation_names = layout.names
        self.single_observation_space = layout.observation_space()
        self.single_action_space = layout.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

        self._horizon = self.problem.horizon or np.iinfo(np.int64).max
        self._cut = np.iinfo(np.int64).max
        if max_episode_steps not in (None, -1):  # -1 is Gymnasium's word for no limit
            self._cut = whole_number("max_episode_steps", max_episode_steps, 1)
        self._length = min(self._horizon, self._cut)
        self._furthest = 0  # no copy is past this period, so most steps need not look for an end
        self._everyone = np.ones((len(FLOWS), num_envs), bool)
        self._batch: Batch | None = None
        self._ended: Array | None = None  # the copies that wait for a reset, if any do
        self._flows = np.zeros((len(FLOWS), num_envs))

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Reset all copies, or those where `options["reset_mask"]` is true."""
        options = dict(options or {})
        rows = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if rows.dtype != bool or rows.shape != (self.num_envs,):
            raise ValueError(f"reset_mask={rows!r:.80}: give {self.num_envs} booleans")
        state = self._layout.first_state(options)
        if isinstance(seed, list | tuple):
            entropy = [each for each in seed if each is not None]
            seed = np.random.SeedSequence(entropy).generate_state(1)[0] if entropy else None
        super().reset(seed=None if seed is None else int(seed))
        if self._batch is None or rows.all():
            self._batch = Batch(self.problem, self.num_envs, self.np_random)
            self._batch.state[:] = state
        else:
            self._batch.rng = self.np_random
            self._batch.restart(rows, state)
        if self._ended is not None:
            waiting = self._ended & ~rows
            self._ended = waiting if waiting.any() else None
        self._flows = np.where(rows, 0.0, self._flows)
        return self._batch.observe(), self._info(np.zeros_like(self._flows), rows)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        batch = self._started()
        if self._ended is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("an episode has ended; call reset(options={'reset_mask': ...})")
        self._flows = flows = batch.step(self._layout.orders(actions, self.num_envs))
        if self._ended is not None:  # in next-step mode this step only starts their new episodes
            batch.restart(self._ended, self._layout.initial)
            flows *= ~self._ended
        self._furthest += 1
        if self._furthest < self._length:
            never = np.zeros((2, self.num_envs), bool)
            return batch.observe(), 0.0 - flows[COST], never[0], never[1], self._info(flows)

        terminated, truncated = batch.period == self._horizon, batch.period == self._cut
        ended, self._furthest = terminated | truncated, int(batch.period.max())
        self._ended = ended if ended.any() else None
        observations, info = batch.observe(), self._info(flows)
        if self._ended is not None and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = {"final_obs": observations, "final_info": self._info(flows * ended, ended)}
            masks = {f"_{name}": ended.copy() for name in final}
            info = self._info(flows * ~ended) | final | masks
            batch.restart(ended, self._layout.initial)
            observations, self._ended = batch.observe(), None
        return observations, 0.0 - flows[COST], terminated, truncated, info

    def action_masks(self) -> Array:
        """Which orders `max_position` would not cut, shape (num_envs, max_order + 1)."""
        return self._layout.action_masks(self._started().state)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(
            rendering.render(self.render_mode, self._layout, observation, flows)
            for observation, flows in zip(self._started().observe(), self._flows.T)
        )

    def _started(self) -> Batch:
        if self._batch is None:
            raise ResetNeeded("no episode has begun; call reset() first")
        return self._batch

    def _info(self, flows: Array, present: Array | None = None) -> dict[str, Any]:
        masks = self._everyone.copy() if present is None else self._everyone & present
        info = {}
        for flow, name, mask in _KEYS:
            info[name], info[mask] = flows[flow], masks[flow]
        return info


def _mode(mode: AutoresetMode | str) -> AutoresetMode:
    if isinstance(mode, AutoresetMode):
        return mode
    for known in AutoresetMode:
        if str(mode).lower().replace("_", "").replace("-", "") == known.value.lower():
            return known
    raise unknown("autoreset_mode", mode, (known.name.lower() for known in AutoresetMode))
