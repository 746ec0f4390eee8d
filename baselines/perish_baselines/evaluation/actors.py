"""An *actor* is a policy as the kernel's methods see it: plain observations in, orders out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from perish_baselines.core import AnyPolicy, round_randomly
from perish_env.model import Model
from perish_env.model.arrays import Floats, Ints, Observations


class Choices(NamedTuple):
    """Every order that a policy may place in a batch of states. Each array is (choices,)."""

    row: Ints  # the state's row in the batch
    order: Floats  # with several products, (choices, products)
    probability: Floats


class Actor:
    """An actor whose function gives the orders themselves, shape (n, *order_shape).

    Args:
        act: a function of a batch of observations.
        memoryless: whether `choices` is the truth, and depends on the observation alone.
        batched: whether episodes that are played in one batch are independent.

    Attributes:
        last_flows: those of the period before, or None. Simulation sets it, for a hidden state.
    """

    def __init__(
        self,
        act: Callable[[Observations], Floats],
        *,
        memoryless: bool = True,
        batched: bool = True,
    ) -> None:
        self.act = act
        self.memoryless = memoryless
        self.batched = batched
        self.last_flows: Floats | None = None

    def begin(self) -> None:
        """A batch of episodes starts."""
        self.last_flows = None

    def orders(self, observations: Observations, rng: np.random.Generator) -> Floats:
        """Draw one order for each observation."""
        return self.act(observations)

    def choices(self, observations: Observations) -> Choices:
        """The distribution of the order for each observation."""
        count = len(observations)
        return Choices(np.arange(count), self.act(observations), np.ones(count))


class RoundingActor(Actor):
    """An actor whose function gives fractional orders, which are rounded at random."""

    def orders(self, observations: Observations, rng: np.random.Generator) -> Floats:
        return round_randomly(self.act(observations), rng)

    def choices(self, observations: Observations) -> Choices:
        orders = self.act(observations)
        count = len(orders)
        choices = Choices(np.arange(count), orders.reshape(count, -1), np.ones(count))
        for product in range(choices.order.shape[1]):
            choices = _rounded_both_ways(choices, product)
        return choices._replace(order=choices.order.reshape(-1, *orders.shape[1:]))


def _rounded_both_ways(choices: Choices, product: int) -> Choices:
    """Split each choice whose order for one product is fractional into its two roundings."""
    whole, fraction = np.divmod(choices.order[:, product], 1)
    probabilities = np.column_stack([1 - fraction, fraction])
    source, rounded_up = np.nonzero(probabilities)
    orders = choices.order[source]
    orders[:, product] = whole[source] + rounded_up
    probability = choices.probability[source] * probabilities[source, rounded_up]
    return Choices(choices.row[source], orders, probability)


class EveryOrder(Actor):
    """Makes every order a choice, each with weight 1. Several products' are in row-major order.

    Attributes:
        shape: the number of orders for each product.
    """

    def __init__(self, problem: Model) -> None:
        layout = problem.layout
        self.shape = [int(largest) + 1 for largest in np.atleast_1d(layout.max_order)]
        by_product = np.indices(self.shape, float).reshape(len(self.shape), -1)
        self._orders = by_product.T.reshape(-1, *layout.order_shape)

    def __len__(self) -> int:
        return len(self._orders)

    def choices(self, observations: Observations) -> Choices:
        row, action = np.divmod(np.arange(len(observations) * len(self)), len(self))
        return Choices(row, self._orders[action], np.ones(len(row)))


def built_in_actor(policy: AnyPolicy) -> Actor:
    """The actor of one of our own policies, which are known to have no memory."""
    kind = Actor if policy.problem.layout.continuous else RoundingActor
    return kind(policy.mean_order)


def draw_actions(probabilities: Floats, rng: np.random.Generator) -> Ints:
    """Draw a column from each row of `probabilities`."""
    cumulative = probabilities.cumsum(axis=1)[:, :-1]
    uniform = rng.random((len(probabilities), 1))
    return (cumulative <= uniform).sum(axis=1)
