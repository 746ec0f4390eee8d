"""What the layers above build on: policies, episodes, problems, wrappers, and save and restore."""

from perish_baselines.core.envs import env_if_task, task_with_id
from perish_baselines.core.exact_types import (
    Kind,
    has_replaced_methods,
    is_torch,
    kind_of,
    package_of,
)
from perish_baselines.core.paths import (
    EVALUATION,
    POLICY_NOISE,
    RESETS,
    ROUNDING,
    SEARCH,
    STEPPING,
    TRAINING,
    OrderRule,
    SamplePaths,
    generator,
    period_weights,
    steady_periods,
)
from perish_baselines.core.policy import AnyPolicy, PlaysBatches, Policy, round_randomly
from perish_baselines.core.problems import (
    EnvLike,
    TransformedCosts,
    check_one_problem,
    family_member_of,
    is_scenario,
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
from perish_baselines.core.restoring.generators import ProcessGenerators
from perish_baselines.core.restoring.saved import Saved, restored, untouched
from perish_baselines.core.wrappers.known import changing_part, warn_if_changed
from perish_baselines.core.wrappers.workers import layers_of
