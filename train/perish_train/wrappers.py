"""Gymnasium wrappers that make the problem easier to learn. They need no torch.

Each reads the bare env, and not what the wrappers in between make of it. So each either works
anywhere in a chain of wrappers, or refuses.
"""

import math
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from perish_baselines.core import TRAINING, generator
from perish_env.errors import PerishError
from perish_env.model import ResetNeeded
from perish_env.model.arrays import Array, ArrayLike, Bools, Floats, Observations
from perish_env.single.transition import COST
from perish_train.shaping.correction import Correction
from perish_train.shaping.recording import Period, Recorder, bare_env
from perish_train.shaping.rewards import SHAPED_COSTS

# The wrappers below decide what an observation is, and may add anything to the info.
Env = gym.Env[Any, Any]
Info = dict[str, Any]
Step = tuple[Any, SupportsFloat, bool, bool, Info]

_ROUNDING = 1e-6  # relative: a wrapper below may hold a reward or an order in float32


class ExpectedCostReward(gym.Wrapper, gym.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """Pay minus the period's cost, averaged over that period's demand.

    The expected return is the env's own, with less noise, and `info` keeps the true cost. Wrappers
    below this one may change observations and actions, repeat steps or reset the env: each period
    that is played is paid for. A wrapper that changes the reward must go above it.

    Args:
        env: a single `Perishable-v0` env, which may be wrapped.

    Raises:
        PerishError: if `env` is a vector env. From `step`, if a wrapper below changes the reward.
        NotApplicable: if the problem has a feature that this reward does not know.

    Examples:
        >>> import gymnasium as gym
        >>> from perish_train import ExpectedCostReward
        >>> coin = {"kind": "pmf", "pmf": [0.5, 0.5]}  # demand is 0 or 1
        >>> env = ExpectedCostReward(gym.make("Perishable-v0", demand=coin, shortage_cost=10))
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(0)
        >>> reward, info["cost"] in (0, 10)
        (-5.0, True)
    """

    _reward = "expected"

    def __init__(self, env: Env) -> None:
        bare = bare_env(env, type(self).__name__, f"reward={self._reward!r}")
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._layout = bare.problem.layout
        self._shaped_cost = SHAPED_COSTS[self._reward](bare.problem)
        self._recorder = Recorder(bare)
        self._was_reset = False

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start an episode. A seed also fixes any demand that is sampled for the average."""
        observation, info = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self._shaped_cost.rng = generator(seed, TRAINING)
        self._recorder.elapsed = 0
        self._was_reset = True
        return observation, info

    def step(self, action: Any) -> Step:
        """Step the env, and replace its reward."""
        if not self._was_reset:
            raise ResetNeeded("no episode has begun", "call reset() on this wrapper before step()")
        with self._recorder as periods:
            observation, reward, terminated, truncated, info = self.env.step(action)
        self._check_unchanged(float(reward), periods)
        cost = sum(self._cost_of(period) for period in periods)
        return observation, 0.0 - cost, terminated, truncated, info

    def _cost_of(self, period: Period) -> float:
        state = self._layout.state_of(period.observation[None])
        flows = np.array(period.flows)[:, None]
        return self._shaped_cost(state, flows, np.array([period.elapsed])).item()

    def _check_unchanged(self, reward: float, periods: list[Period]) -> None:
        """The reward from below is thrown away, so it must hold nothing but the true cost."""
        true_reward = 0.0 - sum(period.flows[COST] for period in periods)
        if not math.isclose(reward, true_reward, rel_tol=_ROUNDING, abs_tol=1e-9):
            name = type(self).__name__
            raise PerishError(
                f"a wrapper below {name} turned a reward of {true_reward:g} into {reward:g}, "
                "and that change would be lost",
                f"put that wrapper above {name}",
            )


class MarginalCostReward(ExpectedCostReward):
    """Pay minus the paper's marginal cost of the order, P + H + W.

    An order is charged at once for all the shortage (P), holding (H) and outdating (W) that it is
    expected to cause. The expected return of a whole episode is the env's own, and `info` keeps
    the true cost. It combines with other wrappers as `ExpectedCostReward` does.

    Args:
        env: a single `Perishable-v0` env, which may be wrapped.

    Raises:
        PerishError: if `env` is a vector env. From `step`, if a wrapper below changes the reward.
        NotApplicable: unless the problem has FIFO issuing, a fixed life and no lead time.

    Examples:
        >>> import gymnasium as gym
        >>> from perish_train import MarginalCostReward
        >>> one_a_day = {"kind": "pmf", "pmf": [0, 1]}
        >>> env = MarginalCostReward(gym.make("Perishable-v0", demand=one_a_day, max_order=5))
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(5)
        >>> reward, info["cost"]  # 2 of the 5 units will outdate, at 500 each
        (-1000.0, 0.0)
    """

    _reward = "marginal"


class CorrectionToTB(gym.Wrapper, gym.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """Act in `Discrete(2 * radius + 1)`: order what TB does, plus `action - radius`.

    TB is the truncated balancing policy, rounded to the nearest unit. It reads the plain
    observation, whatever wrappers make of it. The sum is kept between 0 and `max_order`. A wrapper
    that changes actions must go above this one.

    Args:
        env: a single `Perishable-v0` env, which may be wrapped.
        radius: the largest correction, in units.

    Raises:
        PerishError: if `env` is a vector env or does not take orders. From `step`, if the action
            is outside the space, or if a wrapper below changes the order.

    Examples:
        >>> import gymnasium as gym
        >>> from perish_train import CorrectionToTB
        >>> two_a_day = {"kind": "pmf", "pmf": [0, 0, 1]}
        >>> env = CorrectionToTB(gym.make("Perishable-v0", demand=two_a_day), radius=1)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(0)  # one less than TB
        >>> info["ordered"]
        1.0
    """

    def __init__(self, env: Env, radius: int = 3) -> None:
        bare = bare_env(env, type(self).__name__, f"correction={radius}")
        gym.utils.RecordConstructorArgs.__init__(self, radius=radius)
        gym.Wrapper.__init__(self, env)
        self._layout = bare.problem.layout
        self._check_takes_orders(env.action_space)
        self._recorder = Recorder(bare)
        self._correction = Correction(bare.problem, radius)
        self.action_space = self._correction.space

    def order(self, observation: Observations, action: ArrayLike) -> Floats:
        """The order that an action stands for, for one plain observation or a batch."""
        return self._correction(observation, action)

    def inner_actions(self, observations: Observations, actions: Array) -> Floats:
        """What the wrapped env is given, shape (n,), for n plain observations and n actions.

        It changes nothing, and lets `evaluate` stay exact.
        """
        return self._correction.checked_orders(observations, actions)

    def action_masks(self) -> Bools:
        """Every correction is allowed. The env's own masks are of orders, so they do not fit."""
        return np.ones(2 * self._correction.radius + 1, bool)

    def step(self, action: Any) -> Step:
        """Place TB's order, corrected by the action."""
        if not self.action_space.contains(action):
            raise PerishError(
                f"action={action!r} is outside the action space {self.action_space}",
                f"give a whole number from 0 to {2 * self._correction.radius}",
            )
        order = float(self.order(self._recorder.bare.plain_observation(), action))
        inner_action = np.array([order]) if self._layout.continuous else round(order)
        with self._recorder as periods:
            outcome = self.env.step(inner_action)
        if periods:  # there are none when a wrapper below spends the step on a reset
            self._check_placed(order, periods[0])
        return outcome

    def _check_takes_orders(self, space: gym.Space[Any]) -> None:
        extremes = [0, self._layout.max_order]
        if self._layout.continuous:
            takes_orders = all(np.array([order], np.float32) in space for order in extremes)
        else:
            is_discrete = isinstance(space, gym.spaces.Discrete)
            takes_orders = is_discrete and all(order in space for order in extremes)
        if not takes_orders:
            raise PerishError(
                f"CorrectionToTB places orders, and the env below it takes actions in {space}",
                "remove the wrapper that changes actions, or put it above CorrectionToTB",
            )

    def _check_placed(self, order: float, period: Period) -> None:
        placed = np.asarray(period.order, float).item()
        if not math.isclose(placed, order, rel_tol=_ROUNDING):
            raise PerishError(
                f"a wrapper below CorrectionToTB turned an order of {order:g} into {placed:g}",
                "remove that wrapper, or put it above CorrectionToTB",
            )
