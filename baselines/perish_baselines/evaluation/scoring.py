"""Scoring a policy: what it would cost to step the env that was passed. Why a score may be trusted.

Stepping that env, with all its wrappers, is the definition, and it is what happens unless two
things are shown. Every quicker method is only another way to the same number.

**The env is known.** Each of its layers has an exact type whose effect we have written out for a
batch (core/wrappers/known.py). Then a *vectorised copy* can take its place. A subclass, or any
other wrapper, is stepped.

**The policy does not need the env itself.** It is a black box: what it does decides, and what it
holds never does (probe.py).

1. Trial. It plays whole episodes on the env that was passed, and its answers are recorded.
2. Replay. The env is left in the middle of an unrelated episode, and the policy is asked about
   the recorded observations again, in another order.
3. Decision. If all answers are the same, it is *stateless*: a function of the observation. It is
   evaluated exactly, or else simulated, and then asked once more about a sample of those states.
   Failing that, a policy with SB3's recurrent `predict` is shown the recorded episodes as the rows
   of one batch. If all answers are the same, it is *batched*, and is simulated. Any other policy
   has a memory, randomises or reads its env. It is *sequential*, and the env is stepped.

A policy that reads its env fails the replay, however it reaches that env. So nothing has to find
the reference. Only our own policies and unmodified SB3 models skip the trial, by their exact type.

This is evidence, and not proof: a policy that departs from a function less than once in some
thousands of calls can pass as one. `memory=True` and `method="step"` leave no room for that.

While the env is stepped, a recorder inside it supplies the demand that the seed gives to every
policy, and notes the true costs (envs/recording.py).

Afterwards the env and the policy are put back as they were (core/restoring/). That has no say in
the decision, and the trial is not undone before the scored episodes. The one thing that is undone
on the way is a wrong guess of ours: a policy does not say whether it takes one observation or a
batch, so each form is tried until one works (policy/forms.py).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from perish_baselines.core import EnvLike, Policy, is_scenario, model_of
from perish_baselines.evaluation.actors import Actor, built_in_actor
from perish_baselines.evaluation.compatibility import check_fit
from perish_baselines.evaluation.episodes import Score, settled_score
from perish_baselines.evaluation.exact import BUDGET, exact_score, needs_a_function
from perish_baselines.evaluation.plan import Plan, Result, copy_if_known, opened, planned
from perish_baselines.evaluation.policy.adapter import PolicyAdapter
from perish_baselines.evaluation.policy.interfaces import is_built_in
from perish_baselines.evaluation.probe import PolicyKind, ProbeResult, probe, still_stateless
from perish_baselines.evaluation.result import Measure
from perish_baselines.evaluation.settings import Settings
from perish_baselines.evaluation.simulation import simulated_episodes
from perish_baselines.evaluation.vectorised import AdaptedActor, VectorisedCopy
from perish_env import NotApplicable, PerishError
from perish_env.model import Model


class _Job(NamedTuple):
    problem: Model
    settings: Settings
    measure: Measure | None  # more to add up along the way; a gap adds up its regrets
    exact_measure: Measure | None  # the same, if it is wanted of an exact score too


def score(
    policy: Any,
    env: EnvLike,
    settings: Settings,
    measure: Measure | None = None,
    measure_if_exact: bool = True,
) -> Score:
    """Score a policy, and add up `measure` too if the episodes are the problem's own."""
    problem = model_of(env)
    job = _Job(problem, settings, measure, measure if measure_if_exact else None)
    policy = _fitted(policy, problem)
    with opened(env, problem) as layers:
        vectorised = copy_if_known(layers, problem, settings)
        if settings.memory and not is_scenario(env):  # a scenario comes with no env to read
            vectorised = None
        is_plain = not settings.memory and settings.vec_normalize is None
        if vectorised is not None and is_built_in(policy) and is_plain:
            check_fit(policy, layers, problem, is_stepped=False)
            return _without_stepping(built_in_actor(policy), vectorised, job)
        with planned(policy, layers, vectorised, problem, settings) as plan:
            return plan.in_some_form(lambda adapter: _decide(adapter, plan, job))


