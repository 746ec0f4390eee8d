"""Scoring a policy on an env: what stepping that env would cost, by the best method that applies.

Is every layer of the env known?  --no-->  step the env itself (envs/)
    | yes
Is the policy a function of the observation?  --no-->  step a bare env, episode by episode
    | yes
Do the states that it reaches fit?  --no-->  simulate many episodes at once (simulation.py)
    | yes
Evaluate it exactly (exact/).
"""

import os
from typing import Any, NamedTuple

from perish_baselines.core import ROUNDING, AnyPolicy, EnvLike, Policy, generator, model_of
from perish_baselines.evaluation.actors import Actor, built_in_actor
from perish_baselines.evaluation.borrowing import Snapshot, borrowed, trial
from perish_baselines.evaluation.calling import (
    Caller,
    Examined,
    Glue,
    Nature,
    callers_of,
    examine,
    in_some_form,
    is_built_in,
    plays_batches,
    repeats,
)
from perish_baselines.evaluation.envs import (
    Chain,
    Shortcut,
    Stepper,
    bare_env,
    has_observers,
    has_translators,
    open_chain,
    vector_twin,
)
from perish_baselines.evaluation.episodes import Score, add_up
from perish_baselines.evaluation.exact import BUDGET, exact_score, needs_a_function
from perish_baselines.evaluation.result import Measure
from perish_baselines.evaluation.route import Route, route_of
from perish_baselines.evaluation.settings import Settings
from perish_baselines.evaluation.simulation import simulated_episodes
from perish_baselines.evaluation.translation import CallerActor
from perish_env import Family, NotApplicable, PerishError
from perish_env.model import Model


class _Job(NamedTuple):
    problem: Model
    settings: Settings
    measure: Measure | None
    exact_measure: Measure | None


def score(
    policy: Any,
    env: EnvLike,
    settings: Settings,
    measure: Measure | None = None,
    measure_if_exact: bool = True,
) -> Score:
    """Score a policy, and add up `measure` too if the episodes follow the env's problem."""
    job = _Job(model_of(env), settings, measure, measure if measure_if_exact else None)
    is_for_a_family = is_built_in(policy) and isinstance(policy.problem, Family)
    if is_for_a_family and not isinstance(job.problem, Family):
        policy = policy.mean_order  # it reads what a wrapper shows, as a user's function would
    if isinstance(policy, Policy):
        job.problem.layout.check_interface(policy.problem.layout.interface(), "the policy")
    is_trusted = is_built_in(policy) and not settings.memory and settings.vec_normalize is None
    if isinstance(env, Model | str | os.PathLike):
        if is_trusted and settings.method != "step":
            return _by_kernel(built_in_actor(policy), job)
        env = bare_env(job.problem)

    with borrowed(env, policy, seed=settings.seed):
        route = route_of(policy, open_chain(env), job.problem, settings)
        if is_trusted and route.shortcut is not None:
            return _by_kernel(built_in_actor(policy), job)
        route = _in_batches(route, job)

        def attempt(caller: Caller) -> Score:
            before = Snapshot(env, policy)
            try:
                return _by_route(caller, route, job)
            except Exception:
                before.restore()
                raise

        return in_some_form(_callers(route, settings), attempt)


def score_beneath(
    policy: AnyPolicy, env: EnvLike, settings: Settings, measure: Measure | None = None
) -> Score:
    """Step the env while a built-in policy, beneath all the wrappers, places the orders.

    It sees the true state, and no wrapper alters its orders. What wrappers do to the episode
    itself, such as to end it early, still applies. That makes it a fair yardstick on that env.
    """
    problem = model_of(env)
    actor = built_in_actor(policy)
    rounding = generator(settings.seed, ROUNDING)
    with borrowed(env, seed=settings.seed):
        chain = open_chain(env)
        twin = None if settings.method == "step" else vector_twin(chain, problem, settings.episodes)
        chain = twin or chain
        any_action = chain.action_space.sample()
        caller, *_ = callers_of(lambda _: any_action, Glue(chain.action_space), True, rounding, 1)
        stepper = Stepper(chain, problem, lambda observed: actor.orders(observed, rounding))
        episodes = stepper.episodes(caller, settings.episodes, settings.seed, together=True)
        return add_up(problem, episodes, settings.seed, measure)._replace(stepped=True)


