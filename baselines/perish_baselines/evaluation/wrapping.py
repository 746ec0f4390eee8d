"""The wrappers between a user's policy and the problem, so that it is scored as it would be run."""

from typing import Any

import numpy as np
from gymnasium import spaces

from perish_env import Problem
from perish_env.arrays import Array
from perish_env.errors import PerishError
from perish_env.wrappers import orders_from_symmetric, symmetric_space


class Wrapping:
    """Knows `VecNormalize`, actions in [-1, 1], and wrappers with an `order` method."""

    def __init__(self, policy: Any, problem: Problem, env: Any = None) -> None:
        self.layout, plain = problem.layout, problem.layout.action_space()
        self.normaliser = getattr(policy, "get_vec_normalize_env", lambda: None)()
        if self.normaliser is None and hasattr(env, "normalize_obs"):
            self.normaliser = env
        offered = getattr(env, "single_action_space", getattr(env, "action_space", plain))
        expected = getattr(policy, "action_space", offered)
        self.symmetric, self.order = expected == symmetric_space(), getattr(env, "order", None)
        if hasattr(env, "has_wrapper_attr") and env.has_wrapper_attr("order"):
            self.order = env.get_wrapper_attr("order")
        if expected != offered:
            self.order = None
        if not (self.symmetric or self.order or _alike(expected, plain)):
            raise PerishError(
                f"the policy acts in {expected}, and this problem's orders are {plain}; set "
                "max_order to match, or pass the wrapped env that the policy was trained on"
            )
        seen = getattr(policy, "observation_space", None)
        if seen is not None and seen.shape != self.layout.low.shape:
            raise PerishError(
                f"the policy's observation has shape {seen.shape}, and this problem has "
                f"{', '.join(self.layout.names)}; train it on this problem"
            )

    def inputs(self, observations: Array) -> Array:
        return self.normaliser.normalize_obs(observations) if self.normaliser else observations

    def masks(self, observations: Array) -> Array | None:
        if self.order:
            return None
        return self.layout.action_masks(self.layout.state_of(observations).inventory)

    def orders(self, observations: Array, actions: Any) -> Array:
        """The checked orders that a batch of actions stands for."""
        if self.symmetric:
            actions = orders_from_symmetric(self.layout, actions)
        elif self.order:
            actions = self.order(observations, np.reshape(actions, len(observations)))
        return self.layout.checked_orders(actions, len(observations))


def _alike(first: Any, second: Any) -> bool:
    if isinstance(first, spaces.Box) and isinstance(second, spaces.Box):
        return bool(np.array_equal(first.high, second.high) and not first.low.any())
    return bool(first == second)
