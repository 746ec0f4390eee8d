"""The Gymnasium env of one product."""

from typing import Any

import numpy as np
from typing_extensions import Unpack

from perish_env.model import Flows, ModelEnv
from perish_env.model.env import RenderMode
from perish_env.scenarios import Scenario, problem_for_env
from perish_env.single.costs import component_info
from perish_env.single.problem import Problem, ProblemFields

__all__ = ["PerishableEnv"]

_WHOLE_NUMBERS = (int, np.int64)


class PerishableEnv(ModelEnv[Problem]):
    """Order a product that spoils, one period at a time: `gym.make("Perishable-v0")`.

    A unit can be used for K periods from its arrival, where K is the `lifetime`. In each period:

    1. The agent sees the inventory and the demand's signal, and orders.
    2. The delivery due today arrives. That is today's order, unless there is a lead time.
    3. Demand is served, oldest units first by default. What cannot be served is lost by default.
    4. Holding is charged on all that is left, including the units that are about to expire.
    5. The units of age K-1 outdate, and the rest age by one period.

    With `lifetime=None` the stock keeps, and there is no step 5.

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
    | or 1    | `stock`            | all units on the shelf, if `lifetime=None`                 |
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

    `get_state()` gives the present without the future, and `set_state(state, seed=...)` goes there.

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

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("perish_env:Perishable-v0", demand={"kind": "pmf", "pmf": [0, 0, 1]})
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(1)  # demand is always 2
        >>> reward, info["shortage"]
        (-1000.0, 1.0)
    """

    def __init__(
        self,
        scenario: Scenario = "platelets",
        render_mode: RenderMode | None = None,
        *,
        cost_components: bool = False,
        **fields: Unpack[ProblemFields],
    ) -> None:
        super().__init__(problem_for_env(Problem, scenario, fields), render_mode, cost_components)
        self._max_order = self.problem.max_order

    def _order(self, action: Any) -> float:
        if type(action) in _WHOLE_NUMBERS and 0 <= action <= self._max_order:
            return float(action)  # the usual case, which needs no numpy call
        actions = [action] if np.ndim(action) == 0 else action
        return self._layout.checked_orders(actions, 1).item()

    def _info(self, flows: Flows) -> dict[str, float]:
        ordered, demand, shortage, outdated, held, cost = flows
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
        return info
