"""The envs of a family: one that draws a problem for each episode, and one that plays just one.

Train on `PerishableFamily-v0`. Its episodes have different problems, so it has no one optimum.
Score on `PerishableFamilyMember-v0`, which plays one problem behind the same observation and action
spaces. `evaluate` and `optimality_gap` see through it, so they are exact for an agent that is a
function. The fixed test problems are the scenarios `general/*`, of which `general/out-*` lie
outside the default ranges. Both ids have a native vector env.

Examples:
    >>> import gymnasium as gym
    >>> from perish_baselines import optimality_gap
    >>> from perish_env import scenario_names
    >>> training = gym.make_vec("PerishableFamily-v0", 256)
    >>> test = gym.make("PerishableFamilyMember-v0", scenario=scenario_names("general/*")[0])
    >>> test.observation_space == training.single_observation_space
    True
    >>> def order_the_mean(observation):
    ...     return round(observation[8])
    >>> optimality_gap(order_the_mean, test).method
    'exact'
"""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from typing_extensions import TypeAliasType, Unpack

from perish_env.env import PerishableEnv
from perish_env.errors import NotApplicable, PerishError
from perish_env.family import Family, FamilyFields, Member
from perish_env.model import Flows, Model, ModelEnv, ModelVectorEnv
from perish_env.model.arrays import Bools, Floats, Observations
from perish_env.model.env import RenderMode, check_keywords
from perish_env.model.flows import FLOWS
from perish_env.model.state import EnvState
from perish_env.scenarios import Scenario
from perish_env.vector import PerishableVectorEnv

__all__ = [
    "FamilyObservation",
    "PerishableFamilyEnv",
    "PerishableFamilyVectorEnv",
    "VectorFamilyObservation",
    "member_env",
    "member_vector_env",
]

FamilyLike = TypeAliasType("FamilyLike", Family | Mapping[str, Any] | None)
"""A family, its keywords, or None for the default one."""

_DEFAULT_MEMBER = "general/m3-l1-fifo"


class PerishableFamilyEnv(ModelEnv[Family]):
    """Order for a problem that is drawn anew in each episode: `gym.make("PerishableFamily-v0")`.

    A period is played exactly as in `PerishableEnv`. `Family` says how the problem is drawn. It and
    its demand depend on the seed alone, and never on the actions.

    ## Action space

    The action is the order: `Discrete(16)` by default.

    ## Observation space

    The observation is a flat float32 `Box`, whose entries `observation_names` names. All are at
    least 0. A stock or an order that the episode's problem cannot have stays at 0.

    | Index | Name            | Meaning                                          | Max |
    |-------|-----------------|--------------------------------------------------|-----|
    | 0     | `stock_life_3`  | units that can be used in three more periods     | 15  |
    | 1     | `stock_life_2`  | units that can be used today and tomorrow        | 15  |
    | 2     | `stock_life_1`  | units that expire at the end of today            | 15  |
    | 3     | `on_order_0`    | units due today                                  | 15  |
    | 4     | `on_order_1`    | units due tomorrow                               | 15  |
    | 5     | `lifetime`      | the periods in which a unit can be used          | 4   |
    | 6     | `lead_time`     | the periods from an order to its arrival         | 2   |
    | 7     | `lifo`          | 1 if the newest units are issued first           | 1   |
    | 8     | `demand_mean`   | the mean demand of a period                      | 10  |
    | 9     | `dispersion`    | the variance of demand, divided by its mean      | 6   |
    | 10    | `shortage_cost` | the cost of a lost sale                          | 40  |
    | 11    | `holding_cost`  | the cost of a unit that is left over             | 1   |
    | 12    | `cycle_day`     | always 0, as in any task without a cycle         | 1   |
    | 13    | `horizon_left`  | always 1, as in any continuing task              | 1   |

    Ranges that stay within these bounds leave the spaces as they are. Wider ones raise the bounds,
    and a longer lifetime or lead time adds entries.

    ## Reward

    The reward is minus the period's cost, undiscounted:

        cost = shortage_cost * shortage + holding_cost * held + outdated

    ## Start and end

    An episode starts empty, and never terminates. `gym.make` truncates it after 200 periods, unless
    you give another `max_episode_steps`.

    ## Info

    `info` is as in `PerishableEnv`.

    Args:
        family: a `Family`, or a dict of its keywords. The default is the `general` track's.
        render_mode, cost_components: as for `PerishableEnv`.
        **fields: keywords of `Family`, which override those of `family`.

    Attributes:
        problem: the immutable `Family`. Its `problem_of(observation)` is the episode's `Problem`.
        observation_names: the name of each entry of the observation.

    Raises:
        PerishError: if a keyword is unknown or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("perish_env:PerishableFamily-v0", lifetime=3, demand_mean=(2, 4))
        >>> observation, info = env.reset(seed=0)
        >>> env.unwrapped.problem.problem_of(observation).lifetime
        3
    """

    def __init__(
        self,
        family: FamilyLike = None,
        render_mode: RenderMode | None = None,
        *,
        cost_components: bool = False,
        **fields: Unpack[FamilyFields],
    ) -> None:
        super().__init__(_family(family, fields), render_mode, cost_components)

    def _order(self, action: Any) -> float:
        actions = [action] if np.ndim(action) == 0 else action
        return self._layout.checked_orders(actions, 1).item()

    def _info(self, flows: Flows) -> dict[str, float]:
        info = dict(zip(FLOWS, flows))
        if self._cost_components:
            components = self.problem.cost_components(np.asarray(flows))
            info |= {f"{name}_cost": cost for name, cost in components.items()}
        return info


