"""A trained policy that needs only numpy."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from perish_baselines.agents.features import Features
from perish_baselines.core import Policy
from perish_baselines.policies import Truncated
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.layout import State
from perish_env.wrappers import orders_from_symmetric

Head = Literal["orders", "masked", "correction", "clipped", "squashed"]
"""What the last layer gives: a score for each order (`masked`: among those not cut) or for each
correction to TB, or one action in [-1, 1], reached by clipping or by tanh."""
_ROWS_AT_ONCE = 4096


class Network(NamedTuple):
    features: Features
    layers: Sequence[tuple[Array, Array]]  # weight (inputs, outputs) and bias
    activation: Literal["tanh", "relu"]
    head: Head

    def __call__(self, observations: Array) -> Array:
        values = self.features(observations)
        for weight, bias in self.layers[:-1]:
            values = values @ weight
            values += bias
            if self.activation == "tanh":
                np.tanh(values, out=values)
            else:
                np.maximum(values, 0, out=values)
        return values @ self.layers[-1][0] + self.layers[-1][1]


class Agent(Policy):
    """Acts greedily on a `Network`. `about` says how it was trained."""

    def __init__(self, problem: Problem, network: Network, about: dict[str, Any]) -> None:
        super().__init__(problem)
        self.network, self.about = network, about
        self._base = correction_base(problem) if network.head == "correction" else None

    def orders(self, now: State) -> Array:
        starts = range(0, len(now.inventory), _ROWS_AT_ONCE)
        chunks = (now.rows(slice(at, at + _ROWS_AT_ONCE)) for at in starts)
        return np.concatenate([np.zeros(0), *map(self._greedy, chunks)])

    def _greedy(self, now: State) -> Array:
        layout, head = self.problem.layout, self.network.head
        outputs = self.network(layout.observe(now))
        if head in ("clipped", "squashed"):
            action = np.tanh(outputs[:, 0]) if head == "squashed" else outputs[:, 0].clip(-1, 1)
            return orders_from_symmetric(layout, action)
        if head == "masked" and self.problem.max_position:
            outputs[~layout.action_masks(now.inventory)[:, : outputs.shape[1]]] = -np.inf
        best = outputs.argmax(axis=1)
        if self._base is None:
            return best
        return self._base.orders(now) + best - outputs.shape[1] // 2


def correction_base(problem: Problem) -> Truncated:
    """The policy that a `correction` head adds to."""
    return Truncated(problem, rounding="nearest")
