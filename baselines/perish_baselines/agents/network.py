"""A trained policy that needs only numpy."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from perish_baselines.agents.features import Features
from perish_baselines.core import Policy
from perish_baselines.evaluation import gives_nan
from perish_baselines.policies import Truncated
from perish_env import Problem
from perish_env.model import Model, ModelLayout
from perish_env.model.arrays import Floats, Ints, Observations
from perish_env.single.layout import State
from perish_env.wrappers import orders_from_symmetric

Activation = Literal["tanh", "relu"]
Head = Literal["orders", "masked", "correction", "clipped", "squashed", "rounded"]
"""What the last layer gives.

- "orders": a score for each order. Those of several products lie end to end.
- "masked": the same, of which only orders that would not be cut are chosen.
- "correction": a score for each number of units to add to `correction_base`, centred on 0.
- "clipped", "squashed": an action for each product, brought into [-1, 1] by clipping or by tanh.
- "rounded": each product's order, before it is rounded to the nearest unit.
"""
SCALED_HEADS = ("clipped", "squashed")  # whose action is a share of `max_order`
_ROWS_AT_ONCE = 4096


class Network(NamedTuple):
    """A multilayer perceptron. Calling it on observations gives its outputs, (n, outputs)."""

    features: Features
    layers: Sequence[tuple[Floats, Floats]]  # weight (inputs, outputs) and bias (outputs,)
    activation: Activation
    head: Head

    def __call__(self, observations: Observations) -> Floats:
        return self.outputs(self.features(observations))

    def outputs(self, values: Floats) -> Floats:
        """What the layers alone make of the first one's inputs."""
        *hidden_layers, (last_weight, last_bias) = self.layers
        for weight, bias in hidden_layers:
            values = values @ weight
            values += bias
            if self.activation == "tanh":
                np.tanh(values, out=values)
            else:
                np.maximum(values, 0, out=values)
        outputs = values @ last_weight + last_bias
        if np.isnan(outputs).any():
            raise gives_nan()
        return outputs


class Agent(Policy[Any]):
    """Acts greedily on a `Network`. `about` is JSON data that says how it was trained."""

    def __init__(self, problem: Model, network: Network, about: Mapping[str, object]) -> None:
        super().__init__(problem)
        self.network = network
        self.about = about
        self._base = correction_base(self.problem) if network.head == "correction" else None

    def orders(self, state: State) -> Floats:
        orders = np.empty((len(state.inventory), *self.problem.layout.order_shape))
        for start in range(0, len(orders), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            orders[rows] = self._greedy(state.rows(rows))
        return orders

    def _greedy(self, state: State) -> Floats:
        layout = self.problem.layout
        head = self.network.head
        outputs = self.network(layout.observe(state))
        if head in SCALED_HEADS:
            actions = outputs.reshape(-1, *layout.order_shape)
            within = actions.clip(-1, 1) if head == "clipped" else np.tanh(actions)
            return orders_from_symmetric(layout, within)
        if head == "rounded":
            return np.rint(outputs).clip(0, layout.max_order)
        if layout.order_shape:
            return best_orders(outputs, layout).astype(float)

        choices = outputs.shape[1]  # an agent may have been trained with a smaller `max_order`
        if head == "masked" and self.problem.max_position is not None:
            is_allowed = layout.action_masks(state.inventory)[:, :choices]
            outputs[~is_allowed] = -np.inf
        best = outputs.argmax(axis=1)
        if self._base is None:
            return best
        return self._base.orders(state) + best - choices // 2


def best_orders(scores: Floats, layout: ModelLayout) -> Ints:
    """Each product's order with the highest score, from the outputs of an "orders" head."""
    if not layout.order_shape:
        return scores.argmax(axis=1)
    by_product = np.split(scores, np.cumsum(layout.max_order + 1)[:-1], axis=1)
    return np.column_stack([own.argmax(axis=1) for own in by_product])


def correction_base(problem: Problem) -> Truncated:
    """The policy that a "correction" head adds to: TB, rounded to the nearest unit."""
    return Truncated(problem, rounding="nearest")
