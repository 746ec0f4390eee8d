"""What every layer above needs: the policy base, pre-drawn episodes and derived problems."""

from perish_baselines.core.paths import (
    EVALUATION,
    POLICY_NOISE,
    ROUNDING,
    SEARCH,
    STEPPING,
    TRAINING,
    OrderRule,
    SamplePaths,
    generator,
    period_weights,
)
from perish_baselines.core.policy import AnyPolicy, Policy, round_randomly
from perish_baselines.core.problems import (
    EnvLike,
    TransformedCosts,
    check_one_problem,
    model_of,
    plain_model_of,
    plain_problem_of,
    planning_problem,
    problem_of,
    signal_count,
    with_process,
)
from perish_baselines.core.products import product_alone

__all__ = [
    "EVALUATION",
    "POLICY_NOISE",
    "ROUNDING",
    "SEARCH",
    "STEPPING",
    "TRAINING",
    "AnyPolicy",
    "EnvLike",
    "OrderRule",
    "Policy",
    "SamplePaths",
    "TransformedCosts",
    "check_one_problem",
    "generator",
    "model_of",
    "period_weights",
    "plain_model_of",
    "plain_problem_of",
    "planning_problem",
    "problem_of",
    "product_alone",
    "round_randomly",
    "signal_count",
    "with_process",
]
