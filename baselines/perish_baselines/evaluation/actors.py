"""One face for everything that can be scored: our policies, SB3 models and plain functions."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from perish_baselines.paths import Paths, generator
from perish_baselines.policies.base import Policy, round_randomly
from perish_env import Problem
from perish_env.compiled import Array
from perish_env.wrappers import orders_from_symmetric

Choices = tuple[Array, Array, Array]  # for each possible order: its row, its size, its chance
_PROBES = 64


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


class _Rounding(Actor):
    """`act` gives fractional orders, which are rounded at random."""

    def orders(self, observations: Array, rng: np.random.Generator) -> Array:
        return round_randomly(self._act(observations), rng)

    def choices(self, observations: Array) -> Choices:
        whole, part = np.divmod(self._act(observations), 1)
        chances = np.column_stack([1 - part, part])
        row, up = np.nonzero(chances)
        return row, whole[row] + up, chances[row, up]


class _Weighing(Actor):
    """`act` gives the probability of each order."""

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
        if chances.ndim != 2 or not ((chances >= 0).all() and np.allclose(totals, 1, atol=1e-4)):
            raise ValueError("action_probabilities must give each observation a row that sums to 1")
        return chances / totals


class _Predicting(Actor):
    """An object with SB3's `predict`, which may mask, act in [-1, 1], or carry a memory."""

    def __init__(self, model: Any, problem: Problem, deterministic: bool) -> None:
        self.model, self.layout, self.deterministic = model, problem.layout, deterministic
        self.accepted = inspect.signature(model.predict).parameters
        space = getattr(model, "action_space", None)
        self.symmetric = isinstance(space, spaces.Box) and bool(space.low.min() == -1)
        seen = getattr(model, "observation_space", None)
        if seen is not None and seen.shape != self.layout.low.shape:
            raise ValueError(
                f"the model's observation has shape {seen.shape}, and this problem has "
                f"{', '.join(self.layout.names)}; train it on this problem"
            )
        if isinstance(space, spaces.Discrete) and space.n > problem.max_order + 1:
            raise ValueError(f"the model orders up to {space.n - 1}; set max_order to that")
        self.normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
        self.begin()

    def begin(self) -> None:
        self.memory, self.starting = None, True

    def _act(self, observations: Array) -> Array:  # type: ignore[override]
        offered = {
            "state": self.memory,
            "episode_start": np.full(len(observations), self.starting),
            "deterministic": self.deterministic,
        }
        open_ended = any(p.kind is p.VAR_KEYWORD for p in self.accepted.values())
        given = {name: v for name, v in offered.items() if open_ended or name in self.accepted}
        inputs = self._inputs(observations)
        actions, self.memory = self.model.predict(inputs, **given, **self._masks(observations))
        self.starting = False
        if self.symmetric:
            actions = orders_from_symmetric(self.layout, actions)
        return self.layout.orders(actions, len(observations))

    def probabilities(self, observations: Array) -> Array:
        """The action probabilities of an SB3 actor-critic."""
        policy = self.model.policy
        inputs, _ = policy.obs_to_tensor(self._inputs(observations))
        law = policy.get_distribution(inputs, **self._masks(observations))
        return law.distribution.probs.detach().cpu().numpy()

    def _inputs(self, observations: Array) -> Array:
        return self.normaliser.normalize_obs(observations) if self.normaliser else observations

    def _masks(self, observations: Array) -> dict[str, Array]:
        if "action_masks" not in self.accepted:
            return {}
        return {"action_masks": self.layout.action_masks(self.layout.read(observations).state)}


def actor_of(policy: Any, problem: Problem, deterministic: bool) -> Actor:
    """Find out how a policy is to be called, and whether it can be evaluated exactly."""
    if isinstance(policy, Policy):
        problem.layout.check_interface(policy.problem.layout.interface(), "the policy")
        return (Actor if problem.continuous else _Rounding)(policy.mean_order)
    if hasattr(policy, "action_probabilities") and not problem.continuous:
        return _Weighing(policy.action_probabilities)
    if hasattr(policy, "predict"):
        return _of_model(policy, problem, deterministic)
    if callable(policy):
        return _of_function(policy, problem)
    raise ValueError(f"policy={policy!r:.80}: give a name, a function or an object with predict()")


def probes(problem: Problem) -> Array:
    """Some varied observations, from random play."""
    rng, layout, seen = generator(0), problem.layout, []

    def at_random(now: Any) -> Array:
        seen.append(layout.observe(*now))
        return np.rint(rng.random(len(now.state)) ** 2 * problem.max_order)

    periods = min(problem.horizon or 8, 8)
    for _ in Paths.draw(problem, rng, _PROBES // periods, periods).play(problem, at_random):
        pass
    return np.concatenate(seen)


def _of_model(model: Any, problem: Problem, deterministic: bool) -> Actor:
    actor, seen = _Predicting(model, problem, deterministic), probes(problem)
    is_sb3 = hasattr(getattr(model, "policy", model), "obs_to_tensor")
    trial = actor if is_sb3 else _Predicting(_twin(model), problem, deterministic)
    first = trial._act(seen)
    if trial.memory is not None:
        actor.memoryless = False
    elif not is_sb3:
        actor.memoryless = actor.batched = np.array_equal(first, trial._act(seen[::-1])[::-1])
    elif not deterministic:
        discrete = isinstance(model.action_space, spaces.Discrete)
        if discrete and hasattr(getattr(model, "policy", None), "get_distribution"):
            return _Weighing(actor.probabilities)
        actor.memoryless = False
    return actor


def _of_function(function: Callable[[Array], Any], problem: Problem) -> Actor:
    """It may take one observation or a batch. If it does not repeat itself, it is simulated."""
    layout, seen, trial = problem.layout, probes(problem), _twin(function)

    def singly(call: Callable[[Array], Any], observations: Array) -> Array:
        return layout.orders(np.array([call(row) for row in observations]), len(observations))

    def together(call: Callable[[Array], Any], observations: Array) -> Array:
        return layout.orders(call(observations), len(observations))

    results, errors = {}, []
    for way in (singly, together):
        try:
            results[way] = way(trial, seen.copy())
        except Exception as error:  # it may be written for the other way alone
            errors.append(error)
    if not results:
        raise next((error for error in errors if "action space" in str(error)), errors[0])
    agree = all(np.array_equal(found, results.get(together, ())) for found in results.values())
    way = together if agree else singly
    actor = Actor(lambda observations: way(function, observations))
    again = way(trial, seen[::-1].copy())[::-1]
    actor.memoryless = actor.batched = np.array_equal(results[way], again)
    return actor


def _twin(policy: Any) -> Any:
    """A copy to try out, so that probing does not disturb a memory."""
    try:
        return copy.deepcopy(policy)
    except Exception:  # any object can refuse to be copied, in any way
        return policy
