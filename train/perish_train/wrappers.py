"""Gymnasium wrappers that make the problem easier to learn. They need no torch."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from perish_baselines.agents import correction_base
from perish_baselines.core import TRAINING, generator, plain_problem_of
from perish_env import Problem
from perish_env.arrays import Array, Floats, Observations
from perish_env.errors import PerishError
from perish_env.transition import FLOWS
from perish_env.validation import whole_number
from perish_train.rewards import ExpectedCost, MarginalCost


class Correction:
    """Action a orders TB's quantity, rounded to the nearest unit, plus `a - radius`."""

    def __init__(self, problem: Problem, radius: int) -> None:
        self.problem, self.base = problem, correction_base(problem)
        self.radius = whole_number("radius", radius, 1)
        self.space: gym.spaces.Space[Any] = gym.spaces.Discrete(2 * radius + 1)

    def __call__(self, observations: Array, actions: Array) -> Array:
        orders = self.base.mean_order(observations) + actions - self.radius
        return np.clip(orders, 0, self.problem.max_order)

    def checked_orders(self, observations: Observations, actions: ArrayLike) -> Floats:
        """The orders, shape (n,), for n plain observations and n actions that are checked first."""
        count = len(observations)
        given = np.asarray(actions)
        if given.dtype.kind not in "iuf" or given.shape not in ((count,), (count, 1)):
            raise PerishError(
                f"action={actions!r:.80} does not fit the action space {self.space}",
                f"give {count} number(s), one for each env",
            )
        corrections = given.astype(float).ravel()
        largest = 2 * self.radius
        valid = (corrections >= 0) & (corrections <= largest) & (corrections == corrections.round())
        if not valid.all():
            raise PerishError(
                f"action={corrections[~valid][0]:g} is outside the action space {self.space}",
                f"give a whole number from 0 to {largest}",
            )
        return self(observations, corrections)


class _Watching(gym.Wrapper, gym.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """Keeps the plain observation that the next action answers."""

    def __init__(self, env: gym.Env[Any, Any], **arguments: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, **arguments)
        gym.Wrapper.__init__(self, env)
        self._problem, self._elapsed = plain_problem_of(env), 0
        self._seen = self._problem.layout.low

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        self._seen, self._elapsed = observation.copy(), 0
        return observation, info

    def step(self, action: Any) -> Any:
        outcome = self.env.step(action)
        self._seen, self._elapsed = outcome[0].copy(), self._elapsed + 1
        return outcome


class ExpectedCostReward(_Watching):
    """Reward minus the period's cost averaged over today's demand. `info` keeps the true cost."""

    _kind = ExpectedCost

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self._cost = self._kind(self._problem)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if seed is not None:
            self._cost.rng = generator(seed, TRAINING)
        return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> Any:
        now, elapsed = self._problem.layout.state_of(self._seen[None]), np.array([self._elapsed])
        observation, _, terminated, truncated, info = super().step(action)
        cost = self._cost(now, np.array([[info[flow]] for flow in FLOWS]), elapsed)
        return observation, 0.0 - cost.item(), terminated, truncated, info


class MarginalCostReward(ExpectedCostReward):
    """Reward minus the marginal cost P + H + W of the order. `info` keeps the true cost."""

    _kind = MarginalCost


class CorrectionToTB(_Watching):
    """Act in `Discrete(2 * radius + 1)`: order what TB does, plus `action - radius`."""

    def __init__(self, env: gym.Env[Any, Any], radius: int = 3) -> None:
        super().__init__(env, radius=radius)
        self._correction = Correction(self._problem, radius)
        self.action_space = self._correction.space

    def order(self, observation: Array, action: Any) -> Array:
        """The order that an action stands for, for one observation or a batch."""
        return self._correction(observation, action)

    def inner_actions(self, observations: Observations, actions: Array) -> Floats:
        """What the wrapped env is given for a batch of actions. It lets `evaluate` stay exact."""
        return self._correction.checked_orders(observations, actions)

    def step(self, action: Any) -> Any:
        if not self.action_space.contains(action):
            raise PerishError(f"action={action!r} is outside the action space {self.action_space}")
        return super().step(self.order(self._seen, action))
