"""The layers that we know, so that an env made of them need not be stepped.

A layer is known only by its exact class. A subclass may do anything, and so may an instance with a
method replaced.
"""

from typing import Any

import gymnasium as gym

from perish_baselines.core import Kind, has_replaced_methods, kind_of
from perish_baselines.evaluation.envs.layers import RECORDERS, Layers, has_seen_data

_PASSIVE_NAMES = {
    "perish_env": (
        *("PerishableEnv", "PerishableVectorEnv"),
        *("PerishableMultiEnv", "PerishableMultiVectorEnv"),
        *("PerishableFamilyEnv", "PerishableFamilyVectorEnv"),
    ),
    "perish_train": ("ExpectedCostReward", "MarginalCostReward"),
    "gymnasium": (
        *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
        *("DictInfoToList", "SyncVectorEnv", "TimeLimit"),
        *("ClipReward", "NormalizeReward", "TransformReward", "VectorizeTransformReward"),
    ),
    "stable_baselines3": ("DummyVecEnv", "Monitor", "VecCheckNan", "VecMonitor"),
}
_PASSIVE = {(package, name) for package, names in _PASSIVE_NAMES.items() for name in names}

TRANSLATORS: set[Kind] = {
    ("perish_env", "SymmetricActions"),
    ("perish_train", "CorrectionToTB"),
    ("perish_train", "PerishableVecEnv"),
}
"""These change only the action, and their `inner_actions` says how."""

OBSERVERS: set[Kind] = {
    ("perish_env", "FamilyObservation"),
    ("perish_env", "VectorFamilyObservation"),
}
"""These change only the observation, and their `outer_observations` says how."""

HIDERS: set[Kind] = {("perish_env", "HiddenEnv"), ("perish_env", "HiddenVectorEnv")}
"""These hide a part of the state, and their `view` says how."""


def unknown_part(layers: Layers) -> str | None:
    """Name a part of the env that we do not know, or give None."""
    for layer in layers.every:
        if not is_known(layer):
            return f"a {type(layer).__name__}"
    active = TRANSLATORS | OBSERVERS | HIDERS
    effects = {
        (
            *(kind_of(layer) for layer in copy if kind_of(layer) in active),
            copy[-1].observation_names,
        )
        for copy in layers.copies
    }
    is_uniform = len(effects) <= 1 and len(layers.time_limits) == 1
    return None if is_uniform else "copies with different wrappers"


def is_known(layer: Any) -> bool:
    kind = kind_of(layer)
    if has_replaced_methods(layer) or "action_masks" in vars(layer):
        return False
    if kind == ("stable_baselines3", "VecNormalize"):
        return has_seen_data(layer) or not layer.training
    return kind in TRANSLATORS | OBSERVERS | HIDERS or is_passive(layer)


def is_passive(layer: Any) -> bool:
    """Whether a layer is known to change neither the observation nor the action."""
    if has_replaced_methods(layer):
        return False
    if kind_of(layer) in _PASSIVE | RECORDERS:
        return True
    # A `RewardWrapper` that leaves stepping and resetting to its base class changes nothing else.
    if not isinstance(layer, gym.RewardWrapper) or hasattr(type(layer), "action_masks"):
        return False
    return type(layer).step is gym.RewardWrapper.step and type(layer).reset is gym.Wrapper.reset
