"""Scoring a given policy. Start with `scoring.py`, which says why a score may be trusted."""

from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.compatibility import (
    NormalisedModel,
    check_entries,
    load_normaliser,
)
from perish_baselines.evaluation.episodes import Score
from perish_baselines.evaluation.exact import BUDGET, exactly
from perish_baselines.evaluation.mdp import MDP, to_mdp
from perish_baselines.evaluation.policy.networks import gives_nan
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
from perish_baselines.evaluation.scoring import actor_of, score
from perish_baselines.evaluation.settings import EPISODES, Method, Settings
from perish_baselines.evaluation.settling import NotSettled
from perish_baselines.evaluation.value_finder import ValueFinder
from perish_baselines.evaluation.yardstick import EnvFacts, score_in_view, try_in_view
