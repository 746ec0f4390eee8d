"""Calling a user's policy, whatever its form, and finding out what kind of policy it is."""

from perish_baselines.evaluation.calling.batches import is_tensor, row_of, stacked
from perish_baselines.evaluation.calling.caller import Call, Caller, Glue
from perish_baselines.evaluation.calling.evidence import (
    Examined,
    Nature,
    Play,
    examine,
    plays_batches,
    repeats,
)
from perish_baselines.evaluation.calling.forms import callers_of, in_some_form
from perish_baselines.evaluation.calling.interfaces import has_replaced_methods, is_built_in
from perish_baselines.evaluation.calling.models import (
    NormalisedModel,
    Offered,
    glue_for,
    has_seen_data,
    load_normaliser,
    same_actions,
)

__all__ = [
    "Call",
    "Caller",
    "Examined",
    "Glue",
    "Nature",
    "NormalisedModel",
    "Offered",
    "Play",
    "callers_of",
    "examine",
    "glue_for",
    "has_replaced_methods",
    "has_seen_data",
    "in_some_form",
    "is_built_in",
    "is_tensor",
    "load_normaliser",
    "plays_batches",
    "repeats",
    "row_of",
    "same_actions",
    "stacked",
]
