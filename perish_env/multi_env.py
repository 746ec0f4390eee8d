"""The Gymnasium env of several products, and its native vector env."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from typing_extensions import Unpack

from perish_env.model import Flows, ModelEnv, ModelVectorEnv
from perish_env.model.arrays import Floats
from perish_env.model.env import RenderMode, check_keywords
from perish_env.multi import MultiFields, MultiProblem
from perish_env.multi.arrays import PRODUCT_FLOWS, SUBSTITUTED, block
from perish_env.scenarios import Scenario, problem_for_env

__all__ = ["PerishableMultiEnv", "PerishableMultiVectorEnv"]

_DEFAULT_SCENARIO = "blood-groups/full-3250"
_TOTALS = SUBSTITUTED + 1  # the flows that are keys of `info` by themselves


class PerishableMultiEnv(ModelEnv[MultiProblem]):
    """Order several products that spoil and substitute: `gym.make("PerishableMulti-v0")`.

    In each period:

    1. The agent sees every product's inventory, and orders each product.
    2. The deliveries due today arrive. Those are today's orders, unless there is a lead time.
    3. Demand is served, each product's oldest units first. A request that its own product cannot
       meet may get a substitute, as `substitution` says. What nothing meets is lost.
    4. The units at the end of their life outdate, and the rest age by one period.

    Demand depends on the seed alone, and never on the actions.

    ## Action space

    The action is an order for each product: `MultiDiscrete(max_order + 1)`.

    ## Observation space

    The observation is a flat float32 `Box`, whose entries `observation_names` names. Each product
    in turn has the first two kinds of entry, with K for its `lifetime` and L for its `lead_time`:

    | Entries | Names                    | Meaning                                               |
    |---------|--------------------------|-------------------------------------------------------|
    | K-1     | `stock_age_1[NAME]`, ... | units on the shelf; those of age K-1 expire today     |
    | L       | `on_order_0[NAME]`, ...  | units due today, tomorrow and so on                   |
    | 1       | `cycle_day`              | the place in the demand's cycle, from 0               |
    | 1       | `horizon_left`           | the share of the horizon left; 1 in a continuing task |

    ## Reward

    The reward is minus the period's cost, undiscounted. The cost is `fixed_order_cost` if anything
    is ordered, the `substitution_cost` of each unit that stands in, and for each product

        order_cost * ordered + shortage_cost * shortage + holding_cost * held
        + outdating_cost * outdated - price * issued

    The last period of a finite horizon also credits `discount * order_cost` for each unit that is
    left or on order.

    ## Start and end

    An episode starts empty, or from `options={"initial_stock": [...]}`, which has the observation's
    entries up to `cycle_day`. The built-in scenarios are continuing tasks, which never terminate:
    give `gym.make` a `max_episode_steps` to truncate them.

    ## Info

    `info` holds the period's `ordered`, `demand`, `shortage`, `outdated`, `held`, `substituted` and
    `cost`, as floats. The first six also come as arrays, such as `demand_by_product`, and so does
    `issued_by_product`. Demand, shortage and `substituted` count under the product that was wanted,
    and `issued` under the one that was handed out.

    Args:
        scenario: a built-in name, the path of a TOML or JSON file, or a `MultiProblem`. The default
            is "blood-groups/full-3250", or no scenario at all if you give `products`.
        render_mode: "ansi" for text, or "rgb_array" for a picture.
        cost_components: add `ordering_cost`, `shortage_cost`, `holding_cost`, `outdating_cost`,
            `substitution_cost` and `sales_cost`, which is negative, to `info`. They sum to `cost`.
        **fields: keywords of `MultiProblem`, which override the scenario's.

    Attributes:
        problem: the immutable `MultiProblem`.
        observation_names: the name of each entry of the observation.

    Raises:
        PerishError: if a keyword is unknown or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("perish_env:PerishableMulti-v0", scenario="hendrix/m2-exp1")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([6, 4])
        >>> reward, info["ordered_by_product"].tolist()  # the units arrive tomorrow
        (-5.0, [6.0, 4.0])
    """

    def __init__(
        self,
        scenario: Scenario | None = None,
        render_mode: RenderMode | None = None,
        *,
        cost_components: bool = False,
        **fields: Unpack[MultiFields],
    ) -> None:
        super().__init__(_problem(scenario, fields), render_mode, cost_components)
        self._checked_order = self.problem.layout.checked_order
        products = len(self.problem.products)
        self._blocks = [(f"{name}_by_product", block(name, products)) for name in PRODUCT_FLOWS]

    def _order(self, action: Any) -> Floats:
        return self._checked_order(action)

    def _info(self, flows: Flows) -> dict[str, Any]:
        flows = np.asarray(flows)
        ordered, demand, shortage, outdated, held, cost, substituted = flows[:_TOTALS].tolist()
        info = {
            "ordered": ordered,
            "demand": demand,
            "shortage": shortage,
            "outdated": outdated,
            "held": held,
            "cost": cost,
            "substituted": substituted,
        }
        for name, rows in self._blocks:
            info[name] = flows[rows]
        if self._cost_components:
            components = self.problem.cost_components(flows)
            info |= {f"{name}_cost": cost for name, cost in components.items()}
        return info


class PerishableMultiVectorEnv(ModelVectorEnv[MultiProblem]):
    """Many copies of `PerishableMultiEnv` in one kernel call: `gym.make_vec("PerishableMulti-v0")`.

    Args:
        num_envs, max_episode_steps, autoreset_mode: as for `PerishableVectorEnv`.
        scenario, render_mode, cost_components, **fields: as for `PerishableMultiEnv`.

    Attributes:
        problem: the immutable `MultiProblem`.

    Raises:
        PerishError: if a keyword is unknown or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("perish_env:PerishableMulti-v0", 64)
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step([[4] * 8] * 64)
        >>> observations.shape, info["demand_by_product"].shape
        ((64, 18), (64, 8))
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: RenderMode | None = None,
        *,
        cost_components: bool = False,
        **fields: Unpack[MultiFields],
    ) -> None:
        problem = _problem(scenario, fields)
        super().__init__(
            problem, num_envs, max_episode_steps, autoreset_mode, render_mode, cost_components
        )


def _problem(scenario: Scenario | None, fields: Mapping[str, Any]) -> MultiProblem:
    """A user's own products inherit nothing from the default scenario."""
    if scenario is None and "products" in fields:
        check_keywords(MultiProblem, fields)
        return MultiProblem(**fields)
    return problem_for_env(MultiProblem, scenario or _DEFAULT_SCENARIO, fields)
