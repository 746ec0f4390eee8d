"""Which `Actor` a policy needs, found by trying it on some observations."""

import contextlib
import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from perish_baselines.core import Policy, SamplePaths, generator
from perish_baselines.evaluation.actors import Actor, Predicting, Rounding, Weighing
from perish_baselines.evaluation.wrapping import Wrapping
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.errors import PerishError

Function = Callable[[Array], Any]
_PROBES = 512


def actor_of(policy: Any, problem: Problem, deterministic: bool = True, env: Any = None) -> Actor:
    """Find out how a policy is to be called, and whether it can be evaluated exactly."""
    if isinstance(policy, Policy):
        problem.layout.check_interface(policy.problem.layout.interface(), "the policy")
        return (Actor if problem.continuous else Rounding)(policy.mean_order)
    wrapping = Wrapping(policy, problem, env)
    if hasattr(policy, "action_probabilities") and not (wrapping.order or problem.continuous):
        return Weighing(policy.action_probabilities, problem.max_order)
    seen = probes(problem, _PROBES)
    if hasattr(getattr(policy, "policy", policy), "obs_to_tensor"):
        return _of_sb3(Predicting(policy, wrapping, deterministic), seen)
    if hasattr(policy, "predict"):
        return _of_predictor(policy, wrapping, deterministic, seen)
    if callable(policy):
        return _of_function(policy, _twin(policy), wrapping, seen)
    raise PerishError(f"policy={policy!r:.80}: give a name, a function or an object with predict()")


def probes(problem: Problem, count: int = 64) -> Array:
    """Some varied observations, from random play."""
    rng, layout, seen = generator(0), problem.layout, []

    def at_random(now: Any) -> Array:
        seen.append(layout.observe(now))
        return np.rint(rng.random(len(now.inventory)) ** 2 * problem.max_order)

    periods = min(problem.horizon or 8, 8)
    for _ in SamplePaths.draw(problem, rng, count // periods, periods).play(problem, at_random):
        pass
    return np.concatenate(seen)


def _of_sb3(actor: Predicting, seen: Array) -> Actor:
    actor.actions(seen)
    if actor.memory is not None or actor.deterministic:
        actor.memoryless = actor.memory is None
        return actor
    discrete = isinstance(actor.model.action_space, spaces.Discrete) and not actor.wrapping.order
    if discrete and hasattr(getattr(actor.model, "policy", None), "get_distribution"):
        return Weighing(actor.probabilities, actor.wrapping.layout.max_order)
    actor.memoryless = False
    return actor


def _of_predictor(model: Any, wrapping: Wrapping, deterministic: bool, seen: Array) -> Actor:
    """If it returns a memory, it is simulated. If not, its `predict` is just a function."""
    actor, trial = (Predicting(each, wrapping, deterministic) for each in (model, _twin(model)))
    with contextlib.suppress(Exception):  # it may take only single observations
        trial.actions(seen)
    if trial.memory is not None:
        actor.memoryless = False
        return actor
    found = _of_function(actor.actions, trial.actions, wrapping, seen)
    found.begin = actor.begin  # type: ignore[method-assign]
    found.memoryless = found.batched = found.memoryless and trial.memory is None
    return found


def _of_function(function: Function, trial: Function, wrapping: Wrapping, seen: Array) -> Actor:
    """It may take one observation or a batch. If it does not repeat itself, it is simulated."""

    def singly(call: Function, observations: Array) -> Array:
        return wrapping.orders(observations, np.array([call(row.copy()) for row in observations]))

    def together(call: Function, observations: Array) -> Array:
        return wrapping.orders(observations, call(observations.copy()))

    results, errors = {}, []
    for way in (together, singly):
        try:
            results[way] = way(trial, seen)
        except Exception as error:  # it may be written for the other way alone
            errors.append(error)
    if not results:
        raise errors[-1]
    agree = all(np.array_equal(found, results.get(together, ())) for found in results.values())
    way = together if agree else singly
    actor = Actor(lambda observations: way(function, observations))
    actor.memoryless = actor.batched = np.array_equal(results[way], way(trial, seen[::-1])[::-1])
    return actor


def _twin(policy: Any) -> Any:
    """A copy to try out, so that probing does not disturb a memory."""
    try:
        return copy.deepcopy(policy)
    except Exception:  # any object can refuse to be copied, in any way
        return policy
