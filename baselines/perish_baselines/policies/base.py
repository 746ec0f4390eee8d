"""What every built-in policy shares: SB3's `predict`, and rounding to whole orders."""

from typing import Any

import numpy as np

from perish_env import Problem
from perish_env.compiled import Array
from perish_env.layout import Situation


class Policy:
    """A function of the observation alone.

    On a whole-unit problem a fractional order is rounded up with probability equal to its
    fractional part, whatever `deterministic` says: that is how B and TB are defined.
    """

    def __init__(self, problem: Problem, seed: int | None = None) -> None:
        self.problem, self._rng = problem, np.random.default_rng(seed)

    def _orders(self, now: Situation) -> Array:
        raise NotImplementedError

    def mean_order(self, observation: Any) -> Array:
        """The order before random rounding, for one observation or a batch."""
        layout = self.problem.layout
        now = layout.read(layout.batch(observation))
        orders = np.clip(self._orders(now), 0, layout.largest_order(now.state))
        return orders.reshape(np.shape(observation)[:-1])

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Array, None]:
        """Return the action, or a batch of them, and no memory."""
        orders = self.mean_order(observation)
        if self.problem.continuous:
            return orders.astype(np.float32)[..., None], None
        return np.asarray(round_randomly(orders, self._rng), np.int64), None

    def action_probabilities(self, observation: Any) -> Array:
        """The chance of each order from 0 to `max_order`."""
        if self.problem.continuous:
            raise ValueError("continuous=True has no list of actions; use mean_order()")
        distance = self.mean_order(observation)[..., None] - np.arange(self.problem.max_order + 1)
        return np.maximum(1 - np.abs(distance), 0)


def round_randomly(orders: Array, rng: np.random.Generator) -> Array:
    """Round up with probability equal to the fractional part."""
    whole = np.floor(orders)
    return whole + (rng.random(orders.shape) < orders - whole)
