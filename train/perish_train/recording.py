"""What the bare env really played during one step of the wrappers around it.

The result of a wrapped step does not tell. A wrapper may change the observation, the action or
the info, play several periods, or reset the env and play none.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from perish_env import PerishableEnv
from perish_env.arrays import Floats, Observations
from perish_env.errors import PerishError
from perish_env.transition import FLOWS


class Period(NamedTuple):
    """One step of the bare env."""

    observation: Observations  # (entries,): the plain observation before the order
    order: ArrayLike  # as the bare env was given it, before any cut
    flows: Floats  # (6,), in the order of `FLOWS`
    elapsed: int  # the periods of its episode that came before it


class Recorder:
    """Watches the bare env under a chain of wrappers.

    Attributes:
        bare: the env under the wrappers.
        elapsed: the periods that were recorded since the last reset.
    """

    def __init__(self, bare: PerishableEnv) -> None:
        self.bare = bare
        self.elapsed = 0

    @contextmanager
    def recording(self) -> Iterator[list[Period]]:
        """Give a list that collects each period that the bare env plays inside the block.

        For that long, the instance's `step` and `reset` are shadowed. The env is then left as it
        was found, so that it can be copied, and its chain of wrappers is never altered.
        """
        periods: list[Period] = []
        bare_step = self.bare.step
        bare_reset = self.bare.reset

        def step(action: ArrayLike) -> object:
            observation = self.bare.plain_observation()
            outcome = bare_step(action)
            info = outcome[-1]
            flows = np.array([info[name] for name in FLOWS])
            periods.append(Period(observation, action, flows, self.elapsed))
            self.elapsed += 1
            return outcome

        def reset(**arguments: Any) -> object:
            self.elapsed = 0
            return bare_reset(**arguments)

        attributes = vars(self.bare)
        shadows = {"step": step, "reset": reset}
        shadowed = {name: attributes[name] for name in shadows if name in attributes}
        attributes.update(shadows)
        try:
            yield periods
        finally:
            del attributes["step"], attributes["reset"]
            attributes.update(shadowed)


def bare_env(env: object, wrapper: str, option: str) -> PerishableEnv:
    """The single env under any wrappers.

    Args:
        env: what the user passed.
        wrapper: the name of the wrapper that they passed it to.
        option: the option of `PerishableVecEnv` that does the same job.
    """
    if isinstance(env, gym.Env) and isinstance(env.unwrapped, PerishableEnv):
        return env.unwrapped
    if hasattr(env, "num_envs"):
        raise PerishError(
            f"{wrapper} wraps a single env, and this is a vector env",
            f"use PerishableVecEnv(..., {option}), or wrap each copy with "
            f"gym.make_vec(..., vectorization_mode='sync', wrappers=[{wrapper}])",
        )
    raise PerishError(
        f"env={env!r:.80} is not a Perishable-v0 env",
        f"give {wrapper} the result of gym.make('Perishable-v0')",
    )