def actor_of(policy: Any, problem: Model) -> Actor:
    """Any policy as an actor on the bare problem, for code that plays episodes of its own."""
    if isinstance(policy, Policy):
        problem.layout.check_interface(policy.problem.layout.interface(), "the policy")
    if is_built_in(policy):
        return built_in_actor(policy)
    settings = Settings()
    route = route_of(policy, open_chain(bare_env(problem)), problem, settings)
    shortcut = Shortcut(problem.layout)
    play = Stepper(route.chain, problem).play
    examined = in_some_form(_callers(route, settings), lambda each: examine(each, play, None, True))
    return CallerActor(examined, shortcut)


def _callers(route: Route, settings: Settings) -> list[Caller]:
    rng = generator(settings.seed, ROUNDING)
    return callers_of(route.policy, route.glue, settings.deterministic, rng, route.chain.size)


def _in_batches(route: Route, job: _Job) -> Route:
    """Step a vector twin in the env's place, if neither the policy nor the score could tell."""
    policy, chain, settings = route.policy, route.chain, job.settings
    if (
        settings.method == "step"
        or settings.memory
        or has_observers(chain)
        or has_translators(chain)
    ):
        return route
    if not (is_built_in(policy) or plays_batches(policy)) or _holds_the_env(policy, chain):
        return route
    return route._replace(chain=vector_twin(chain, job.problem, settings.episodes) or chain)


def _by_route(caller: Caller, route: Route, job: _Job) -> Score:
    chain, shortcut, settings = route.chain, route.shortcut, job.settings
    # A policy that holds its env may be reading it, and a stand-in would not do.
    needs_the_env = shortcut is None or _holds_the_env(route.policy, chain)
    if shortcut is not None and not needs_the_env:
        chain = shortcut.stand_in(job.problem, route.action_space)
    stepper = Stepper(chain, job.problem)

    examined = Examined(caller, Nature.OPAQUE)  # which is all that stepping a single env needs
    if shortcut is not None or chain.size > 1:
        with trial(chain.env):
            examined = examine(caller, stepper.play, settings.memory, settings.deterministic)
    _check_reset(examined, settings)
    if shortcut is not None and examined.nature is not Nature.OPAQUE:
        result = _by_shortcut(examined, shortcut, job)
        if result is not None:
            return result
        examined = Examined(caller, Nature.OPAQUE)
    if settings.method == "exact":
        raise needs_a_function()

    together = examined.nature is not Nature.OPAQUE
    episodes = stepper.episodes(examined.caller, settings.episodes, settings.seed, together)
    return add_up(job.problem, episodes, settings.seed, job.measure)._replace(stepped=needs_the_env)


def _by_shortcut(examined: Examined, shortcut: Shortcut, job: _Job) -> Score | None:
    """The score, or None if the policy turns out to be no function after all."""
    caller = examined.caller
    actor = CallerActor(examined, shortcut)
    before = Snapshot(caller.interface.policy, enter_envs=False)
    actor.begin()
    result = _by_kernel(actor, job)
    if result.evaluation.method != "exact":
        return result

    # Exact evaluation has asked about rare states too, which the examination may have missed.
    if not before.drew_random_numbers() and repeats(caller, actor.sample):
        return result
    before.restore()
    return None


def _by_kernel(actor: Actor, job: _Job) -> Score:
    """Evaluate exactly if that is wanted and possible, and otherwise simulate."""
    problem, settings, measure, exact_measure = job
    if settings.method == "exact":
        return exact_score(actor, problem, 4 * BUDGET, exact_measure)
    if settings.method == "auto":
        try:
            return exact_score(actor, problem, BUDGET, exact_measure)
        except NotApplicable:
            pass
    episodes = simulated_episodes(actor, problem, settings.episodes, settings.seed)
    return add_up(problem, episodes, settings.seed, measure)


def _holds_the_env(policy: Any, chain: Chain) -> bool:
    layers = {id(layer) for layer in chain.layers}
    return any(id(env) in layers for env in Snapshot(policy).envs)


def _check_reset(examined: Examined, settings: Settings) -> None:
    may_need_it = examined.nature is not Nature.FUNCTION and settings.memory is not False
    if may_need_it and not examined.caller.interface.can_be_reset:
        raise PerishError(
            "the policy's reset() needs arguments, so its memory cannot be cleared",
            "give those arguments defaults, or pass memory=False if it has no memory",
        )
