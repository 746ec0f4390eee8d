"""Scoring any policy: exactly where its states fit, else by simulation."""

from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.exact import BUDGET, exactly
from perish_baselines.evaluation.probing import actor_of
from perish_baselines.evaluation.result import TALLIES, Difference, Evaluation, tallies
from perish_baselines.evaluation.simulation import simulate

__all__ = [
    "BUDGET",
    "TALLIES",
    "Actor",
    "Difference",
    "Evaluation",
    "actor_of",
    "exactly",
    "simulate",
    "tallies",
]
