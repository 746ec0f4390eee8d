"""Actions that are corrections to the order of TB, the truncated balancing policy."""

import gymnasium as gym
import numpy as np

from perish_baselines.agents import correction_base
from perish_env import Problem
from perish_env.errors import PerishError
from perish_env.model.arrays import ArrayLike, Floats, Observations
from perish_env.model.validation import whole_number


class Correction:
    """Action a orders TB's quantity, rounded to the nearest unit, plus `a - radius`.

    Attributes:
        radius: the largest correction, in units.
        space: the actions, `Discrete(2 * radius + 1)`.
    """

    def __init__(self, problem: Problem, radius: int) -> None:
        self.radius = whole_number("radius", radius, 1)
        self.space: gym.spaces.Space[np.int64] = gym.spaces.Discrete(2 * self.radius + 1)
        self._max_order = problem.max_order
        self._base = correction_base(problem)

    def __call__(self, observations: Observations, actions: ArrayLike) -> Floats:
        """The order for one plain observation and action, or for a batch. Nothing is checked."""
        orders = self._base.mean_order(observations) + np.asarray(actions) - self.radius
        return np.clip(orders, 0, self._max_order)

    def checked_orders(self, observations: Observations, actions: ArrayLike) -> Floats:
        """The orders, shape (n,), for n plain observations and n actions that are checked first."""
        count = len(observations)
        given = np.asarray(actions)
        if given.dtype.kind not in "iuf" or given.shape not in ((count,), (count, 1)):
            raise PerishError(
                f"action={actions!r:.80} does not fit the action space {self.space}",
                f"give {count} number(s), one for each env",
            )
        choices = given.astype(float).ravel()
        largest = 2 * self.radius
        valid = (choices >= 0) & (choices <= largest) & (choices == choices.round())
        if not valid.all():
            raise PerishError(
                f"action={choices[~valid][0]:g} is outside the action space {self.space}",
                f"give a whole number from 0 to {largest}",
            )
        return self(observations, choices)
