"""The vectorised copy of an env whose layers are known, and a user's policy as an actor on it."""

from typing import Any, NamedTuple

import numpy as np

from perish_baselines.core import kind_of
from perish_baselines.core.wrappers.known import HIDERS, OBSERVERS, TRANSLATORS
from perish_baselines.core.wrappers.layers import Layers
from perish_baselines.evaluation.actors import Actor, Choices
from perish_baselines.evaluation.policy.adapter import Call, PolicyAdapter
from perish_env.hidden import View
from perish_env.model import Model, ModelLayout
from perish_env.model.arrays import Array, Floats, Observations
from perish_env.model.flows import FLOWS

_KEPT_FROM_A_BATCH = 16
_MOST_KEPT = 2000


class VectorisedCopy(NamedTuple):
    """All that some known layers do between a policy and the problem, for a batch at once."""

    layout: ModelLayout
    time_limit: int | None = None
    view: View | None = None
    observers: tuple[Any, ...] = ()  # innermost first, as are the normalisers above them
    normalisers: tuple[Any, ...] = ()
    translators: tuple[Any, ...] = ()  # outermost first

    @classmethod
    def of(cls, layers: Layers, problem: Model) -> "VectorisedCopy":
        one_copy = layers.by_copy[0]
        [limit] = layers.time_limits
        return cls(
            problem.layout,
            time_limit=limit if limit and limit < (problem.horizon or np.inf) else None,
            view=one_copy[-1].view if kind_of(one_copy[-1]) in HIDERS else None,
            observers=tuple(each for each in reversed(one_copy) if kind_of(each) in OBSERVERS),
            normalisers=tuple(reversed(layers.normalisers)),
            translators=tuple(each for each in one_copy if kind_of(each) in TRANSLATORS),
        )

    @property
    def obstacle(self) -> str | None:
        """What rules out exact evaluation, even for a function of the observation."""
        if self.time_limit is not None:
            return f"a limit of {self.time_limit} steps"
        return None if self.view is None else "a hidden state"

    def inputs(self, observations: Observations, last_flows: Floats | None) -> Array:
        """What the policy is shown for a batch of plain observations. It is free to change it."""
        inputs = observations.copy()
        if self.view is not None:
            evidence = 0.0
            if last_flows is not None:
                evidence = self.view.evidence(dict(zip(FLOWS, last_flows)))
            inputs = self.view.observe(inputs, evidence)
        for observer in self.observers:
            inputs = observer.outer_observations(inputs)
        for normaliser in self.normalisers:
            inputs = normaliser.normalize_obs(inputs)
        return inputs

    def orders(self, observations: Observations, actions: Array) -> Floats:
        """The checked orders that a batch of the policy's actions stands for."""
        for translator in self.translators:
            actions = translator.inner_actions(observations, actions)
        return self.layout.checked_orders(actions, len(observations))


class AdaptedActor(Actor):
    """Asks a user's policy.

    Attributes:
        sample: a few of the calls from each batch, to ask again later.
    """

    def __init__(
        self, adapter: PolicyAdapter, copy: VectorisedCopy, *, memoryless: bool, batched: bool
    ) -> None:
        super().__init__(self._orders, memoryless=memoryless, batched=batched)
        self.sample: list[Call] = []
        self._adapter = adapter
        self._copy = copy

    def begin(self) -> None:
        super().begin()
        self._adapter.begin()

    def choices(self, observations: Observations) -> Choices:
        if not self._adapter.interface.gives_probabilities:
            return super().choices(observations)
        probabilities = self._answers(observations)
        row, action = np.nonzero(probabilities)
        orders = self._copy.orders(observations[row], action)
        return Choices(row, orders, probabilities[row, action])

    def _orders(self, observations: Observations) -> Floats:
        return self._copy.orders(observations, self._adapter.actions(self._answers(observations)))

    def _answers(self, observations: Observations) -> Any:
        adapter = self._adapter
        layout = self._copy.layout
        masks = None
        if adapter.interface.takes_masks and adapter.action_space == layout.action_space():
            masks = layout.action_masks(layout.state_of(observations).inventory)
        inputs = self._copy.inputs(observations, self.last_flows)
        rows = np.arange(0, len(inputs), len(inputs) // _KEPT_FROM_A_BATCH + 1)
        kept_inputs = inputs[rows]  # a copy, which the policy cannot change
        answers = adapter.answers(inputs, len(inputs), masks)

        if len(self.sample) >= _MOST_KEPT:
            del self.sample[::2]
        kept_masks = [None] * len(rows) if masks is None else masks[rows]
        self.sample += map(Call, kept_inputs, kept_masks, answers[rows])
        return answers
