"""The Gymnasium env."""

from typing import Any

import gymnasium as gym
import numpy as np

from perish_env import rendering
from perish_env.compiled import Array
from perish_env.scenarios import Scenario, load_problem
from perish_env.tape import Tape
from perish_env.transition import FLOWS


class ResetNeeded(gym.error.ResetNeeded, ValueError):
    """A step was asked for before `reset`, or after the episode's end."""


class PerishableEnv(gym.Env[Array, Any]):
    """Order a product that spoils, one period at a time.

    Action:
        The order: `Discrete(max_order + 1)`, or `Box(0, max_order, (1,))` if `continuous`.
        An action outside the space raises `ValueError` and changes nothing.

    Observation:
        A flat float32 `Box`, named by `observation_names`: stock by age, youngest first; units on
        order; the backlog; the demand's signal; the day of the cycle; the share of time left.

    Reward:
        Minus the period's cost, undiscounted. The last period of a finite horizon also credits
        `discount * order_cost` for each unit left.

    Start and end:
        An episode starts from `initial_stock`, which `reset(options=...)` can override. It
        terminates after `horizon` periods. A continuing task never does: give `max_episode_steps`.

    Info:
        `ordered`, `demand`, `shortage`, `outdated`, `held` and `cost`, as floats; zeros at reset.

    Args:
        scenario: a built-in name, a TOML or JSON file, or a `Problem`.
        render_mode: "ansi" or "rgb_array".
        **fields: fields of `Problem`, which override the scenario's.
    """

    metadata = {"render_modes": list(rendering.MODES), "render_fps": 2}

    def __init__(
        self, scenario: Scenario = "platelets", render_mode: str | None = None, **fields: Any
    ) -> None:
        self.problem = load_problem(scenario, **fields)
        self.render_mode = rendering.checked(render_mode)
        self._layout = layout = self.problem.layout
        self.observation_names = layout.names
        self.observation_space = layout.observation_space()
        self.action_space = layout.action_space()
        self._state = layout.initial[None].copy()
        self._tape: Tape | None = None
        self._flows: tuple[float, ...] = (0.0,) * len(FLOWS)
        self._left = 0.0  # periods

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, float]]:
        state = self._layout.first_state(options)
        super().reset(seed=seed)
        if self._tape is None or self._tape.rng is not self.np_random:
            self._tape = Tape(self.problem, self.np_random)
        self._state[0] = state
        self._left = self.problem.horizon or np.inf
        self._flows = (0.0,) * len(FLOWS)
        return self._tape.start_episode(self._state), dict.fromkeys(FLOWS, 0.0)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, float]]:
        if self._tape is None or not self._left:
            raise ResetNeeded("the episode has ended or not begun; call reset() before step()")
        if type(action) in (int, np.int64) and 0 <= action <= self._layout.max_order:
            order = float(action)
        else:
            order = self._layout.orders([action] if np.ndim(action) == 0 else action, 1).item()
        observation, self._flows = self._tape.play(self._state, order)
        self._left -= 1
        ordered, demand, shortage, outdated, held, cost = self._flows
        info = {
            "ordered": ordered,
            "demand": demand,
            "shortage": shortage,
            "outdated": outdated,
            "held": held,
            "cost": cost,
        }
        return observation, 0.0 - cost, not self._left, False, info

    def action_masks(self) -> Array:
        """Which orders `max_position` would not cut, as MaskablePPO asks."""
        return self._layout.action_masks(self._state)[0]

    def render(self) -> Any:
        if self._tape is None:
            raise ResetNeeded("there is nothing to draw yet; call reset() before render()")
        observation = self._tape.observe(self._state)
        return rendering.render(self.render_mode, self._layout, observation, self._flows)
