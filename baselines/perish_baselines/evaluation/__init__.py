"""Scoring a given policy. Start with `scoring.py`, which says why a score may be trusted."""

from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.compatibility import (
    NormalisedModel,
    check_entries,
    load_normaliser,
)
from perish_baselines.evaluation.divergence import Diverges
from perish_baselines.evaluation.envs.known import is_passive
from perish_baselines.evaluation.envs.layers import Layers
from perish_baselines.evaluation.envs.workers import workers_in_this_process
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
from perish_baselines.evaluation.scoring import actor_of, score, score_beneath
from perish_baselines.evaluation.settings import EPISODES, Method, Settings
from perish_baselines.evaluation.value_finder import ValueFinder
