"""The action wrapper for algorithms that act in [-1, 1]."""

from typing import Any

import gymnasium as gym
import numpy as np

from perish_env.errors import PerishError
from perish_env.model import ModelLayout
from perish_env.model.arrays import Array, ArrayLike, Floats, Observations

__all__ = ["SymmetricActions", "orders_from_symmetric", "symmetric_space"]


def symmetric_space(layout: ModelLayout) -> gym.spaces.Box:
    """An action from -1 to 1 for each product."""
    return gym.spaces.Box(-1.0, 1.0, layout.order_shape or (1,), np.float32)


def orders_from_symmetric(layout: ModelLayout, actions: ArrayLike) -> Floats:
    """Map -1 to no order and 1 to `max_order`, rounded unless the problem is continuous."""
    given = np.asarray(actions, dtype=float)
    if not np.all(np.abs(given) <= 1):
        raise PerishError(f"action={actions!r:.80} is outside the action space", "give -1 to 1")
    if layout.order_shape and given.shape[-1:] != layout.order_shape:
        cause = f"action={actions!r:.80} does not fit the action space"
        raise PerishError(cause, f"give {layout.order_shape[0]} numbers, one for each product")
    orders = (given + 1) / 2 * layout.max_order
    return orders if layout.continuous else np.rint(orders)


class SymmetricActions(gym.ActionWrapper, gym.utils.RecordConstructorArgs):  # type: ignore[type-arg]
    """Take actions in `Box(-1, 1, (1,))`, as SAC expects. Several products have one number each.

    An action of -1 orders nothing, and 1 orders `max_order`. On a problem in whole units, the
    order is rounded to the nearest.

    Args:
        env: a `Perishable-v0` or `PerishableMulti-v0` env.

    Raises:
        PerishError: from `step`, if the action is outside [-1, 1].

    Examples:
        >>> import gymnasium as gym
        >>> from perish_env import SymmetricActions
        >>> env = SymmetricActions(gym.make("Perishable-v0", max_order=10))
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0.0])
        >>> info["ordered"]
        5.0
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._layout = env.get_wrapper_attr("problem").layout
        self.action_space = symmetric_space(self._layout)

    def action(self, action: ArrayLike) -> Floats:
        """The order that an action stands for."""
        return orders_from_symmetric(self._layout, action)

    def inner_actions(self, observations: Observations, actions: Array) -> Floats:
        """What the wrapped env is given for a batch of actions. It lets `evaluate` stay exact."""
        return self.action(actions)
