"""When an env need not be stepped: every layer of it is known, and none changes the problem.

A layer is known only by its exact class. A subclass may do anything, and so may an instance with a
method replaced.
"""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from perish_baselines.evaluation.calling import has_replaced_methods, has_seen_data
from perish_baselines.evaluation.envs.chain import (
    RECORDERS,
    TIME_LIMIT,
    VEC_NORMALIZE,
    Chain,
    Kind,
    bare_env,
    kind_of,
    time_limit_of,
)
from perish_env.arrays import Array, Bools, Floats, Observations
from perish_env.model import Model, ModelEnv, ModelLayout

_HARMLESS_NAMES = {
    "perish_env": (
        *("PerishableEnv", "PerishableVectorEnv"),
        *("PerishableMultiEnv", "PerishableMultiVectorEnv"),
        *("PerishableFamilyEnv", "PerishableFamilyVectorEnv"),
    ),
    "perish_train": ("ExpectedCostReward", "MarginalCostReward"),
    "gymnasium": (
        *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
        *("DictInfoToList", "SyncVectorEnv"),
        *("ClipReward", "NormalizeReward", "TransformReward", "VectorizeTransformReward"),
    ),
    "stable_baselines3": ("DummyVecEnv", "Monitor", "VecCheckNan", "VecMonitor"),
}
_HARMLESS = {(package, name) for package, names in _HARMLESS_NAMES.items() for name in names}
_HARMLESS |= {*RECORDERS, TIME_LIMIT}  # the length of a limit is checked apart

# These change only the action, and their `inner_actions` says how.
_TRANSLATORS: set[Kind] = {
    ("perish_env", "SymmetricActions"),
    ("perish_train", "CorrectionToTB"),
    ("perish_train", "PerishableVecEnv"),
}

# These change only the observation, and their `outer_observations` says how.
_OBSERVERS: set[Kind] = {
    ("perish_env", "FamilyObservation"),
    ("perish_env", "VectorFamilyObservation"),
}


class Shortcut(NamedTuple):
    """All that some known layers do between a policy and the problem."""

    layout: ModelLayout
    normalisers: tuple[Any, ...] = ()  # each `VecNormalize`, innermost first, held still
    translators: tuple[Any, ...] = ()  # outermost first
    observers: tuple[Any, ...] = ()  # innermost first; they lie beneath the normalisers

    def inputs(self, observations: Observations) -> Array:
        """What the policy is shown for a batch of plain observations. It is free to change it."""
        inputs = observations.copy()
        for observer in self.observers:
            inputs = observer.outer_observations(inputs)
        for normaliser in self.normalisers:
            inputs = normaliser.normalize_obs(inputs)
        return inputs

    def masks(self, observations: Observations) -> Bools:
        return self.layout.action_masks(self.layout.state_of(observations).inventory)

    def orders(self, observations: Observations, actions: Array) -> Floats:
        """The checked orders that a batch of the policy's actions stands for."""
        for translator in self.translators:
            actions = translator.inner_actions(observations, actions)
        return self.layout.checked_orders(actions, len(observations))

    def stand_in(self, problem: Model, action_space: gym.Space[Any]) -> Chain:
        """A new single env that does what the layers do. It is quicker to step than they are."""
        env = bare_env(problem)
        if not (self.normalisers or self.translators or self.observers):
            return Chain([], [[env]])
        return Chain([], [[_StandIn(env, self, action_space), env]])


class _StandIn(gym.ObservationWrapper):  # type: ignore[type-arg]
    def __init__(self, env: ModelEnv[Any], shortcut: Shortcut, actions: gym.Space[Any]) -> None:
        super().__init__(env)
        self.action_space = actions
        self._shortcut = shortcut

    def observation(self, observation: Observations) -> Array:
        self._plain = observation[None]
        return self._shortcut.inputs(self._plain)[0]

    def step(self, action: Any) -> Any:
        return super().step(self._shortcut.orders(self._plain, np.asarray(action)[None])[0])


def shortcut_of(chain: Chain, problem: Model) -> Shortcut | None:
    """The shortcut past an env's layers, or None if the env must really be stepped."""
    if first_unknown_layer(chain, problem) is not None:
        return None
    one_copy = [*chain.vector_layers, *(chain.copies[0] if chain.copies else [])]
    translators = [layer for layer in one_copy if kind_of(layer) in _TRANSLATORS]
    observers = [layer for layer in reversed(one_copy) if kind_of(layer) in _OBSERVERS]
    normalisers = reversed(chain.normalisers)
    return Shortcut(problem.layout, tuple(normalisers), tuple(translators), tuple(observers))


def has_observers(chain: Chain) -> bool:
    """Whether a known layer, other than a normaliser, changes the observation."""
    return any(kind_of(layer) in _OBSERVERS for layer in chain.layers)


def has_translators(chain: Chain) -> bool:
    """Whether a known layer changes the action."""
    return any(kind_of(layer) in _TRANSLATORS for layer in chain.layers)


def first_unknown_layer(chain: Chain, problem: Model, limits: bool = True) -> str | None:
    """Name a layer that stands in the way of a shortcut. Time limits count only with `limits`."""
    for layer in chain.layers:
        if not _is_known(layer):
            return f"a {type(layer).__name__}"
        limit = time_limit_of(layer) if limits else None
        if limit is not None and (problem.horizon is None or limit < problem.horizon):
            return f"a limit of {limit} steps"
    translations = {
        tuple(kind_of(layer) for layer in copy if kind_of(layer) in _TRANSLATORS | _OBSERVERS)
        for copy in chain.copies
    }
    return "copies with different wrappers" if len(translations) > 1 else None


def _is_known(layer: Any) -> bool:
    kind = kind_of(layer)
    if has_replaced_methods(layer):
        return False
    if kind == VEC_NORMALIZE:
        return has_seen_data(layer) or not layer.training
    return kind in _HARMLESS | _TRANSLATORS | _OBSERVERS or _changes_only_the_reward(layer)


def _changes_only_the_reward(layer: Any) -> bool:
    """Whether it is a `RewardWrapper` that leaves stepping and resetting to its base class."""
    if not isinstance(layer, gym.RewardWrapper) or hasattr(type(layer), "action_masks"):
        return False
    return type(layer).step is gym.RewardWrapper.step and type(layer).reset is gym.Wrapper.reset