class PerishableFamilyVectorEnv(ModelVectorEnv[Family]):
    """Many copies of `PerishableFamilyEnv`: `gym.make_vec("PerishableFamily-v0")`.

    Each copy draws its own problem for each episode, and one kernel call steps them all.

    Args:
        num_envs, max_episode_steps, autoreset_mode: as for `PerishableVectorEnv`. `gym.make_vec`
            gives a `max_episode_steps` of 200 unless you give another.
        family, render_mode, cost_components, **fields: as for `PerishableFamilyEnv`.

    Attributes:
        problem: the immutable `Family`.

    Raises:
        PerishError: if a keyword is unknown or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("perish_env:PerishableFamily-v0", 1024)
        >>> observations, info = envs.reset(seed=0)
        >>> observations.shape, sorted(set(observations[:, 5].tolist()))  # the lifetimes
        ((1024, 14), [2.0, 3.0, 4.0])
    """

    def __init__(
        self,
        num_envs: int = 1,
        family: FamilyLike = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: RenderMode | None = None,
        *,
        cost_components: bool = False,
        **fields: Unpack[FamilyFields],
    ) -> None:
        problem = _family(family, fields)
        super().__init__(
            problem, num_envs, max_episode_steps, autoreset_mode, render_mode, cost_components
        )


class FamilyObservation(gym.ObservationWrapper, gym.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """Shows a bare `PerishableEnv` as the env of `family` would show the same problem."""

    def __init__(self, env: gym.Env[Any, Any], family: FamilyLike = None) -> None:
        shown_as = _family(family, {})
        gym.utils.RecordConstructorArgs.__init__(self, family=shown_as.to_dict())
        gym.ObservationWrapper.__init__(self, env)
        self.family_member = _member(env.get_wrapper_attr("problem"), shown_as)
        self.observation_names = shown_as.layout.names
        self.observation_space = shown_as.layout.observation_space()

    def observation(self, observation: Observations) -> Observations:
        return self.family_member.observe(observation)

    def set_state(self, state: EnvState, *, seed: int | None = None) -> Observations:
        """The bare env's `set_state`, with the observation as this wrapper shows it."""
        return self.observation(self.env.get_wrapper_attr("set_state")(state, seed=seed))

    def outer_observations(self, observations: Observations) -> Observations:
        """What is shown for a batch of plain observations. It lets `evaluate` stay exact."""
        return self.family_member.observe(observations)


class VectorFamilyObservation(gym.vector.VectorWrapper):
    """`FamilyObservation` for a bare `PerishableVectorEnv`, in any of its autoreset modes."""

    def __init__(self, env: PerishableVectorEnv, family: FamilyLike = None) -> None:
        super().__init__(env)
        shown_as = _family(family, {})
        self.family_member = _member(env.problem, shown_as)
        self.observation_names = shown_as.layout.names
        self.single_observation_space = shown_as.layout.observation_space()
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self.family_member.observe(observations), info

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_obs" in info:
            info["final_obs"] = self.family_member.observe(info["final_obs"])
        return self.family_member.observe(observations), rewards, terminated, truncated, info

    def outer_observations(self, observations: Observations) -> Observations:
        """What is shown for a batch of plain observations. It lets `evaluate` stay exact."""
        return self.family_member.observe(observations)


def member_env(
    scenario: Scenario = _DEFAULT_MEMBER, family: FamilyLike = None, **keywords: Any
) -> FamilyObservation:
    """The entry point of `PerishableFamilyMember-v0`. The `keywords` are `PerishableEnv`'s."""
    return FamilyObservation(PerishableEnv(scenario, **keywords), family)


member_env.metadata = PerishableEnv.metadata  # type: ignore[attr-defined]  # for `gym.make`


def member_vector_env(
    num_envs: int = 1,
    scenario: Scenario = _DEFAULT_MEMBER,
    family: FamilyLike = None,
    **keywords: Any,
) -> VectorFamilyObservation:
    """Its vector entry point. The `keywords` are `PerishableVectorEnv`'s."""
    return VectorFamilyObservation(PerishableVectorEnv(num_envs, scenario, **keywords), family)


def _family(family: FamilyLike, fields: Mapping[str, Any]) -> Family:
    check_keywords(Family, fields)
    if isinstance(family, Family):
        return family.replace(**fields) if fields else family
    if family is not None and not isinstance(family, Mapping):
        cause = f"family={family!r:.80} is not a family"
        raise PerishError(cause, "give a Family, or a dict of its keywords")
    return Family(**{**(family or {}), **fields})


def _member(problem: Model, family: Family) -> Member:
    """The problem behind the family's spaces, which must hold its actions and its stock."""
    member = Member(problem, family.layout, "the family's env")
    layout = problem.layout
    if layout.max_order != family.max_order:
        cause = f"max_order={layout.max_order}, and the family's is {family.max_order}"
        raise NotApplicable(cause, f"give max_order={family.max_order}, or another family")
    if (layout.high[: layout.inventory_size] > family.max_order).any():
        cause = "initial_stock is outside the family's observation space"
        raise NotApplicable(cause, f"keep each entry within max_order={family.max_order}")
    return member
