"""Counting a learner's env steps, and the regret that it pays for them.

The count is taken inside our own env, beneath every wrapper, so `env.unwrapped.step` counts too.
"""

import multiprocessing.context
import os
import weakref
from collections.abc import Callable
from typing import Any
from uuid import uuid4

import numpy as np

from perish_env import NotApplicable, PerishError
from perish_env.model import Model, State
from perish_env.model.arrays import Floats, Observations

Regrets = Callable[[State, Floats], Floats]
"""V*(s) - Q*(s, a) for n states and the order that was placed in each, shape (n,)."""

_MOST_PENDING = 500_000  # steps whose regret has not been worked out yet
_METERS: "weakref.WeakValueDictionary[str, Meter]" = weakref.WeakValueDictionary()


class BudgetSpent(PerishError):
    """A step would pass the budget. It is not taken, and unless it is caught the run ends."""


class Meter:
    """The count of one run. A copy of a counted env shares it, and no other process can.

    Args:
        budget: the steps that are allowed.
        problem: the one that the envs play.
        regrets: None if Q* is not known.
    """

    def __init__(self, budget: int, problem: Model, regrets: Regrets | None) -> None:
        self.budget = budget
        self.steps_used = 0
        self._problem = problem
        self._regrets = regrets
        self._regret = 0.0
        self._pending: list[tuple[Observations, Any]] = []
        self._settled_steps = 0
        self._process = os.getpid()
        self._name = uuid4().hex
        _METERS[self._name] = self

    def __reduce__(self) -> tuple[Any, ...]:
        if multiprocessing.context.get_spawning_popen() is not None:
            raise _in_another_process()
        return _meter_named, (self._name,)

    def count(self, env: Any) -> None:
        """Count the steps of one of our envs, single or vector, from now on."""
        self.check(0)
        env.step = _CountedStep(env, self)

    def resume(self, steps_used: int, regret: float | None) -> None:
        """Go on from where an interrupted run was saved."""
        self.steps_used = self._settled_steps = steps_used
        self._regret = regret or 0.0
        if regret is None:
            self._regrets = None

    def check(self, steps: int) -> None:
        """Refuse unless so many more steps can be counted."""
        if os.getpid() != self._process:
            raise _in_another_process()
        if self.steps_used + steps > self.budget:
            raise BudgetSpent(
                f"the learner asked for more than its budget of {self.budget:,} env steps",
                "yield a policy before that; SB3's learn(n) finishes its rollout, so goes past n",
            )

    def add(self, observations: Observations, actions: Any) -> None:
        """Count a step from each of n plain observations, (n, entries), with n actions."""
        self.steps_used += len(observations)
        if self._regrets is not None:
            self._pending.append((observations, actions))
            if self.steps_used - self._settled_steps > _MOST_PENDING:
                self.regret()

    def regret(self) -> float | None:
        """The sum of the regrets of all steps so far, in the problem's costs, if Q* is known."""
        pending, self._pending = self._pending, []
        self._settled_steps = self.steps_used
        if self._regrets is not None and pending:
            layout = self._problem.layout
            observations, actions = (np.concatenate(parts) for parts in zip(*pending))
            try:
                self._regret += float(self._regrets(layout.state_of(observations), actions).sum())
            except NotApplicable:
                self._regrets = None
        return None if self._regrets is None else self._regret


class _CountedStep:
    """Stands in for the `step` of one env. A deep copy of the env gets one of its own."""

    def __init__(self, env: Any, meter: Meter) -> None:
        self._env = env
        self._meter = meter
        self._shape = (-1, *env.problem.layout.order_shape)

    def __call__(self, action: Any) -> Any:
        env = self._env
        observations = np.atleast_2d(env.plain_observation())
        resetting = getattr(env, "awaiting_reset", None)  # their step only starts a new episode
        playing = slice(None) if resetting is None else ~resetting
        observations = observations[playing]
        self._meter.check(len(observations))
        outcome = type(env).step(env, action)
        self._meter.add(observations, np.array(action, float).reshape(self._shape)[playing])
        return outcome


def _meter_named(name: str) -> Meter:
    if name not in _METERS:
        raise _in_another_process()
    return _METERS[name]


def _in_another_process() -> PerishError:
    return PerishError(
        "a counted env was sent to another process, where its steps could not be counted",
        "use run.make_vec, a SyncVectorEnv or a DummyVecEnv",
    )
