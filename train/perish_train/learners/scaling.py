"""The scales of a learner's inputs and rewards, and its discount: from the model, or from data."""

import numpy as np
from stable_baselines3.common.vec_env import VecNormalize

from perish_baselines import evaluate, make_policy
from perish_baselines.agents import Features
from perish_baselines.core import period_weights
from perish_env import MultiProblem, Problem
from perish_env.model import Model
from perish_env.model.arrays import Floats
from perish_train.learners import TRAINING_SEED

GAMMA_WITHOUT_A_MODEL = 0.9
"""The same for every problem, so it says nothing of the one at hand."""

_COST_OF_A_PERIOD = 0.25  # under TB, once rewards are scaled


def gamma(problem: Model) -> float:
    """An order's effects end with its life, so a short-sighted discount loses almost nothing."""
    periods_of_effect = problem.layout.order_life + 1
    return min(problem.discount, 1 - 1 / (8 * periods_of_effect))


def reward_scale(problem: Model) -> float:
    """The factor that makes rewards of one size, whatever the problem's money."""
    tb = make_policy("tb", problem)
    score = evaluate(tb, problem, method="simulate", episodes=50, seed=TRAINING_SEED)
    per_period = abs(score.cost) / period_weights(problem).sum()
    assert isinstance(problem, Problem | MultiProblem)
    floor = max(1e-2 * float(np.max(problem.shortage_cost)), 1e-9)  # TB may cost next to nothing
    return _COST_OF_A_PERIOD / max(per_period, floor)


def logits_near_the_demand(problem: Model) -> Floats:
    """First scores that make each product's orders about its mean demand.

    Uniform orders of several products cost so much that they would take most of a run to unlearn.
    """
    assert isinstance(problem, MultiProblem)
    logits = []
    for mean, largest in zip(problem.demands.means().mean(axis=0), problem.max_order):
        logits.append(-((np.arange(largest + 1) - mean) ** 2) / (2 * (mean + 1)))
    return np.concatenate(logits)


def features_of(normaliser: VecNormalize) -> Features:
    """What a `VecNormalize` does to observations, with its statistics as they are now."""
    statistics = normaliser.obs_rms
    assert not isinstance(statistics, dict)
    spread = np.sqrt(statistics.var + normaliser.epsilon)
    bound = np.full(len(spread), normaliser.clip_obs)
    parts = np.diag(1 / spread), -statistics.mean / spread, -bound, bound
    return Features(*(part.astype(np.float32) for part in parts))
