"""The action wrapper for algorithms that act in [-1, 1]."""

from typing import Any

import gymnasium as gym
import numpy as np

from perish_env.compiled import Array
from perish_env.layout import Layout


def symmetric_space() -> gym.spaces.Box:
    return gym.spaces.Box(-1.0, 1.0, (1,), np.float32)


def orders_from_symmetric(layout: Layout, actions: Array) -> Array:
    """Map -1 to no order and 1 to `max_order`, rounded unless the problem is continuous."""
    orders = (np.asarray(actions, dtype=float) + 1) / 2 * layout.max_order
    return orders if layout.continuous else np.rint(orders)


class SymmetricActions(gym.ActionWrapper, gym.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """Take actions in `Box(-1, 1, (1,))`, as SAC expects, on a continuous or whole-unit problem."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._layout = env.get_wrapper_attr("problem").layout
        self.action_space = symmetric_space()

    def action(self, action: Any) -> Array:
        if not np.all(np.abs(action) <= 1):
            raise ValueError(f"action={action!r} is outside the action space; give -1 to 1")
        return orders_from_symmetric(self._layout, action)
