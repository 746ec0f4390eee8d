"""What every built-in policy shares: SB3's `predict`, and rounding to whole orders."""

import copy
from collections.abc import Mapping
from typing import Any, Generic

import numpy as np
from typing_extensions import Self, TypeVar

from perish_env import PerishError, Problem
from perish_env.model import Model
from perish_env.model.arrays import Array, ArrayLike, Floats
from perish_env.single.layout import State

SomeModel = TypeVar("SomeModel", bound=Model, default=Problem)


class Policy(Generic[SomeModel]):
    """A built-in policy, as `make_policy` returns it: a function of the observation alone.

    On a problem in whole units, a fractional order is rounded up with a probability equal to its
    fractional part. That is how the balancing policies are defined, so it happens whatever
    `deterministic` says.

    Args:
        problem: the problem that the policy is for.
        seed: for the random rounding.

    Attributes:
        parameters: the levels of a rule that has any, whether given or searched.

    Raises:
        PerishError: from any method, if an observation does not fit the problem.

    Examples:
        >>> from perish_baselines import make_policy
        >>> policy = make_policy("base-stock", "markov", level=5)
        >>> action, _ = policy.predict([2, 1, 0, 0, 1.0])  # 3 units are in stock
        >>> int(action)
        2
    """

    parameters: Mapping[str, float | list[float]] | None = None

    def __init__(self, problem: SomeModel, seed: int | None = None) -> None:
        self.problem = problem
        self._rng = np.random.default_rng(seed)

    def rounding_with(self, rng: np.random.Generator) -> Self:
        """Not public: the same policy, which rounds with this generator and leaves its own."""
        policy = copy.copy(self)
        policy._rng = rng
        return policy

    def orders(self, state: State) -> Floats:
        """The rule itself, which a subclass writes: each state's order, before it is cut."""
        raise NotImplementedError

    def mean_order(self, observation: ArrayLike) -> Floats:
        """The order before random rounding: shape () for one observation, (n,) for a batch.

        Several products add a last axis, with an order for each.
        """
        layout = self.problem.layout
        state = layout.state_of(layout.as_batch(observation))
        orders = np.clip(self.orders(state), 0, layout.largest_order(state.inventory))
        return orders.reshape(np.shape(observation)[:-1] + layout.order_shape)

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = False,
    ) -> tuple[Array, None]:
        """The action for one observation or a batch, and None for the memory, as SB3 expects.

        The other arguments are SB3's, and are not used.
        """
        orders = self.mean_order(observation)
        if self.problem.layout.continuous:
            return orders.astype(np.float32)[..., None], None
        return np.asarray(round_randomly(orders, self._rng), np.int64), None

    def action_probabilities(self, observation: ArrayLike) -> Floats:
        """The probability of each order from 0 to `max_order`, along the last axis."""
        layout = self.problem.layout
        if layout.continuous:
            raise PerishError("continuous=True has no list of actions", "use mean_order()")
        if layout.order_shape:
            raise PerishError("several products have no one list of actions", "use mean_order()")
        distance = self.mean_order(observation)[..., None] - np.arange(int(layout.max_order) + 1)
        return np.maximum(1 - np.abs(distance), 0)


AnyPolicy = Policy[Any]
"""A built-in policy of any model."""


class PlaysBatches:
    """Marks a built-in policy whose `predict` keeps each row's memory apart, in its `state`.

    Scoring can then play an episode in each copy of a vector env, without a trial.

    Attributes:
        remembers: false if it is a function of the observation after all.
        observation_names: the entries that it reads, if scoring is to check an env for them.
    """

    remembers = True
    observation_names: tuple[str, ...] | None = None


def round_randomly(orders: Floats, rng: np.random.Generator) -> Floats:
    """Round up with a probability equal to the fractional part."""
    whole = np.floor(orders)
    return whole + (rng.random(orders.shape) < orders - whole)
