"""Scoring a given policy. Start with `scoring.py`, which chooses the method."""

from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.calling import NormalisedModel, load_normaliser, plays_batches
from perish_baselines.evaluation.envs import check_entries
from perish_baselines.evaluation.episodes import Score
from perish_baselines.evaluation.exact import BUDGET, exactly
from perish_baselines.evaluation.result import (
    TALLIES,
    Difference,
    Evaluation,
    Measure,
    Measured,
    excess_share,
    interval,
    standard_error,
    tallies,
    with_exact_cost,
)
from perish_baselines.evaluation.scoring import actor_of, score, score_beneath
from perish_baselines.evaluation.settings import EPISODES, Method, Settings

__all__ = [
    "BUDGET",
    "EPISODES",
    "TALLIES",
    "Actor",
    "Difference",
    "Evaluation",
    "Measure",
    "Measured",
    "Method",
    "NormalisedModel",
    "Score",
    "Settings",
    "actor_of",
    "check_entries",
    "exactly",
    "excess_share",
    "interval",
    "load_normaliser",
    "plays_batches",
    "score",
    "score_beneath",
    "standard_error",
    "tallies",
    "with_exact_cost",
]
