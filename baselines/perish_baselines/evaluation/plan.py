"""The evaluation plan: what lies between a policy and the problem, settled before any call."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

import gymnasium as gym

from perish_baselines.core import (
    ROUNDING,
    EnvLike,
    Saved,
    generator,
    is_scenario,
    layers_of,
    restored,
)
from perish_baselines.core.wrappers.known import unknown_part
from perish_baselines.core.wrappers.layers import Layers
from perish_baselines.evaluation.compatibility import (
    NormalisedModel,
    check_fit,
    conversions_for,
    ignores_translators,
)
from perish_baselines.evaluation.envs.stepping import Stepper
from perish_baselines.evaluation.policy.adapter import PolicyAdapter
from perish_baselines.evaluation.policy.forms import adapters_of, in_some_form
from perish_baselines.evaluation.policy.interfaces import is_built_in
from perish_baselines.evaluation.policy.networks import nan_refused
from perish_baselines.evaluation.settings import Settings
from perish_baselines.evaluation.vectorised import VectorisedCopy
from perish_env import NotApplicable
from perish_env.errors import argument
from perish_env.model import Model

Result = TypeVar("Result")


class Plan(NamedTuple):
    stepper: Stepper
    copy: VectorisedCopy | None  # None if the env must be stepped
    adapters: list[PolicyAdapter]  # one for each form that the policy may take
    saved_policy: Saved

    def in_some_form(self, work: Callable[[PolicyAdapter], Result]) -> Result:
        """Do `work` with the first adapter whose form the policy takes."""

        def take_back(adapter: PolicyAdapter) -> None:
            adapter.finish_episode(self.stepper.episode_length)
            self.saved_policy.put_back()

        return in_some_form(self.adapters, work, take_back)


def opened(env: EnvLike, problem: Model) -> AbstractContextManager[Layers]:
    """The layers of the env that was passed, or of a new one if that was only a scenario."""
    return layers_of(problem.env_class()(problem) if is_scenario(env) else env)


def copy_if_known(
    layers: Layers, problem: Model, settings: Settings, has_time_limit: bool = True
) -> VectorisedCopy | None:
    """The env's vectorised copy. It is None if a part is unknown, or the settings say to step."""
    unknown = unknown_part(layers)
    copy = VectorisedCopy.of(layers, problem) if unknown is None else None
    if copy is not None and not has_time_limit:
        copy = copy._replace(time_limit=None)
    obstacle = unknown if copy is None else copy.obstacle
    if settings.method == "exact" and obstacle is not None:
        raise NotApplicable(
            f"exact evaluation cannot see through {obstacle}",
            f"use {argument('method', 'step')}, or pass the scenario for the bare problem's cost",
        )
    return None if settings.method == "step" else copy


@contextmanager
def planned(
    policy: Any, layers: Layers, copy: VectorisedCopy | None, problem: Model, settings: Settings
) -> Iterator[Plan]:
    """Check that the policy fits the env, and make both ready. Put both back after the block."""
    normaliser = settings.vec_normalize
    if isinstance(policy, NormalisedModel):
        normaliser = policy.normaliser if normaliser is None else normaliser
        policy = policy.model
    rounding = generator(settings.seed, ROUNDING)
    if is_built_in(policy):
        policy = policy.rounding_with(rounding)
    action_space = layers.action_space
    if copy is not None and ignores_translators(policy, action_space, problem.layout):
        copy = copy._replace(translators=())
        action_space = problem.layout.action_space()
    check_fit(policy, layers, problem, is_stepped=copy is None)
    is_known = unknown_part(layers) is None

    with ExitStack() as edits:
        saved_env = edits.enter_context(restored(layers.every))
        saved_policy = edits.enter_context(restored([policy], others=saved_env.objects))
        edits.enter_context(nan_refused(saved_policy.objects))
        if isinstance(own_space := getattr(policy, "action_space", None), gym.Space):
            own_space.seed(int(rounding.spawn(1)[0].integers(2**31)))  # DQN explores with it
        stepper = Stepper(layers, problem, settings.seed, edits)

        first_observation = None if is_known else partial(stepper.seed, settings.seed)
        conversions = conversions_for(
            policy, layers, problem.layout, action_space, normaliser, first_observation
        )
        adapters = adapters_of(policy, conversions, settings.deterministic, rounding, layers.size)
        yield Plan(stepper, copy, adapters, saved_policy)
