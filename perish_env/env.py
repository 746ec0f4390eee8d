"""The Gymnasium env."""

import gc
from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeVar

import gymnasium as gym
import numpy as np
from typing_extensions import Unpack

from perish_env import rendering
from perish_env.arrays import Array, Bools, Observations
from perish_env.buffer import BufferedEpisodes, EpisodeSource, Flows
from perish_env.costs import component_info
from perish_env.errors import PerishError, UnknownKeyword, unknown_name
from perish_env.problem import Problem, ProblemFields
from perish_env.scenarios import Scenario, load_problem
from perish_env.transition import FLOWS
from perish_env.validation import true_or_false

__all__ = ["PerishableEnv"]

Result = TypeVar("Result")
_NO_FLOWS: Flows = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class ResetNeeded(PerishError, gym.error.ResetNeeded):
    """A step was asked for before `reset`, or after the episode's end."""


class PerishableEnv(gym.Env[Observations, Any]):
    """Order a product that spoils, one period at a time: `gym.make("Perishable-v0")`.

    A unit can be used for K periods from its arrival, where K is the `lifetime`. In each period:

    1. The agent sees the inventory and the demand's signal, and orders.
    2. The delivery due today arrives. That is today's order, unless there is a lead time.
    3. Demand is served, oldest units first by default. What cannot be served is lost by default.
    4. Holding is charged on all that is left, including the units that are about to expire.
    5. The units of age K-1 outdate, and the rest age by one period.

    Demand depends on the seed alone, and never on the actions.

    ## Action space

    The action is the order: `Discrete(max_order + 1)`, or `Box(0, max_order, (1,))` if the problem
    is `continuous`. An order that would pass `max_position` is cut, and `action_masks()` marks the
    orders that would not be.

    ## Observation space

    The observation is a flat float32 `Box`, whose entries `observation_names` names. With the
    default keywords they are:

    | Index | Name           | Meaning                                   | Min | Max |
    |-------|----------------|-------------------------------------------|-----|-----|
    | 0     | `stock_age_1`  | units that arrived one period ago         | 0   | 15  |
    | 1     | `stock_age_2`  | units that expire at the end of this one  | 0   | 15  |
    | 2     | `forecast_0`   | surgeries booked for today                | 0   | 25  |
    | 3     | `forecast_1`   | surgeries booked for tomorrow             | 0   | 25  |
    | 4     | `forecast_2`   | surgeries booked for the day after        | 0   | 25  |
    | 5     | `cycle_day`    | the day of the week; 0 is Monday          | 0   | 6   |
    | 6     | `horizon_left` | the share of the episode that is left     | 0   | 1   |

    In general, with L for the `lead_time`, they come in this order:

    | Entries | Names              | Meaning                                                    |
    |---------|--------------------|------------------------------------------------------------|
    | K-1     | `stock_age_1`, ... | units on the shelf, youngest first                         |
    | L       | `on_order_0`, ...  | units due today, tomorrow and so on                        |
    | 0 or 1  | `backlog`          | units owed, if `backlog=True`                              |
    | any     | by kind of demand  | the signal, which is all that is known of future demand    |
    | 1       | `cycle_day`        | the place in the demand's cycle, from 0                    |
    | 1       | `horizon_left`     | the share of the horizon left; 1 in a continuing task      |

    ## Reward

    The reward is minus the period's cost, undiscounted:

        cost = order_cost * ordered + fixed_order_cost * (ordered > 0)
               + shortage_cost * shortage + holding_cost * held + outdating_cost * outdated

    The last period of a finite horizon also credits `discount * order_cost` for each unit that is
    left or on order, and charges it for each unit that is owed.

    ## Start and end

    An episode starts from `initial_stock`, which is empty by default. It terminates after
    `horizon` periods. A continuing task, with `horizon=None`, never does: give `gym.make` a
    `max_episode_steps` to truncate it.

    ## Info

    `info` holds the period's `ordered`, `demand`, `shortage`, `outdated`, `held` and `cost`, as
    floats. They are zero after a reset.

    Args:
        scenario: a built-in name, the path of a TOML or JSON file, or a `Problem`.
        render_mode: "ansi" for text, or "rgb_array" for a picture.
        cost_components: add `ordering_cost`, `shortage_cost`, `holding_cost` and `outdating_cost`
            to `info`. They sum to `cost`.
        **fields: keywords of `Problem`, which override the scenario's. With their defaults, they
            are `lifetime` (3), `horizon` (28), `order_cost` (0), `shortage_cost` (1000),
            `holding_cost` (0), `outdating_cost` (500), `discount` (1), `initial_stock` (empty),
            `continuous` (False), `backlog` (False), `lead_time` (0), `issuing` ("fifo"),
            `fixed_order_cost` (0), `max_position` (None), `shelf_life` (None), `demand` (the
            paper's surgeries), `forecast_horizon` (3) and `max_order` (15).

    Attributes:
        problem: the immutable `Problem`.
        observation_names: the name of each entry of the observation.

    Raises:
        PerishError: if a keyword is unknown or its value is not allowed.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("perish_env:Perishable-v0", demand={"kind": "pmf", "pmf": [0, 0, 1]})
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(1)  # demand is always 2
        >>> reward, info["shortage"]
        (-1000.0, 1.0)
    """

    metadata = {"render_modes": list(rendering.MODES), "render_fps": 2}

    def __init__(
        self,
        scenario: Scenario = "platelets",
        render_mode: Literal["ansi", "rgb_array"] | None = None,
        *,
        cost_components: bool = False,
        **fields: Unpack[ProblemFields],
    ) -> None:
        check_keywords(scenario, fields)
        self.problem = load_problem(scenario, **fields)
        self.render_mode = rendering.checked_mode(render_mode)
        self._cost_components = true_or_false("cost_components", cost_components)
        self._layout = self.problem.layout
        self.observation_names = self._layout.names
        self.observation_space = self._layout.observation_space()
        self.action_space = self._layout.action_space()
        self._inventory = self._layout.initial_inventory[None].copy()  # a batch of one row
        self._episodes: EpisodeSource | None = None
        self._flows = _NO_FLOWS
        self._periods_left = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, float]]:
        """Start an episode. `options={"initial_stock": [...]}` sets this one episode's stock."""
        inventory = self._layout.starting_inventory(options)
        super().reset(seed=seed)
        self._inventory[0] = inventory
        self._periods_left = self.problem.horizon or np.inf
        self._flows = _NO_FLOWS
        observation = self._current_episodes().start_episode(self._inventory)
        info = dict.fromkeys(FLOWS, 0.0)
        if self._cost_components:
            info |= component_info(self.problem, info)
        return observation, info

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, float]]:
        """Place an order and play one period.

        Raises:
            PerishError: if the action is outside the space, or no episode is running. Nothing
                has changed then.
        """
        if self._episodes is None or not self._periods_left:
            raise ResetNeeded("the episode has ended or not begun", "call reset() before step()")
        if type(action) in (int, np.int64) and 0 <= action <= self._layout.max_order:
            order = float(action)  # the usual case, which needs no numpy call
        else:
            actions = [action] if np.ndim(action) == 0 else action
            order = self._layout.checked_orders(actions, 1).item()
        observation, self._flows = self._episodes.play(self._inventory, order)
        self._periods_left -= 1
        ordered, demand, shortage, outdated, held, cost = self._flows
        info = {
            "ordered": ordered,
            "demand": demand,
            "shortage": shortage,
            "outdated": outdated,
            "held": held,
            "cost": cost,
        }
        if self._cost_components:
            info |= component_info(self.problem, info)
        terminated = not self._periods_left
        return observation, 0.0 - cost, terminated, False, info

    def action_masks(self) -> Bools:
        """Which orders `max_position` would not cut, shape (max_order + 1,), for MaskablePPO."""
        return self._layout.action_masks(self._inventory)[0]

    def plain_observation(self) -> Observations:
        """The present observation as this env gives it, whatever wrappers make of it."""
        if self._episodes is None:
            raise ResetNeeded("no episode has begun", "call reset() first")
        return self._episodes.observe(self._inventory)

    def render(self) -> str | Array | None:  # type: ignore[override]
        """Show the stock by age, the signal, and the last period's order and demand."""
        observation = self.plain_observation()
        return rendering.render(self.render_mode, self._layout, observation, self._flows)

    def _current_episodes(self) -> EpisodeSource:
        """Noise that was sampled ahead is dropped once the env has been seeded again."""
        current = self._episodes
        if self.recorder is not None:
            current = self.recorder
        elif not isinstance(current, BufferedEpisodes) or current.rng is not self.np_random:
            current = BufferedEpisodes(self.problem, self.np_random)
        self._episodes = current
        return current

    # The rest is for `perish_baselines.evaluate`, and is not public.

    recorder: EpisodeSource | None = None
    """If it is set, it plays the episodes from the next reset on, and so sees the true costs."""

    def apply_to_outermost(self, function: Callable[[gym.Env[Any, Any]], Result]) -> Result:
        """Call `function` on the outermost wrapper around this env.

        A vector env can call a method in its subprocess workers, but cannot reach their wrappers.
        An env has no link to its wrappers either, so they are found through the garbage collector.
        """
        wrappers = [each for each in gc.get_objects() if issubclass(type(each), gym.Wrapper)]
        outermost: gym.Env[Any, Any] = self
        while around := [each for each in wrappers if vars(each).get("env") is outermost]:
            if len(around) > 1:
                raise PerishError("two wrappers share one env", "give each an env of its own")
            outermost = around[0]
        return function(outermost)


def check_keywords(scenario: Scenario, names: Iterable[str]) -> None:
    """Refuse a keyword of an env that is no field of its problem, in words that TorchRL knows."""
    known = (type(scenario) if isinstance(scenario, Problem) else Problem).model_fields
    for name in names:
        if name not in known:
            cause = f"unknown keyword {name!r}: the env got an unexpected keyword argument {name!r}"
            raise UnknownKeyword(cause, unknown_name("keyword", name, known).fix)
