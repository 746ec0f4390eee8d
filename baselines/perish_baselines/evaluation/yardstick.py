"""A built-in policy as a yardstick: it plays an env's episodes with the true state in view.

What wrappers do to the episode itself, such as to end it early, applies to it as to any agent.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

from perish_baselines.core import ROUNDING, AnyPolicy, EnvLike, generator, model_of, restored
from perish_baselines.core.wrappers.known import unknown_part
from perish_baselines.evaluation.actors import built_in_actor
from perish_baselines.evaluation.compatibility import check_plain_observations, takes_orders
from perish_baselines.evaluation.envs.stepping import Stepper
from perish_baselines.evaluation.episodes import Draw, Episodes, Score, add_up, settled_score
from perish_baselines.evaluation.plan import copy_if_known, opened
from perish_baselines.evaluation.policy.adapter import Conversions, PolicyAdapter
from perish_baselines.evaluation.policy.batches import repeated
from perish_baselines.evaluation.policy.interfaces import Interface
from perish_baselines.evaluation.settings import Settings
from perish_baselines.evaluation.simulation import simulated_episodes
from perish_env import PerishError


class EnvFacts(NamedTuple):
    """How a built-in policy can play an env."""

    is_known: bool  # every layer is, so the env need not be stepped
    is_readable: bool  # the policy can read its observations
    takes_orders: bool  # the policy's orders can pass through its wrappers

    @classmethod
    def of(cls, env: EnvLike) -> "EnvFacts":
        problem = model_of(env)
        with opened(env, problem) as layers:
            is_known = unknown_part(layers) is None
            passes_orders = is_known or takes_orders(layers, problem.layout)
            try:
                check_plain_observations(layers, problem.layout)
            except PerishError:
                return cls(is_known, False, passes_orders)
            return cls(is_known, True, passes_orders)


def score_in_view(policy: AnyPolicy, env: EnvLike, settings: Settings, beneath: bool) -> Score:
    """Score a built-in policy that sees the true state, whatever the env shows.

    Its orders pass through the wrappers. They are placed `beneath` them if that is asked for, or
    if the wrappers take other actions.
    """
    with _player(policy, env, settings, beneath) as (play, is_stepped):
        return settled_score(model_of(env), play, settings, stepped=is_stepped)


def try_in_view(policy: AnyPolicy, env: EnvLike, settings: Settings) -> Score:
    """As `score_in_view`, only for what the episodes show of the env. They need not settle."""
    draw = Draw(settings.episodes, settings.seed)
    with _player(policy, env, settings, beneath=False) as (play, is_stepped):
        return add_up(model_of(env), play(draw), draw, stepped=is_stepped)


@contextmanager
def _player(
    policy: AnyPolicy, env: EnvLike, settings: Settings, beneath: bool
) -> Iterator[tuple[Callable[[Draw], Iterator[Episodes]], bool]]:
    """What plays the episodes, and whether it steps the env."""
    problem = model_of(env)
    actor = built_in_actor(policy)
    settings = settings if settings.method == "step" else settings._replace(method="simulate")
    with opened(env, problem) as layers, ExitStack() as edits:
        if (vectorised := copy_if_known(layers, problem, settings)) is not None:
            yield partial(simulated_episodes, actor, problem, vectorised.time_limit), False
            return
        edits.enter_context(restored(layers.every))
        rounding = generator(settings.seed, ROUNDING)
        rule = partial(actor.orders, rng=rounding)
        beneath = beneath or not takes_orders(layers, problem.layout)
        stepper = Stepper(layers, problem, settings.seed, edits, rule if beneath else None)
        stepper.seed(settings.seed)
        space = layers.action_space
        ignored_actions = repeated(space.sample(), layers.size)

        def actions(_: object) -> Any:
            if beneath:
                return ignored_actions
            return rule(stepper.plain_observations()).astype(space.dtype)

        adapter = PolicyAdapter(Interface(actions), Conversions(space), 1, rounding)
        adapter.takes_batches = True
        yield partial(stepper.episodes, adapter, together=True), True
