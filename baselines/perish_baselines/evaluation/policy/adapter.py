"""Giving a policy its observations in the form that it takes, and checking its answers."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from perish_baselines.core import is_torch
from perish_baselines.evaluation.actors import draw_actions
from perish_baselines.evaluation.policy.batches import copied, repeated, row_of, stacked
from perish_baselines.evaluation.policy.interfaces import Interface
from perish_baselines.evaluation.policy.networks import gives_nan
from perish_env import PerishError
from perish_env.model.arrays import Array, Bools

Form = int | None
"""How a policy is shown one observation: as it is (None), or as a batch of so many copies."""


class WrongShape(PerishError):
    """A policy's answer is not one action for each observation."""


class Conversions(NamedTuple):
    """What a model needs between itself and the env that it is scored on."""

    action_space: gym.Space[Any]  # the one that the policy acts in
    of_observations: Callable[[Any], Any] | None = None  # into the model's inputs
    of_actions: Callable[[Any], Any] | None = None  # into the env's


class Call(NamedTuple):
    observation: Any
    mask: Bools | None
    answer: Any


class PolicyAdapter:
    """Calls a policy on one observation, or on a batch.

    An *answer* is what the policy returns, once checked: an action or, from `action_probabilities`,
    a probability for each. `act` and `actions` turn answers into the env's actions.

    Attributes:
        takes_batches: whether a batch may be passed whole. Otherwise it is passed row by row.
        log: if it is a list, each episode adds the list of its calls on one observation.
        calls: how many calls the policy has answered.
    """

    def __init__(
        self, interface: Interface, conversions: Conversions, form: Form, rng: np.random.Generator
    ) -> None:
        self.interface = interface
        self.action_space = conversions.action_space
        self.form = form
        self.takes_batches = False
        self.log: list[list[Call]] | None = None
        self.calls = 0
        self._conversions = conversions
        self._rng = rng
        self._unanswered: tuple[Any, int | None, Bools | None] | None = None
        self._is_discrete = isinstance(self.action_space, gym.spaces.Discrete)
        self._shape = self.action_space.shape  # of one answer; None if actions are dicts or tuples
        if interface.gives_probabilities:
            self._shape = (int(self.action_space.n),)  # type: ignore[attr-defined]
        self._takes_plain_ints = self._is_discrete and not interface.gives_probabilities

    def with_interface(self, interface: Interface, form: Form) -> "PolicyAdapter":
        return PolicyAdapter(interface, self._conversions, form, self._rng)

    def begin(self) -> None:
        """New episodes start."""
        self.interface.begin()
        if self.log is not None:
            self.log.append([])

    def finish_episode(self, length: int) -> None:
        """Repeat a call that failed, so that a policy that counts its calls stays in step."""
        if (call := self._unanswered) is not None:
            for _ in range(-(self.calls + 1) % length):
                with suppress(Exception):
                    self.interface.ask(*call)

    def answer(self, observation: Any, mask: Bools | None = None) -> Any:
        """The answer to one observation."""
        original = None if self.log is None else copied(observation)
        if self.form is None:
            answer = self.ask(observation, None, mask)
        else:
            masks = None if mask is None else np.tile(mask, (self.form, 1))
            answer = self.ask(repeated(observation, self.form), self.form, masks)[0]
        if self.log is not None:
            self.log[-1].append(Call(original, mask, copied(answer)))
        return answer

    def answers(self, observations: Any, count: int, masks: Bools | None = None) -> Any:
        """The answers to a batch of `count` observations."""
        if self.takes_batches:
            return self.ask(observations, count, masks)
        rows = observations
        if not isinstance(observations, np.ndarray):
            rows = [row_of(observations, row) for row in range(count)]
        row_masks = [None] * count if masks is None else masks
        if self.form is None:  # the usual case, which is spared a call for each row
            return stacked([self.ask(row, None, mask) for row, mask in zip(rows, row_masks)])
        return stacked([self.answer(row, mask) for row, mask in zip(rows, row_masks)])

    def act(self, observation: Any, mask: Bools | None = None) -> Any:
        """The env's action for one observation."""
        answer = self.answer(observation, mask)
        if self.interface.gives_probabilities:
            return self.actions(answer[None])[0]
        convert = self._conversions.of_actions
        return answer if convert is None else convert(answer)

    def actions(self, answers: Any) -> Any:
        """The env's actions for a batch of answers."""
        if self.interface.gives_probabilities:
            answers = draw_actions(answers, self._rng)
        convert = self._conversions.of_actions
        return answers if convert is None else convert(answers)

    def ask(self, observations: Any, count: int | None, masks: Bools | None) -> Any:
        """Make one call, on a batch of `count` observations or, if that is None, on one."""
        if self._conversions.of_observations is not None:
            observations = self._conversions.of_observations(observations)
        try:
            answer = self.interface.ask(observations, count, masks)
            is_usual = count is None and self._takes_plain_ints and type(answer) in (int, np.int64)
            if not is_usual and self._shape is not None:
                answer = self._checked(answer, count, self._shape)
        except Exception:
            self._unanswered = observations, count, masks
            raise
        self.calls += 1
        return answer

    def _checked(self, answer: Any, count: int | None, shape: tuple[int, ...]) -> Any:
        if count is None and self._takes_plain_ints and isinstance(answer, float | np.floating):
            return int(answer) if answer % 1 == 0 else answer  # the env refuses a fraction
        values = _as_numbers(answer)
        wanted = shape if count is None else (count, *shape)
        # A batch may lack the action's axis of length 1, or have one too many.
        if values is None or np.squeeze(values).shape != tuple(n for n in wanted if n != 1):
            raise self._wrong_shape(answer, wanted)
        values = values.reshape(wanted)
        if self.interface.gives_probabilities:
            if np.isnan(values).any():
                raise gives_nan()
            totals = values.sum(axis=-1, keepdims=True, dtype=float)
            if not ((values >= 0).all() and (np.abs(totals - 1) <= 1e-4).all()):
                raise self._wrong_shape(answer, wanted)
            return values / totals
        if self._is_discrete and values.dtype.kind != "i" and _are_whole(values):
            values = values.astype(np.int64)
        return values[()]  # a numpy scalar, if there is no axis

    def _wrong_shape(self, answer: Any, wanted: tuple[int, ...]) -> WrongShape:
        if self.interface.gives_probabilities:
            return WrongShape(
                f"action_probabilities must give each observation {wanted[-1]} that sum to 1",
                "give one for each action, from the smallest",
            )
        fix = f"return one action in {self.action_space} for each observation"
        if isinstance(answer, tuple):
            fix += "; to score a model with its memory, pass the model and not its predict"
        elif self._is_discrete and _as_numbers(answer) is not None:
            fix += "; if these are scores, return their argmax"
        return WrongShape(f"the policy gave {answer!r:.60}, which is not an action", fix)


def _as_numbers(answer: Any) -> Array | None:
    if is_torch(answer, "Tensor"):
        answer = answer.detach().cpu().numpy()
    try:
        values = np.asarray(answer)
    except ValueError:  # ragged, as a tuple of an action and a memory is
        return None
    return values if values.dtype.kind in "biuf" else None


def _are_whole(values: Array) -> bool:
    return values.dtype.kind != "f" or bool(
        (np.isfinite(values) & (values == np.rint(values))).all()
    )
