"""One face for everything that can be scored: our policies, SB3 models and plain functions."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from perish_baselines.core import round_randomly
from perish_baselines.evaluation.wrapping import Wrapping
from perish_env.arrays import Array
from perish_env.errors import PerishError

Choices = tuple[Array, Array, Array]  # for each possible order: its row, its size, its chance


class Actor:
    """Gives orders for batches of observations. This base is for a policy that never randomises."""

    memoryless = True  # its choices are known, and depend on the observation alone
    batched = True  # many episodes can be played at once

    def __init__(self, act: Callable[[Array], Array]) -> None:
        self._act = act

    def begin(self) -> None:
        """New episodes start."""

    def orders(self, observations: Array, rng: np.random.Generator) -> Array:
        return self._act(observations)

    def choices(self, observations: Array) -> Choices:
        return np.arange(len(observations)), self._act(observations), np.ones(len(observations))


class Rounding(Actor):
    """`act` gives fractional orders, which are rounded at random."""

    def orders(self, observations: Array, rng: np.random.Generator) -> Array:
        return round_randomly(self._act(observations), rng)

    def choices(self, observations: Array) -> Choices:
        whole, part = np.divmod(self._act(observations), 1)
        chances = np.column_stack([1 - part, part])
        row, up = np.nonzero(chances)
        return row, whole[row] + up, chances[row, up]


class Weighing(Actor):
    """`act` gives the probability of each order."""

    def __init__(self, act: Callable[[Array], Array], max_order: int) -> None:
        super().__init__(act)
        self.width = max_order + 1

    def orders(self, observations: Array, rng: np.random.Generator) -> Array:
        cumulative = self._chances(observations).cumsum(axis=1)[:, :-1]
        return (cumulative <= rng.random((len(observations), 1))).sum(axis=1).astype(float)

    def choices(self, observations: Array) -> Choices:
        chances = self._chances(observations)
        row, order = np.nonzero(chances)
        return row, order.astype(float), chances[row, order]

    def _chances(self, observations: Array) -> Array:
        chances = np.asarray(self._act(observations), float)
        totals = chances.sum(axis=-1, keepdims=True)
        fits = chances.shape == (len(observations), self.width)
        if not (fits and (chances >= 0).all() and np.allclose(totals, 1, atol=1e-4)):
            raise PerishError(
                f"action_probabilities must give each observation {self.width} that sum to 1"
            )
        return chances / totals


class Predicting(Actor):
    """An object with SB3's `predict`, which may take masks or carry a memory."""

    def __init__(self, model: Any, wrapping: Wrapping, deterministic: bool) -> None:
        super().__init__(lambda seen: wrapping.orders(seen, self.actions(seen)))
        self.model, self.wrapping, self.deterministic = model, wrapping, deterministic
        self.accepted = inspect.signature(model.predict).parameters
        self.begin()

    def begin(self) -> None:
        self.memory, self.starting = None, True

    def actions(self, observations: Array) -> Any:
        offered = {
            "state": self.memory,
            "episode_start": np.full(observations.shape[:-1], self.starting),
            "deterministic": self.deterministic,
        }
        open_ended = any(p.kind is p.VAR_KEYWORD for p in self.accepted.values())
        given = {name: v for name, v in offered.items() if open_ended or name in self.accepted}
        inputs = self.wrapping.inputs(observations)
        answer = self.model.predict(inputs, **given, **self._masks(observations))
        actions, self.memory = answer if isinstance(answer, tuple) else (answer, None)
        self.starting = False
        return actions

    def probabilities(self, observations: Array) -> Array:
        """The action probabilities of an SB3 actor-critic."""
        policy = self.model.policy
        inputs, _ = policy.obs_to_tensor(self.wrapping.inputs(observations))
        law = policy.get_distribution(inputs, **self._masks(observations))
        return law.distribution.probs.detach().cpu().numpy()

    def _masks(self, observations: Array) -> dict[str, Array | None]:
        if "action_masks" not in self.accepted:
            return {}
        return {"action_masks": self.wrapping.masks(np.atleast_2d(observations))}
