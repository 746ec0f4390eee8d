"""A user's env: what its wrappers are, whether they can be skipped, and how to really step it."""

from perish_baselines.evaluation.envs.chain import Chain, bare_env, check_entries, open_chain
from perish_baselines.evaluation.envs.shortcut import (
    Shortcut,
    first_unknown_layer,
    has_observers,
    has_translators,
    shortcut_of,
)
from perish_baselines.evaluation.envs.stepping import Stepper
from perish_baselines.evaluation.envs.twin import vector_twin

__all__ = [
    "Chain",
    "Shortcut",
    "Stepper",
    "bare_env",
    "check_entries",
    "first_unknown_layer",
    "has_observers",
    "has_translators",
    "open_chain",
    "shortcut_of",
    "vector_twin",
]
