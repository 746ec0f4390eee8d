"""A user's policy as an actor, by way of the shortcut past the env's wrappers."""

from typing import Any

import numpy as np

from perish_baselines.evaluation.actors import Actor, Choices
from perish_baselines.evaluation.calling import Call, Examined, Nature
from perish_baselines.evaluation.envs import Shortcut
from perish_env.arrays import Bools, Floats, Observations

_KEPT_FROM_A_BATCH = 16
_MOST_KEPT = 2000


class CallerActor(Actor):
    """Asks a `Caller`.

    Attributes:
        sample: a few of the calls from each batch that `choices` has made, to ask again later.
    """

    def __init__(self, examined: Examined, shortcut: Shortcut) -> None:
        caller, nature = examined
        super().__init__(
            self._orders,
            caller.interface.begin,
            memoryless=nature is Nature.FUNCTION,
            batched=nature is not Nature.OPAQUE,
        )
        self.sample: list[Call] = []
        self._caller = caller
        self._shortcut = shortcut

    def choices(self, observations: Observations) -> Choices:
        count = len(observations)
        masks = self._masks(observations)
        answers = self._caller.answers(self._shortcut.inputs(observations), count, masks)
        self._keep_some(observations, masks, answers)
        if self._caller.interface.gives_probabilities:
            row, action = np.nonzero(answers)
            orders = self._shortcut.orders(observations[row], action)
            return Choices(row, orders, answers[row, action])
        after = self._caller.glue.after
        actions = answers if after is None else after(answers)
        orders = self._shortcut.orders(observations, actions)
        return Choices(np.arange(count), orders, np.ones(count))

    def _orders(self, observations: Observations) -> Floats:
        inputs = self._shortcut.inputs(observations)
        actions = self._caller.act_on_batch(inputs, len(inputs), self._masks(observations))
        return self._shortcut.orders(observations, actions)

    def _masks(self, observations: Observations) -> Bools | None:
        if not self._caller.interface.takes_masks:
            return None
        acts_in_orders = self._caller.glue.action_space == self._shortcut.layout.action_space()
        return self._shortcut.masks(observations) if acts_in_orders else None

    def _keep_some(self, observations: Observations, masks: Bools | None, answers: Any) -> None:
        if len(self.sample) >= _MOST_KEPT:
            del self.sample[::2]
        rows = np.unique(np.linspace(0, len(observations) - 1, _KEPT_FROM_A_BATCH).astype(int))
        for row, inputs in zip(rows, self._shortcut.inputs(observations[rows])):
            mask = None if masks is None else masks[row].copy()
            self.sample.append(Call(inputs, mask, answers[row].copy()))
