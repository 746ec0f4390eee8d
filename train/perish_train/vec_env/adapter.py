"""Stable-Baselines3's `VecEnv` over any of our native vector envs."""

import copy
import gc
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from perish_baselines.core import problem_of
from perish_env.errors import PerishError, unknown_name
from perish_env.model import ModelVectorEnv
from perish_env.model.arrays import Array, Bools, Floats, Observations
from perish_env.model.validation import whole_number
from perish_env.single.transition import FLOWS
from perish_env.wrappers import orders_from_symmetric, symmetric_space
from perish_train.shaping.correction import Correction
from perish_train.shaping.rewards import SHAPED_COSTS
from perish_train.vec_env.copies import Copies

Info = dict[str, Any]  # of one copy
BatchedInfo = dict[str, Array]  # of `native`: each key's values, and under `_key` their mask
Options = dict[str, Any]


class Adapter(Copies):
    """Steps `native`, whose autoreset is disabled. `PerishableVecEnv` describes the options."""

    def __init__(
        self,
        native: ModelVectorEnv[Any],
        *,
        reward: Literal["cost", "expected", "marginal"] = "cost",
        reward_scale: float = 1.0,
        symmetric: bool = False,
        correction: int = 0,
        cost_components: bool = False,
    ) -> None:
        if reward != "cost" and reward not in SHAPED_COSTS:
            raise unknown_name("reward", reward, ["cost", *SHAPED_COSTS])
        if symmetric and correction:
            cause = "a correction is a whole number, so it cannot be symmetric"
            raise PerishError(cause, "drop one of the two")
        self.problem = native.problem
        self._layout = native.problem.layout
        self._shaped_cost = None
        if reward != "cost":
            self._shaped_cost = SHAPED_COSTS[reward](problem_of(self.problem, f"reward={reward!r}"))
        self._reward_scale = reward_scale
        self._symmetric = symmetric
        self._cost_components = cost_components

        self.order: Correction | None = None
        action_space = native.single_action_space
        if correction:
            one_product = problem_of(self.problem, "a correction to TB")
            self.order = Correction(one_product, whole_number("correction", correction, 0))
            action_space = self.order.space
        elif symmetric:
            action_space = symmetric_space(self._layout)
        super().__init__(native, action_space)
        self._returns = np.zeros(self.num_envs)  # of each copy's episode so far, in true costs
        self._elapsed = np.zeros(self.num_envs, np.int64)
        self._empty_infos: list[Info] = [{}] * self.num_envs  # to copy, which is the quickest way
        self._next_seed: int | None = None
        self._next_options: list[Options] = [{}] * self.num_envs

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the next `reset`.

        SB3's list, `seed` and the numbers after it, is returned. Only the first is used: it seeds
        the one generator from which every copy draws episodes of its own.
        """
        seeds = super().seed(None if seed is None else whole_number("seed", seed, 0))
        self._next_seed = seeds[0]
        return seeds

    def set_options(self, options: list[Options] | Options | None = None) -> None:
        """Give the next `reset` an `initial_stock`: one dict for all copies, or a list of them."""
        is_for_all = options is None or isinstance(options, dict)
        given: Any = [options or {}] if is_for_all else options
        if not is_for_all and len(given) != self.num_envs:
            cause = f"the list of options has {len(given)} entries"
            raise PerishError(cause, f"give {self.num_envs}, one for each copy, or a single dict")
        for each in given:
            self._layout.starting_inventory(each)
        self._next_options = copy.deepcopy(given) * (self.num_envs if is_for_all else 1)

    def reset(self) -> Observations:
        """Start an episode in every copy, and use up the seed and the options that were set."""
        seed = self._next_seed
        observations, info = self.native.reset(seed=seed, options=self._next_options[0])
        for options in self._other_options():
            observations, _ = self.native.reset(options=options)
        if self._shaped_cost is not None and seed is not None:
            self._shaped_cost.rng = np.random.default_rng([seed, 1])
        self._next_seed = None
        self.set_options(None)
        self._begin_episodes(np.ones(self.num_envs, bool), info)
        return observations

    def inner_actions(self, observations: Observations, actions: Array) -> Floats:
        """The n orders that `native` is given for n plain observations and n actions.

        It changes nothing, and lets `evaluate` stay exact.
        """
        if self.order is not None:
            return self.order.checked_orders(observations, actions)
        if self._symmetric:
            actions = orders_from_symmetric(self._layout, actions)
        return self._layout.checked_orders(actions, len(observations))

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Observations, Floats, Bools, list[Info]]:
        """Play one period, and start a new episode in each copy whose episode has ended."""
        state = None
        if self._shaped_cost is not None:
            state = self._layout.state_of(self.native.plain_observation())
        observations, rewards, terminated, truncated, info = self.native.step(self._orders())
        self._returns += rewards
        if self._shaped_cost is not None and state is not None:
            flows = np.stack([info[name] for name in FLOWS])
            rewards = -self._shaped_cost(state, flows, self._elapsed)
        self._elapsed += 1

        ended = terminated | truncated
        any_ended = ended.any()
        # Thousands of new dicts would start the garbage collector many times, for nothing.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            if self._cost_components or any_ended:
                infos = self._filled_infos(info, observations, terminated, ended)
            else:
                infos = list(map(dict.copy, self._empty_infos))
            if any_ended:
                observations, info = self.native.reset(options={"reset_mask": ended})
                self._begin_episodes(ended, info)
        finally:
            if was_collecting:
                gc.enable()
        return observations, (self._reward_scale * rewards).astype(np.float32), ended, infos

    def _orders(self) -> Array:
        """`inner_actions` of the pending actions, less the checks that `native` makes itself."""
        if self.order is not None:
            return self.order.checked_orders(self.native.plain_observation(), self._actions)
        if self._symmetric:
            return orders_from_symmetric(self._layout, self._actions)
        return self._actions

    def _action_masks(self) -> Bools:
        if self.order is None:
            return self.native.action_masks()
        return np.ones((self.num_envs, 2 * self.order.radius + 1), bool)

    def _other_options(self) -> list[Options]:
        """A masked reset for each starting inventory that differs from the first copy's."""
        if not any(self._next_options):
            return []
        inventories = np.array(
            [self._layout.starting_inventory(each) for each in self._next_options]
        )
        waiting = (inventories != inventories[0]).any(axis=1)
        resets = []
        while waiting.any():
            row = int(waiting.argmax())
            alike = (inventories == inventories[row]).all(axis=1)
            resets.append({**(self._next_options[row] or {}), "reset_mask": alike})
            waiting &= ~alike
        return resets

    def _begin_episodes(self, begun: Bools, info: BatchedInfo) -> None:
        self._returns[begun] = 0
        self._elapsed[begun] = 0
        keys = [key for key in info if not key.startswith("_")]
        zeros = dict.fromkeys(keys, 0.0)  # nothing has flowed yet
        by_product = [key for key in keys if info[key].ndim > 1]
        rows = np.flatnonzero(begun).tolist()
        reset_infos = self.reset_infos
        for row in rows:
            reset_infos[row] = zeros.copy()
        for key in by_product:
            for row, values in zip(rows, info[key][rows]):
                reset_infos[row][key] = values

    def _filled_infos(
        self, info: BatchedInfo, observations: Observations, terminated: Bools, ended: Bools
    ) -> list[Info]:
        """Each copy's info, in a step in which episodes ended or components were asked for."""
        columns = [info[name].tolist() for name in FLOWS]
        timed_out = (ended & ~terminated).tolist()
        infos: list[Info] = [
            {  # written out, because `dict(zip(...))` takes twice as long
                "ordered": ordered,
                "demand": demand,
                "shortage": shortage,
                "outdated": outdated,
                "held": held,
                "cost": cost,
                "TimeLimit.truncated": truncated,
            }
            for ordered, demand, shortage, outdated, held, cost, truncated in zip(
                *columns, timed_out
            )
        ]
        for key, values in info.items():
            if key not in FLOWS and not key.startswith("_"):  # a component, or a product's flows
                for each, value in zip(
                    infos, values.copy() if values.ndim > 1 else values.tolist()
                ):
                    each[key] = value
        rows = np.flatnonzero(ended)
        totals = zip(self._returns[rows].tolist(), self._elapsed[rows].tolist())
        for row, last, (total, length) in zip(rows.tolist(), observations[rows], totals):
            each = infos[row]
            each["terminal_observation"] = last
            each["episode"] = {"r": total, "l": length}
        return infos
