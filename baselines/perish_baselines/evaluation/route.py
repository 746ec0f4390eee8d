"""What lies between a policy and the problem, settled before the policy is first called."""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from perish_baselines.core import PlaysBatches, refuse_hidden
from perish_baselines.evaluation.borrowing import trial
from perish_baselines.evaluation.calling import (
    Glue,
    NormalisedModel,
    Offered,
    glue_for,
    is_built_in,
    load_normaliser,
    same_actions,
)
from perish_baselines.evaluation.envs import (
    Chain,
    Shortcut,
    Stepper,
    check_entries,
    first_unknown_layer,
    has_observers,
    shortcut_of,
)
from perish_baselines.evaluation.settings import Settings
from perish_env import NotApplicable, PerishError
from perish_env.errors import argument
from perish_env.model import Model
from perish_env.wrappers import symmetric_space

_BUILT_IN_ADVICE = "pass env.unwrapped, or the scenario"


class Route(NamedTuple):
    policy: Any
    glue: Glue
    chain: Chain
    shortcut: Shortcut | None  # None if the env must be stepped
    action_space: gym.Space[Any]  # what the shortcut or the env takes, after the glue


def route_of(policy: Any, chain: Chain, problem: Model, settings: Settings) -> Route:
    """Check that the policy, the env and the settings go together."""
    normaliser = None
    if isinstance(policy, NormalisedModel):
        policy, normaliser = policy
    if settings.vec_normalize is not None:
        normaliser = load_normaliser(settings.vec_normalize)

    shortcut = None if settings.method == "step" else shortcut_of(chain, problem)
    if shortcut is None and settings.method == "exact":
        raise NotApplicable(
            f"exact evaluation cannot see through {first_unknown_layer(chain, problem)}",
            f"use {argument('method', 'step')}, or pass the scenario for the bare problem's cost",
        )
    if is_built_in(policy):
        _check_built_in(chain, problem, is_stepped=shortcut is None)
    if isinstance(policy, PlaysBatches) and policy.observation_names:
        check_entries(chain.env, problem, policy.observation_names, "the agent")

    offered = _offered(chain, problem, is_stepped=shortcut is None)
    if shortcut is not None and _ignores_translators(policy, offered):
        shortcut = shortcut._replace(translators=())
        offered = offered._replace(action_space=problem.layout.action_space())
    glue = glue_for(policy, offered, normaliser)
    return Route(policy, glue, chain, shortcut, offered.action_space)


def _offered(chain: Chain, problem: Model, is_stepped: bool) -> Offered:
    observation = problem.layout.low
    if is_stepped or has_observers(chain):
        with trial(chain.env):
            observation = Stepper(chain, problem).seed(0)
    normalisers = chain.normalisers
    is_known = first_unknown_layer(chain, problem, limits=False) is None
    return Offered(
        layout=problem.layout,
        observation_space=chain.observation_space,
        action_space=chain.action_space,
        observation=observation,
        is_plain=is_known and not normalisers and not has_observers(chain),
        normaliser=normalisers[0] if normalisers else None,
    )


def _ignores_translators(policy: Any, offered: Offered) -> bool:
    """Whether a model says that it gives orders, or acts in [-1, 1], though the env does not."""
    expected = getattr(policy, "action_space", None)
    if not isinstance(expected, gym.Space) or same_actions(expected, offered.action_space):
        return False
    return same_actions(expected, offered.layout.action_space()) or expected == symmetric_space(
        offered.layout
    )


def _check_built_in(chain: Chain, problem: Model, is_stepped: bool) -> None:
    """Our policies read plain observations and give orders. They skip the translators we know."""
    refuse_hidden(chain.layers[-1])
    is_normalised = any(normaliser.norm_obs for normaliser in chain.normalisers)
    if is_normalised or chain.observation_space != problem.layout.observation_space():
        raise PerishError(
            "a wrapper changes this env's observation, and built-in policies read the plain one",
            _BUILT_IN_ADVICE,
        )
    if is_stepped and not _holds_every_order(chain.action_space, problem):
        raise PerishError(
            "a wrapper changes this env's actions, and built-in policies give plain orders",
            _BUILT_IN_ADVICE,
        )


def _holds_every_order(space: gym.Space[Any], problem: Model) -> bool:
    layout = problem.layout
    if isinstance(space, gym.spaces.Box) and space.shape == (layout.order_shape or (1,)):
        return bool(np.all(space.low <= 0) and np.all(space.high >= layout.max_order))
    return bool(space == layout.action_space())
