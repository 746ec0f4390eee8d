"""A Gymnasium env of any model."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, Literal, TypeVar

import gymnasium as gym
import numpy as np

from perish_env.errors import PerishError, UnknownKeyword, unknown_name
from perish_env.model.arrays import Array, Bools, Observations
from perish_env.model.buffer import BufferedEpisodes, Flows
from perish_env.model.flows import COST
from perish_env.model.interface import Model
from perish_env.model.state import EnvState
from perish_env.model.validation import true_or_false, whole_number
from perish_env.model.watching import Watched

RenderMode = Literal["ansi", "rgb_array"]
RENDER_MODES = ("ansi", "rgb_array")
SomeModel = TypeVar("SomeModel", bound=Model)

_IMAGINED = 1  # the stream of a seed that `set_state` takes, so that it never repeats `reset`'s


class ResetNeeded(PerishError, gym.error.ResetNeeded):
    """A step was asked for before `reset`, or after the episode's end."""


class ModelEnv(Watched, gym.Env[Observations, Any], Generic[SomeModel]):
    """Plays one episode of a problem at a time. A subclass turns its keywords into the problem.

    Attributes:
        noise_buffer: not public. It holds the noise, and plays each period.
    """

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
        self.noise_buffer: BufferedEpisodes = problem.episodes(np.random.default_rng())
        self._has_begun = False
        self._no_flows = (0.0,) * problem.flow_count
        self._flows: Flows = self._no_flows
        self._periods_left = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode. `options={"initial_stock": [...]}` sets this one episode's stock."""
        inventory = self._layout.starting_inventory(options)
        for watcher in self.watchers:
            seed = watcher.before_reset(seed)
        super().reset(seed=seed)
        self._inventory[0] = inventory
        self._periods_left = self.problem.horizon or np.inf
        self._flows = self._no_flows
        self._has_begun = True
        if self.noise_buffer.rng is not self.np_random:
            self.noise_buffer.draw_from(self.np_random)
        observation = self.noise_buffer.start_episode(self._inventory)
        for watcher in self.watchers:
            watcher.after_reset(self, None)
        return observation, self._info(self._flows)

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Place an order and play one period.

        Raises:
            PerishError: if the action is outside the space, or no episode is running. Nothing
                has changed then.
        """
        if not self._periods_left:
            raise ResetNeeded("the episode has ended or not begun", "call reset() before step()")
        order = self._order(action)
        if self.watchers:
            for watcher in self.watchers:
                order = watcher.before_period(self, order)
            observation, flows = self.noise_buffer.play(self._inventory, order)
            for watcher in self.watchers:
                watcher.after_period(flows)
        else:  # the usual case, which is spared two empty loops
            observation, flows = self.noise_buffer.play(self._inventory, order)
        self._flows = flows
        self._periods_left -= 1
        terminated = not self._periods_left
        return observation, 0.0 - float(flows[COST]), terminated, False, self._info(flows)

    @property
    def np_random(self) -> np.random.Generator:
        """The env's generator. Setting another one drops the demand that was sampled ahead."""
        return super().np_random

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        if rng is not self.noise_buffer.rng:
            self.noise_buffer.draw_from(rng)
        gym.Env.np_random.fset(self, rng)  # type: ignore[attr-defined]

    def get_state(self) -> EnvState:
        """The present, for `set_state`. It is immutable and picklable, and holds no future demand.

        It includes what the observation hides, and the problem that a family drew. Wrappers keep
        their own state, such as a time limit's count.
        """
        self._check_begun()
        period, signal = self.noise_buffer.present()
        return EnvState.of(self._layout, self._inventory[0], signal, period, self._flows)

    def set_state(self, state: EnvState, *, seed: int | None = None) -> Observations:
        """Go to a present that this or another env's `get_state` gave. Return its observation.

        The env need not have been reset. Replayed demand goes on from its place in the record,
        whatever the seed.

        Args:
            state: from an env with the same entries, horizon and cycle.
            seed: decides the future. Without one, the env goes on drawing from its generator.

        Raises:
            PerishError: if the state does not fit this env. Nothing has changed then.
        """
        if not isinstance(state, EnvState):
            raise PerishError(
                f"state={state!r:.80} is not a state", "give what get_state() returned"
            )
        state.check_fits(self.problem)
        if seed is not None:
            entropy = np.random.SeedSequence(whole_number("seed", seed, 0), spawn_key=[_IMAGINED])
            self.np_random = np.random.default_rng(entropy)
        self.noise_buffer.draw_from(self.np_random)
        self.noise_buffer.move_to(state.period, np.array(state.signal))
        self._inventory[0] = state.inventory
        self._periods_left = (self.problem.horizon or np.inf) - state.period
        self._flows = state.last_flows
        self._has_begun = True
        for watcher in self.watchers:
            watcher.after_set_state()
        return self.plain_observation()

    def pass_itself_to(self, function: Callable[[Any], Any]) -> Any:
        """Not public: it lets a vector env's `call` run a function in a subprocess worker."""
        return function(self)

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
        self._check_begun()
        return self.noise_buffer.observe(self._inventory)

    def render(self) -> str | Array | None:  # type: ignore[override]
        """Show the stock by age, the signal, and the last period's order and demand."""
        observation = self.plain_observation()
        if self.render_mode is None:
            return None
        return self.problem.render(self.render_mode, observation, self._flows)

    def _check_begun(self) -> None:
        if not self._has_begun:
            raise ResetNeeded("no episode has begun", "call reset() first")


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
