"""What the bare env really played during one step of the wrappers around it.

The result of a wrapped step does not tell. A wrapper may change the observation, the action or
the info, play several periods, or reset the env and play none.
"""

from operator import itemgetter
from typing import Any, NamedTuple

import gymnasium as gym

from perish_env import PerishableEnv
from perish_env.errors import PerishError
from perish_env.model.arrays import ArrayLike, Observations
from perish_env.single.transition import FLOWS

_SHADOWED: tuple[str, ...] = ("step", "reset")
_flows_of = itemgetter(*FLOWS)


class Period(NamedTuple):
    """One step of the bare env."""

    observation: Observations  # (entries,): the plain observation before the order
    order: ArrayLike  # as the bare env was given it, before any cut
    flows: tuple[float, ...]  # in the order of `FLOWS`
    elapsed: int  # the periods of its episode that came before it


class Recorder:
    """`with recorder as periods:` collects each period that the bare env plays in the block.

    For that long, the instance's `step` and `reset` are shadowed. The env is then left as it was
    found, so that it can be copied, and its chain of wrappers is never altered.

    Attributes:
        bare: the env under the wrappers.
        elapsed: the periods that were recorded since the last reset.
    """

    def __init__(self, bare: PerishableEnv) -> None:
        self.bare = bare
        self.elapsed = 0

    def __enter__(self) -> list[Period]:
        attributes = vars(self.bare)
        self._found = {name: attributes[name] for name in _SHADOWED if name in attributes}
        self._bare_step = self.bare.step
        self._bare_reset = self.bare.reset
        self._periods: list[Period] = []
        attributes["step"] = self._step
        attributes["reset"] = self._reset
        return self._periods

    def __exit__(self, *exception: object) -> None:
        attributes = vars(self.bare)
        for name in _SHADOWED:
            del attributes[name]
        attributes.update(self._found)

    def _step(self, action: ArrayLike) -> object:
        observation = self.bare.plain_observation()
        outcome = self._bare_step(action)
        info = outcome[-1]
        self._periods.append(Period(observation, action, _flows_of(info), self.elapsed))
        self.elapsed += 1
        return outcome

    def _reset(self, **arguments: Any) -> object:
        self.elapsed = 0
        return self._bare_reset(**arguments)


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
