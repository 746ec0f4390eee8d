"""The layers that we know: an env made of them need not be stepped, and is its plain problem.

A layer is known only by its exact class. A subclass may do anything, and so may an instance with a
method replaced.
"""

import warnings
from typing import Any

import gymnasium as gym

from perish_baselines.core.exact_types import Kind, has_replaced_methods, kind_of
from perish_baselines.core.problems import is_scenario
from perish_baselines.core.wrappers.layers import RECORDERS, Layers, has_seen_data
from perish_baselines.core.wrappers.workers import layers_of
from perish_env import PerishError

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

_OTHER_VIEWS: set[Kind] = {
    *(("gymnasium", f"{name}Observation") for name in ("Delay", "FrameStack", "TimeAware")),
    ("gymnasium", "NormalizeObservation"),
    *(("stable_baselines3", name) for name in ("VecFrameStack", "VecNormalize")),
    *(("gymnasium", f"{name}Action") for name in ("Clip", "Rescale", "Discretize")),
}
"""These must be stepped, but change only what is shown, or how an order is written."""


def unknown_part(layers: Layers) -> str | None:
    """Name a part of the env that we do not know, or give None."""
    for layer in layers.every:
        if not is_known(layer):
            return f"a {type(layer).__name__}"
        if vars(layer).get("watchers"):
            return "an env whose steps are counted"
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
    return _steps_as(gym.RewardWrapper, layer) and not hasattr(type(layer), "action_masks")


def changing_part(env: Any) -> str | None:
    """Name a layer that may change the orders, the dynamics or the costs, or give None."""
    if is_scenario(env):
        return None
    try:
        with layers_of(env) as layers:
            return next((type(each).__name__ for each in layers.every if _may_change(each)), None)
    except PerishError:  # its layers cannot be seen
        return type(env).__name__


def warn_if_changed(env: Any, result: str) -> None:
    """Warn that a result, such as "the optimum", may not be that of the env that was passed."""
    if (part := changing_part(env)) is not None:
        warnings.warn(
            f"this is {result} of the plain problem. It leaves out the step of {part}, which may "
            "change the orders, the dynamics or the costs",
            stacklevel=3,
        )


def _may_change(layer: Any) -> bool:
    if has_replaced_methods(layer):
        return True
    if is_known(layer) or kind_of(layer) in _OTHER_VIEWS:
        return False
    vector = gym.vector
    bases = gym.ObservationWrapper, vector.VectorObservationWrapper, vector.VectorRewardWrapper
    return not any(_steps_as(base, layer) for base in bases)


def _steps_as(base: Any, layer: Any) -> bool:
    """A wrapper that leaves `step` and `reset` to its base class changes only what that allows."""
    kind = type(layer)
    return issubclass(kind, base) and kind.step is base.step and kind.reset is base.reset
