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
from perish_baselines.core.policy import AnyPolicy, PlaysBatches, Policy, round_randomly
from perish_baselines.core.problems import (
    EnvLike,
    TransformedCosts,
    model_of,
    plain_model_of,
    plain_problem_of,
    planning_problem,
    problem_of,
    refuse_hidden,
    signal_count,
    view_of,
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
    "PlaysBatches",
    "Policy",
    "SamplePaths",
    "TransformedCosts",
    "generator",
    "model_of",
    "period_weights",
    "plain_model_of",
    "plain_problem_of",
    "planning_problem",
    "problem_of",
    "product_alone",
    "refuse_hidden",
    "round_randomly",
    "signal_count",
    "view_of",
    "with_process",
]