def _decide(adapter: PolicyAdapter, plan: Plan, job: _Job) -> Score:
    stepper, vectorised, settings = plan.stepper, plan.copy, job.settings
    result = ProbeResult(adapter, PolicyKind.SEQUENTIAL)
    if vectorised is not None or stepper.layers.size > 1:  # otherwise no kind would gain anything
        result = probe(adapter, stepper, settings)
    if result.kind is not PolicyKind.STATELESS:
        _check_reset(adapter, settings)

    if vectorised is not None and result.kind is not PolicyKind.SEQUENTIAL:
        actor = _actor(result, vectorised)
        actor.begin()
        found = _without_stepping(actor, vectorised, job)
        if still_stateless(result, actor.sample, stepper):
            return found
        result = ProbeResult(adapter, PolicyKind.SEQUENTIAL)

    if settings.method == "exact":
        raise needs_a_function()
    together = result.kind is not PolicyKind.SEQUENTIAL
    play = partial(stepper.episodes, result.adapter, together=together)
    return settled_score(job.problem, play, settings, job.measure, stepped=True)


def _without_stepping(actor: Actor, vectorised: VectorisedCopy, job: _Job) -> Score:
    """Evaluate exactly if that is wanted and possible, and otherwise simulate."""
    problem, settings, measure, exact_measure = job
    if settings.method == "exact":
        return exact_score(actor, problem, 4 * BUDGET, exact_measure)
    if settings.method == "auto" and vectorised.obstacle is None:
        try:
            return exact_score(actor, problem, BUDGET, exact_measure)
        except NotApplicable:
            pass
    play = partial(simulated_episodes, actor, problem, vectorised.time_limit)
    return settled_score(problem, play, settings, measure)


def with_its_function(
    policy: Any, env: EnvLike, settings: Settings, work: Callable[[Actor], Result]
) -> Result:
    """Do exact work on a policy that is shown to be a function, with no regard to a time limit.

    Raises:
        NotApplicable: if the env is not known, or the policy is not stateless.
    """
    problem = model_of(env)
    policy = _fitted(policy, problem)

    def decide(adapter: PolicyAdapter, plan: Plan) -> Result:
        assert plan.copy is not None
        result = probe(adapter, plan.stepper, settings)
        if result.kind is PolicyKind.STATELESS:
            actor = _actor(result, plan.copy)
            actor.begin()
            found = work(actor)
            if still_stateless(result, actor.sample, plan.stepper):
                return found
        raise needs_a_function()

    with opened(env, problem) as layers:
        vectorised = copy_if_known(layers, problem, settings, has_time_limit=False)
        if is_built_in(policy) and settings.vec_normalize is None:
            check_fit(policy, layers, problem, is_stepped=False)
            return work(built_in_actor(policy))
        with planned(policy, layers, vectorised, problem, settings) as plan:
            return plan.in_some_form(lambda adapter: decide(adapter, plan))


def actor_of(policy: Any, problem: Model) -> Actor:
    """Any policy as an actor on the bare problem, for a backtest or a picture.

    No env is passed here, so there is none that the policy could be reading.
    """
    policy = _fitted(policy, problem)
    if is_built_in(policy):
        return built_in_actor(policy)
    vectorised = VectorisedCopy(problem.layout)
    settings = Settings()
    with (
        opened(problem, problem) as layers,
        planned(policy, layers, vectorised, problem, settings) as plan,
    ):
        return _actor(
            plan.in_some_form(lambda each: probe(each, plan.stepper, settings)), vectorised
        )


def _actor(result: ProbeResult, vectorised: VectorisedCopy) -> AdaptedActor:
    is_stateless = result.kind is PolicyKind.STATELESS
    is_sequential = result.kind is PolicyKind.SEQUENTIAL
    return AdaptedActor(
        result.adapter, vectorised, memoryless=is_stateless, batched=not is_sequential
    )


def _fitted(policy: Any, problem: Model) -> Any:
    """The policy as it is to be called. One of ours must have been made for this observation."""
    is_for_a_family = is_built_in(policy) and policy.problem.is_family
    if is_for_a_family and not problem.is_family:
        return policy.mean_order  # it reads what a wrapper shows, as a user's function would
    if isinstance(policy, Policy):
        problem.layout.check_interface(policy.problem.layout.interface(), "the policy")
    return policy


def _check_reset(adapter: PolicyAdapter, settings: Settings) -> None:
    if settings.memory is not False and not adapter.interface.can_be_reset:
        raise PerishError(
            "the policy's reset() needs arguments, so its memory cannot be cleared",
            "give those arguments defaults, or pass memory=False if it has no memory",
        )
