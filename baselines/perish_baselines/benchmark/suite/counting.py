"""Counting a learner's env steps, and the regret that it pays for them.

The count is taken inside our own env, beneath every wrapper, so `env.unwrapped.step` counts too.
"""

import multiprocessing.context
import os
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

import numpy as np

from perish_baselines.core import RESETS, generator
from perish_env import NotApplicable, PerishError
from perish_env.model import Model, State, Watcher
from perish_env.model.arrays import Floats, Observations
from perish_env.model.validation import whole_number

Regrets = Callable[[State, Floats], Floats]
"""V*(s) - Q*(s, a) for n states and the order that was placed in each, shape (n,)."""

_MOST_PENDING = 500_000  # steps whose regret has not been worked out yet
_METERS: "weakref.WeakValueDictionary[str, Meter]" = weakref.WeakValueDictionary()


class BudgetSpent(PerishError):
    """A step would pass the budget of a run. It is not taken, and unless it is caught the run ends.

    Args:
        cause, fix: as for `PerishError`.

    Examples:
        >>> from contextlib import suppress
        >>> from perish_baselines import BudgetSpent, run_suite
        >>> def learn(run):
        ...     env = run.make()
        ...     env.reset(seed=run.seed)
        ...     with suppress(BudgetSpent):
        ...         while True:
        ...             env.step(3)
        ...     return lambda observation: 3
        >>> run_suite("regimes", learn, steps=5, seeds=1).scores[0].curve[-1].steps
        5
    """


class Meter(Watcher):
    """Watches the envs of one run. A copy of such an env shares it, and no other process can.

    Args:
        budget: the steps that are allowed.
        seed: of the run.
        problem: the one that the envs play.
        regrets: None if Q* is not known.

    Attributes:
        steps_used: so far.
        steps_stated: the part of those that the learner says it took elsewhere.
    """

    def __init__(self, budget: int, seed: int, problem: Model, regrets: Regrets | None) -> None:
        self.budget = budget
        self.steps_used = 0
        self.steps_stated = 0
        self._seed = seed
        self._layout = problem.layout
        self._regrets = regrets
        self._regret = 0.0
        self._pending: list[tuple[Observations, Floats]] = []
        self._settled_steps = 0
        self._process = os.getpid()
        self._name = uuid4().hex
        _METERS[self._name] = self

    def __reduce__(self) -> tuple[Any, ...]:
        if multiprocessing.context.get_spawning_popen() is not None:
            raise _in_another_process()
        return _meter_named, (self._name,)

    def watch(self, env: Any) -> None:
        """Count the steps of one of our envs, single or vector, from now on."""
        self._check(0)
        env.watchers = (self,)

    def before_reset(self, seed: int | None) -> int | None:
        """Libraries seed copy i with `seed + i`, which alone would let two runs share demand."""
        if seed is None:
            return None
        return int(generator(self._seed, RESETS, whole_number("seed", seed, 0)).integers(2**63))

    def before_period(self, env: Any, orders: Any) -> Any:
        resetting = getattr(env, "awaiting_reset", None)  # their step only starts a new episode
        playing = slice(None) if resetting is None else ~resetting
        observations = np.atleast_2d(env.plain_observation())[playing]
        self._check(len(observations))
        self.steps_used += len(observations)
        if self._regrets is not None:
            placed = np.array(orders, float).reshape(-1, *self._layout.order_shape)[playing]
            self._pending.append((observations, placed))
            if self.steps_used - self._settled_steps > _MOST_PENDING:
                self.regret()
        return orders

    def add_stated(self, steps: int) -> None:
        """Add steps that were taken elsewhere. Their regret is not known, so neither is the sum."""
        self._check(steps)
        self.steps_used += steps
        self.steps_stated += steps
        if steps:
            self._regrets = None

    @contextmanager
    def taking_back(self) -> Iterator[None]:
        """After the block, the count and the regret are as they were before it."""
        self.regret()
        before = dict(vars(self))
        try:
            yield
        finally:
            vars(self).update(before, _pending=[])

    def resume(self, steps_used: int, regret: float | None) -> None:
        """Go on from where an interrupted run was saved."""
        self.steps_used = self._settled_steps = steps_used
        self._regret = regret or 0.0
        if regret is None and steps_used:
            self._regrets = None

    def _check(self, steps: int) -> None:
        """Refuse unless so many more steps can be counted."""
        if os.getpid() != self._process:
            raise _in_another_process()
        if self.steps_used + steps > self.budget:
            raise BudgetSpent(
                f"the learner asked for more than its budget of {self.budget:,} env steps",
                "yield a policy before that; SB3's learn(n) finishes its rollout and goes past n, "
                "so call it inside contextlib.suppress(perish_baselines.BudgetSpent)",
            )

    def regret(self) -> float | None:
        """The sum of the regrets of all steps so far, in the problem's costs, if it is known."""
        pending, self._pending = self._pending, []
        self._settled_steps = self.steps_used
        if self._regrets is not None and pending:
            observations, orders = (np.concatenate(parts) for parts in zip(*pending))
            states = self._layout.state_of(observations)
            try:
                self._regret += float(self._regrets(states, orders).sum())
            except NotApplicable:
                self._regrets = None
        return None if self._regrets is None or not self.steps_used else self._regret


def _meter_named(name: str) -> Meter:
    if name not in _METERS:
        raise _in_another_process()
    return _METERS[name]


def _in_another_process() -> PerishError:
    return PerishError(
        "a counted env was sent to another process, where its steps could not be counted",
        "use run.make_vec, a SyncVectorEnv or a DummyVecEnv",
    )
