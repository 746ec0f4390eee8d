"""Stable-Baselines3's `VecEnv` over any of our native vector envs."""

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

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the next `reset`.

        SB3's list, `seed` and the numbers after it, is returned. Only the first is used: it seeds
        the one generator from which every copy draws episodes of its own.
        """
        return super().seed(None if seed is None else whole_number("seed", seed, 0))

    def set_options(self, options: list[Options] | Options | None = None) -> None:
        """Give the next `reset` an `initial_stock`: one dict for all copies, or a list of them."""
        if options is None or isinstance(options, dict):
            self._layout.starting_inventory(options)
        elif len(options) == self.num_envs:
            for each in options:
                self._layout.starting_inventory(each)
        else:
            cause = f"the list of options has {len(options)} entries"
            raise PerishError(cause, f"give {self.num_envs}, one for each copy, or a single dict")
        super().set_options(options)

    def reset(self) -> Observations:
        """Start an episode in every copy, and use up the seed and the options that were set."""
        seed = self._seeds[0]
        observations, info = self.native.reset(seed=seed, options=self._options[0])
        for options in self._other_options():
            observations, _ = self.native.reset(options=options)
        if self._shaped_cost is not None and seed is not None:
            self._shaped_cost.rng = np.random.default_rng([seed, 1])
        self._reset_seeds()
        self._reset_options()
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
        if self._cost_components or any_ended:
            infos = self._filled_infos(info, observations, terminated, ended)
        else:
            infos = [{} for _ in range(self.num_envs)]
        if any_ended:
            observations, info = self.native.reset(options={"reset_mask": ended})
            self._begin_episodes(ended, info)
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
        if not any(self._options):
            return []
        inventories = np.array([self._layout.starting_inventory(each) for each in self._options])
        waiting = (inventories != inventories[0]).any(axis=1)
        resets = []
        while waiting.any():
            row = int(waiting.argmax())
            alike = (inventories == inventories[row]).all(axis=1)
            resets.append({**(self._options[row] or {}), "reset_mask": alike})
            waiting &= ~alike
        return resets

    def _begin_episodes(self, begun: Bools, info: BatchedInfo) -> None:
        self._returns[begun] = 0
        self._elapsed[begun] = 0
        keys = [key for key in info if not key.startswith("_")]
        zeros = dict.fromkeys(keys, 0.0)  # nothing has flowed yet
        by_product = [key for key in keys if info[key].ndim > 1]
        for row in np.flatnonzero(begun).tolist():
            self.reset_infos[row] = zeros.copy()
            for key in by_product:
                self.reset_infos[row][key] = info[key][row].copy()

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
        returns = self._returns.tolist()
        lengths = self._elapsed.tolist()
        for row in np.flatnonzero(ended).tolist():
            infos[row]["terminal_observation"] = observations[row]
            infos[row]["episode"] = {"r": returns[row], "l": lengths[row]}
        return infos
