"""A native vector env of any model."""

from collections.abc import Sequence
from typing import Any, Generic

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from perish_env.errors import PerishError, unknown_name
from perish_env.model.arrays import Array, ArrayLike, Bools, Floats, Observations
from perish_env.model.batch import Batch, SeparateBatch
from perish_env.model.env import ModelEnv, RenderMode, ResetNeeded, SomeModel, checked_render_mode
from perish_env.model.flows import COST
from perish_env.model.validation import true_or_false, whole_number
from perish_env.model.watching import Watched

_NEVER = np.iinfo(np.int64).max
_ZERO = np.zeros(())  # subtracting from it gives no -0.0, and is quicker than from a Python float


class ModelVectorEnv(Watched, VectorEnv, Generic[SomeModel]):  # type: ignore[type-arg]
    """Many copies of a `ModelEnv`, stepped by one kernel call. See `PerishableVectorEnv`.

    Attributes:
        batch_in_play: not public. It holds the copies' states, and plays each period.
    """

    metadata = {**ModelEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        problem: SomeModel,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: RenderMode | None = None,
        cost_components: bool = False,
    ) -> None:
        self.problem = problem
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.render_mode = checked_render_mode(render_mode)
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
        self.batch_in_play: Batch | SeparateBatch | None = None
        self._ended: Bools | None = None  # the copies that wait for a reset, if any do
        self._flows: Floats = np.zeros((problem.flow_count, self.num_envs))
        self._mask_names = [f"_{name}" for name in problem.info(self._flows, cost_components)]
        self._all_present = np.ones((len(self._mask_names), self.num_envs), bool)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode in every copy, or in those where `options["reset_mask"]` is true.

        Args:
            seed: one seed for all copies, or a list with a seed or None for each.
            options: `reset_mask`, and `initial_stock` as for the single env.
        """
        options = dict(options or {})
        rows = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if rows.dtype != bool or rows.shape != (self.num_envs,):
            cause = f"reset_mask={rows!r:.80} is not a mask of the copies"
            raise PerishError(cause, f"give {self.num_envs} booleans")
        inventory = self._layout.starting_inventory(options)

        seeding = self._seeding(seed, rows)
        if isinstance(seeding, list):
            self.batch_in_play = self._restart_separately(rows, inventory, seeding)
        else:
            super().reset(seed=seeding)
            self.batch_in_play = self._restart_together(rows, inventory)

        if self._ended is not None:
            waiting = self._ended & ~rows
            self._ended = waiting if waiting.any() else None
        self._flows = np.where(rows, 0.0, self._flows)
        self._tell_of_reset(rows)
        return self.batch_in_play.observe(), self._info(np.zeros_like(self._flows), rows)

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        """Place one order in each copy and play one period.

        Raises:
            PerishError: if an action is outside the space, or a copy needs a reset first.
        """
        batch = self._running_batch()
        if self._ended is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("an episode has ended", "call reset(options={'reset_mask': ...})")
        orders = self._layout.checked_orders(actions, self.num_envs)
        for watcher in self.watchers:
            orders = watcher.before_period(self, orders)
        flows = self._flows = batch.step(orders)
        for watcher in self.watchers:
            watcher.after_period(flows)
        if self._ended is not None:  # in next-step mode this step only starts their new episodes
            batch.restart(self._ended, self._layout.initial_inventory)
            self._tell_of_reset(self._ended)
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
        self._tell_of_reset(ended)
        self._ended = None
        return batch.observe(), rewards, terminated, truncated, info

    @property
    def np_random(self) -> np.random.Generator:
        """The env's generator. Setting another one gives the running episodes another future."""
        return super().np_random

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        if self.batch_in_play is not None:
            self.batch_in_play.draw_from(rng)
        VectorEnv.np_random.fset(self, rng)  # type: ignore[attr-defined]

    @property
    def awaiting_reset(self) -> Bools | None:
        """Not public: the copies whose episodes have ended, or None if there are none."""
        return self._ended

    def action_masks(self) -> Bools:
        """Which orders would not be cut, with a row for each copy."""
        return self._layout.action_masks(self._running_batch().inventory)

    def plain_observation(self) -> Observations:
        """The present observations as this env gives them, whatever wrappers make of them."""
        return self._running_batch().observe()

    def render(self) -> tuple[str | Array | None, ...] | None:  # type: ignore[override]
        """One frame for each copy, as the single env draws it."""
        if self.render_mode is None:
            return None
        return tuple(
            self.problem.render(self.render_mode, observation, flows)
            for observation, flows in zip(self.plain_observation(), self._flows.T)
        )

    def _seeding(self, seed: object, rows: Bools) -> int | list[int | None] | None:
        """A list if the copies are to have generators of their own, else the shared one's seed."""
        is_separate = isinstance(self.batch_in_play, SeparateBatch)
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
        if isinstance(self.batch_in_play, Batch) and not rows.all():
            raise PerishError(
                "the copies share one generator, so some of them cannot be seeded apart",
                "give a list of seeds when all copies are reset",
            )
        return seeds

    def _restart_together(self, rows: Bools, inventory: Floats) -> Batch:
        if isinstance(self.batch_in_play, Batch):
            self.batch_in_play.rng = self.np_random
            self.batch_in_play.restart(rows, inventory)
            return self.batch_in_play
        batch = Batch(self.problem, self.num_envs, self.np_random)
        batch.inventory[:] = inventory
        return batch

    def _restart_separately(
        self, rows: Bools, inventory: Floats, seeds: list[int | None]
    ) -> SeparateBatch:
        batch = self.batch_in_play
        if not isinstance(batch, SeparateBatch):
            batch = SeparateBatch(self.problem, self.num_envs, self._length, self.np_random)
            rows = np.ones(self.num_envs, bool)
        batch.seed(rows, seeds)
        batch.restart(rows, inventory)
        return batch

    def _tell_of_reset(self, rows: Bools) -> None:
        for watcher in self.watchers:
            watcher.after_reset(self, rows)

    def _running_batch(self) -> Batch | SeparateBatch:
        if self.batch_in_play is None:
            raise ResetNeeded("no episode has begun", "call reset() first")
        return self.batch_in_play

    def _info(self, flows: Floats, present: Bools | None = None) -> dict[str, Any]:
        """Gymnasium's batched info: each key's array, and under `_key` the copies that have it."""
        masks = self._all_present.copy() if present is None else self._all_present & present
        info: dict[str, Any] = self.problem.info(flows, self._cost_components)
        for number, name in enumerate(self._mask_names):
            info[name] = masks[number]
        return info


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if isinstance(mode, AutoresetMode):
        return mode
    letters = str(mode).lower().replace("_", "").replace("-", "")
    for known in AutoresetMode:
        if letters == known.value.lower():
            return known
    raise unknown_name("autoreset_mode", mode, (known.name.lower() for known in AutoresetMode))
