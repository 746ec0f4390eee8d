"""A Gymnasium env of any model."""

import gc
from collections.abc import Callable, Iterable
from typing import Any, Generic, Literal, TypeVar

import gymnasium as gym
import numpy as np

from perish_env.arrays import Array, Bools, Observations
from perish_env.errors import PerishError, UnknownKeyword, unknown_name
from perish_env.model.buffer import BufferedEpisodes, EpisodeSource, Flows
from perish_env.model.flows import COST
from perish_env.model.interface import Model
from perish_env.validation import true_or_false

RenderMode = Literal["ansi", "rgb_array"]
RENDER_MODES = ("ansi", "rgb_array")
SomeModel = TypeVar("SomeModel", bound=Model)
Result = TypeVar("Result")


class ResetNeeded(PerishError, gym.error.ResetNeeded):
    """A step was asked for before `reset`, or after the episode's end."""


class ModelEnv(gym.Env[Observations, Any], Generic[SomeModel]):
    """Plays one episode of a problem at a time. A subclass turns its keywords into the problem."""

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 2}

    def __init__(
        self, problem: SomeModel, render_mode: RenderMode | None, cost_components: bool
    ) -> None:
        self.problem = problem
        self.render_mode = checked_render_mode(render_mode)
        self._cost_components = true_or_false("cost_components", cost_components)
        self._layout = problem.layout
        self.observation_names = self._layout.names
        self.observation_space = self._layout.observation_space()
        self.action_space = self._layout.action_space()
        self._inventory = self._layout.initial_inventory[None].copy()  # a batch of one row
        self._episodes: EpisodeSource | None = None
        self._no_flows = (0.0,) * problem.flow_count
        self._flows: Flows = self._no_flows
        self._periods_left = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode. `options={"initial_stock": [...]}` sets this one episode's stock."""
        inventory = self._layout.starting_inventory(options)
        super().reset(seed=seed)
        self._inventory[0] = inventory
        self._periods_left = self.problem.horizon or np.inf
        self._flows = self._no_flows
        observation = self._current_episodes().start_episode(self._inventory)
        return observation, self._info(self._flows)

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Place an order and play one period.

        Raises:
            PerishError: if the action is outside the space, or no episode is running. Nothing
                has changed then.
        """
        if self._episodes is None or not self._periods_left:
            raise ResetNeeded("the episode has ended or not begun", "call reset() before step()")
        observation, flows = self._episodes.play(self._inventory, self._order(action))
        self._flows = flows
        self._periods_left -= 1
        terminated = not self._periods_left
        return observation, 0.0 - float(flows[COST]), terminated, False, self._info(flows)

    def _order(self, action: Any) -> Any:
        """Check an action, and give it the form that the model's `BufferedEpisodes.play` takes."""
        raise NotImplementedError

    def _info(self, flows: Flows) -> dict[str, Any]:
        """The `info` of one period."""
        raise NotImplementedError

    def action_masks(self) -> Bools:
        """Which orders would not be cut, as MaskablePPO expects them."""
        return self._layout.action_masks(self._inventory)[0]

    def plain_observation(self) -> Observations:
        """The present observation as this env gives it, whatever wrappers make of it."""
        if self._episodes is None:
            raise ResetNeeded("no episode has begun", "call reset() first")
        return self._episodes.observe(self._inventory)

    def render(self) -> str | Array | None:  # type: ignore[override]
        """Show the stock by age, the signal, and the last period's order and demand."""
        observation = self.plain_observation()
        if self.render_mode is None:
            return None
        return self.problem.render(self.render_mode, observation, self._flows)

    def _current_episodes(self) -> EpisodeSource:
        """Noise that was sampled ahead is dropped once the env has been seeded again."""
        current = self._episodes
        if self.recorder is not None:
            current = self.recorder
        elif not isinstance(current, BufferedEpisodes) or current.rng is not self.np_random:
            current = self.problem.episodes(self.np_random)
        self._episodes = current
        return current

    # The rest is for `perish_baselines.evaluate`, and is not public.

    recorder: EpisodeSource | None = None
    """If it is set, it plays the episodes from the next reset on, and so sees the true costs."""

    def apply_to_outermost(self, function: Callable[[gym.Env[Any, Any]], Result]) -> Result | None:
        """Call `function` on the outermost wrapper around this env. Give None if it is hidden.

        A vector env can call a method in its subprocess workers, but cannot reach their wrappers.
        An env has no link to its wrappers either, so they are found through the garbage collector.
        That does not list what `gc.freeze` froze, so a frozen env's wrappers are unknown.
        """
        listed = gc.get_objects()
        if not any(each is self for each in listed):
            return None
        wrappers = [each for each in listed if issubclass(type(each), gym.Wrapper)]
        outermost: gym.Env[Any, Any] = self
        while around := [each for each in wrappers if vars(each).get("env") is outermost]:
            if len(around) > 1:
                raise PerishError("two wrappers share one env", "give each an env of its own")
            outermost = around[0]
        return function(outermost)


def checked_render_mode(mode: str | None) -> str | None:
    """Refuse a `render_mode` that the envs do not have."""
    if mode is not None and str(mode) not in RENDER_MODES:
        raise unknown_name("render_mode", mode, RENDER_MODES)
    return mode


def check_keywords(model: type[Model], names: Iterable[str]) -> None:
    """Refuse a keyword of an env that is no field of its problem, in words that TorchRL knows."""
    for name in names:
        if name not in model.model_fields:
            cause = f"unknown keyword {name!r}: the env got an unexpected keyword argument {name!r}"
            raise UnknownKeyword(cause, unknown_name("keyword", name, model.model_fields).fix)
