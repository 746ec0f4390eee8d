"""The native vector env, which `gym.make_vec` builds."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike
from typing_extensions import Unpack

from perish_env import rendering
from perish_env.arrays import Array, Bools, Floats, Observations
from perish_env.batch import Batch, SeparateBatch
from perish_env.costs import component_info
from perish_env.env import PerishableEnv, ResetNeeded, check_keywords
from perish_env.errors import PerishError, unknown_name
from perish_env.problem import Problem, ProblemFields
from perish_env.scenarios import Scenario, load_problem
from perish_env.transition import COST, FLOWS
from perish_env.validation import true_or_false, whole_number

__all__ = ["PerishableVectorEnv"]

_NEVER = np.iinfo(np.int64).max
_ZERO = np.zeros(())  # subtracting from it gives no -0.0, and is quicker than from a Python float
_INFO_KEYS = [(flow, name, f"_{name}") for flow, name in enumerate(FLOWS)]


class PerishableVectorEnv(VectorEnv):  # type: ignore[type-arg]
    """Many copies of `PerishableEnv`, stepped by one kernel call: `gym.make_vec("Perishable-v0")`.

    After `reset(seed=n)` all copies draw from one generator, so different seeds share no episodes.
    After a list of seeds each copy plays exactly as a single env with its own seed would, which
    is many times slower.

    Args:
        num_envs: the number of copies.
        scenario: as for `PerishableEnv`.
        max_episode_steps: truncate each episode after this many periods.
        autoreset_mode: an `AutoresetMode`, or "next_step", "same_step" or "disabled". In same-step
            mode `info["final_obs"]` is a float32 array, valid where `info["_final_obs"]` is true.
        render_mode: as for `PerishableEnv`.
        cost_components: as for `PerishableEnv`.
        **fields: as for `PerishableEnv`.

    Attributes:
        problem: the immutable `Problem`.
        max_episode_steps: the limit that was given, or None.

    Raises:
        PerishError: if a keyword is unknown or its value is not allowed.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("perish_env:Perishable-v0", 1024)
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step([2] * 1024)
        >>> observations.shape, info["cost"].shape
        ((1024, 7), (1024,))
    """

    metadata = {**PerishableEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}

    # Not public: `perish_baselines.evaluate` puts a batch here that records the true costs.
    new_batch: Callable[[Problem, int, np.random.Generator], Batch] = Batch

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario = "platelets",
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: Literal["ansi", "rgb_array"] | None = None,
        *,
        cost_components: bool = False,
        **fields: Unpack[ProblemFields],
    ) -> None:
        check_keywords(scenario, fields)
        self.problem = load_problem(scenario, **fields)
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.render_mode = rendering.checked_mode(render_mode)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self._cost_components = true_or_false("cost_components", cost_components)
        self._layout = self.problem.layout
        self.observation_names = self._layout.names
        self.single_observation_space = self._layout.observation_space()
        self.single_action_space = self._layout.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        self.max_episode_steps = None
        # -1 is Gymnasium's word for no limit.
        if max_episode_steps is not None and not np.array_equal(max_episode_steps, -1):
            self.max_episode_steps = whole_number("max_episode_steps", max_episode_steps, 1)
        self._terminate_at = self.problem.horizon or _NEVER
        self._truncate_at = self.max_episode_steps or _NEVER
        self._length = min(self._terminate_at, self._truncate_at)
        self._latest_period = 0  # no copy is past it, so most steps need not look for an end
        self._all_present = np.ones((len(FLOWS), self.num_envs), bool)
        self._batch: Batch | SeparateBatch | None = None
        self._ended: Bools | None = None  # the copies that wait for a reset, if any do
        self._flows: Floats = np.zeros((len(FLOWS), self.num_envs))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode in every copy, or in those where `options["reset_mask"]` is true.

        Args:
            seed: one seed for all copies, or a list with a seed or None for each.
            options: `reset_mask`, and `initial_stock` as for `PerishableEnv`.
        """
        options = dict(options or {})
        rows = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if rows.dtype != bool or rows.shape != (self.num_envs,):
            cause = f"reset_mask={rows!r:.80} is not a mask of the copies"
            raise PerishError(cause, f"give {self.num_envs} booleans")
        inventory = self._layout.starting_inventory(options)

        seeding = self._seeding(seed, rows)
        if isinstance(seeding, list):
            self._batch = self._restart_separately(rows, inventory, seeding)
        else:
            super().reset(seed=seeding)
            self._batch = self._restart_together(rows, inventory)

        if self._ended is not None:
            waiting = self._ended & ~rows
            self._ended = waiting if waiting.any() else None
        self._flows = np.where(rows, 0.0, self._flows)
        return self._batch.observe(), self._info(np.zeros_like(self._flows), rows)

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        """Place one order in each copy and play one period.

        Raises:
            PerishError: if an action is outside the space, or a copy needs a reset first.
        """
        batch = self._running_batch()
        if self._ended is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("an episode has ended", "call reset(options={'reset_mask': ...})")
        flows = self._flows = batch.step(self._layout.checked_orders(actions, self.num_envs))
        if self._ended is not None:  # in next-step mode this step only starts their new episodes
            batch.restart(self._ended, self._layout.initial_inventory)
            flows *= ~self._ended
        rewards = _ZERO - flows[COST]
        observations = batch.observe()
        self._latest_period += 1
        if self._latest_period < self._length:
            never = np.zeros((2, self.num_envs), bool)
            return observations, rewards, never[0], never[1], self._info(flows)

        self._latest_period = int(batch.period.max())
        terminated = batch.period == self._terminate_at
        truncated = batch.period == self._truncate_at
        ended = terminated | truncated
        self._ended = ended if ended.any() else None
        if self._ended is None or self.autoreset_mode is not AutoresetMode.SAME_STEP:
            return observations, rewards, terminated, truncated, self._info(flows)

        info = self._info(flows * ~ended) | {
            "final_obs": observations,
            "final_info": self._info(flows * ended, ended),
            "_final_obs": ended.copy(),
            "_final_info": ended.copy(),
        }
        batch.restart(ended, self._layout.initial_inventory)
        self._ended = None
        return batch.observe(), rewards, terminated, truncated, info

    def action_masks(self) -> Bools:
        """Which orders `max_position` would not cut, shape (num_envs, max_order + 1)."""
        return self._layout.action_masks(self._running_batch().inventory)

    def plain_observation(self) -> Observations:
        """The present observations as this env gives them, whatever wrappers make of them."""
        return self._running_batch().observe()

    def render(self) -> tuple[str | Array | None, ...] | None:  # type: ignore[override]
        """One frame for each copy, as `PerishableEnv.render` draws it."""
        if self.render_mode is None:
            return None
        return tuple(
            rendering.render(self.render_mode, self._layout, observation, flows)
            for observation, flows in zip(self.plain_observation(), self._flows.T)
        )

    def _seeding(self, seed: object, rows: Bools) -> int | list[int | None] | None:
        """A list if the copies are to have generators of their own, else the shared one's seed."""
        is_separate = isinstance(self._batch, SeparateBatch)
        if isinstance(seed, np.ndarray):
            seed = seed.tolist()
        if seed is None:
            return [None] * self.num_envs if is_separate else None
        if not isinstance(seed, list | tuple | range):
            first = whole_number("seed", seed, 0)
            if is_separate and not rows.all():  # the other copies must keep their generators
                return list(range(first, first + self.num_envs))
            return first
        if len(seed) != self.num_envs:
            cause = f"the list of seeds has {len(seed)} entries"
            raise PerishError(cause, f"give {self.num_envs}, one for each copy, or a single seed")
        seeds = [None if each is None else whole_number("seed", each, 0) for each in seed]
        if not is_separate and all(seeds[row] is None for row in np.flatnonzero(rows)):
            return None
        if isinstance(self._batch, Batch) and not rows.all():
            raise PerishError(
                "the copies share one generator, so some of them cannot be seeded apart",
                "give a list of seeds when all copies are reset",
            )
        return seeds

    def _restart_together(self, rows: Bools, inventory: Floats) -> Batch:
        if isinstance(self._batch, Batch) and not rows.all():
            self._batch.rng = self.np_random
            self._batch.restart(rows, inventory)
            return self._batch
        batch = self.new_batch(self.problem, self.num_envs, self.np_random)
        batch.inventory[:] = inventory
        return batch

    def _restart_separately(
        self, rows: Bools, inventory: Floats, seeds: list[int | None]
    ) -> SeparateBatch:
        batch = self._batch
        if not isinstance(batch, SeparateBatch):
            batch = SeparateBatch(self.problem, self.num_envs, self._length, self.np_random)
            rows = np.ones(self.num_envs, bool)
        batch.seed(rows, seeds)
        batch.restart(rows, inventory)
        return batch

    def _running_batch(self) -> Batch | SeparateBatch:
        if self._batch is None:
            raise ResetNeeded("no episode has begun", "call reset() first")
        return self._batch

    def _info(self, flows: Floats, present: Bools | None = None) -> dict[str, Any]:
        """Gymnasium's batched info: each key's array, and under `_key` the copies that have it."""
        masks = self._all_present.copy() if present is None else self._all_present & present
        info: dict[str, Any] = {}
        for flow, name, mask_name in _INFO_KEYS:
            info[name] = flows[flow]
            info[mask_name] = masks[flow]
        if self._cost_components:
            for name, costs in component_info(self.problem, info).items():
                info[name] = costs
                info[f"_{name}"] = masks[COST].copy()
        return info


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if isinstance(mode, AutoresetMode):
        return mode
    letters = str(mode).lower().replace("_", "").replace("-", "")
    for known in AutoresetMode:
        if letters == known.value.lower():
            return known
    raise unknown_name("autoreset_mode", mode, (known.name.lower() for known in AutoresetMode))
