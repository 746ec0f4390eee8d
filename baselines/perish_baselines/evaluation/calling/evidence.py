"""Finding out whether a policy is a function of the observation, from what it really does.

The policy plays whole episodes, in order, as it would when the env is stepped. Its state is then
put back, and it is asked about the same observations in a shuffled order. A function gives the same
answers. A policy with a memory, or one that randomises, almost surely does not.

The policy's state is watched too. One that draws random numbers is not taken for a function. Nor
is one that has a `reset` and changes as it acts. One that changes but has no `reset` may only be
keeping a log or a cache, so it plays more episodes before it is judged.
"""

import enum
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from perish_baselines.core import PlaysBatches
from perish_baselines.evaluation.borrowing import Snapshot, package_of, trial
from perish_baselines.evaluation.calling import sb3
from perish_baselines.evaluation.calling.batches import copied, stacked
from perish_baselines.evaluation.calling.caller import Call, Caller
from perish_baselines.evaluation.calling.forms import in_some_form
from perish_baselines.evaluation.calling.interfaces import (
    Probabilities,
    has_replaced_methods,
    is_built_in,
    offers_probabilities,
)

Play = Callable[[Caller, int, int], None]
"""Lets a caller play, one by one, whole episodes of about so many periods in all, from a seed."""

_PERIODS = 4000
_PERIODS_IF_IT_CHANGES = 30_000
_SMALL_BATCH = 37
_IMPLAUSIBLE = 5.0  # standard deviations


class Nature(enum.Enum):
    FUNCTION = "its answer, an action or the probabilities, depends on the observation alone"
    INDEPENDENT = "it has a memory or randomises, but apart for each row of a batch"
    OPAQUE = "nothing is known, so it must play one episode at a time"


class Examined(NamedTuple):
    caller: Caller  # perhaps another than was given: one that asks for the probabilities
    nature: Nature


def examine(caller: Caller, play: Play, memory: bool | None, deterministic: bool) -> Examined:
    """Find the policy's nature, and set `caller.takes_batches`. The policy is left unchanged.

    `memory` is the user's word on whether it has one, or None.
    """
    policy = caller.interface.policy
    if sb3.is_plain_sb3(policy):
        return _of_sb3(caller, memory, deterministic)
    if _is_marked(policy) and not (memory or policy.remembers):
        caller.takes_batches = True
        return Examined(caller, Nature.FUNCTION)
    if _is_marked(policy) or (is_built_in(policy) and not memory):
        caller.takes_batches = True
        return Examined(caller, Nature.INDEPENDENT)
    if memory is None and not Snapshot(policy, enter_envs=False).is_complete:
        memory = True  # a trial would use up its iterator
    if memory:
        return Examined(caller, Nature.OPAQUE)

    evidence = _gather(caller, play, _PERIODS)
    may_remember = evidence.changed and memory is None
    if caller.interface.returned_memory or (may_remember and caller.interface.has_reset):
        return Examined(caller, Nature.OPAQUE)
    is_function = _shows_a_function(caller, evidence)
    if is_function and may_remember:
        is_function = _shows_a_function(caller, _gather(caller, play, _PERIODS_IF_IT_CHANGES))
    if is_function:
        caller.takes_batches = _answers_batches_alike(caller, evidence.calls)
        return Examined(caller, Nature.FUNCTION)

    could_tell = offers_probabilities(policy, caller.glue.action_space)
    if could_tell and not caller.interface.gives_probabilities and not evidence.changed:
        return _by_its_probabilities(caller, evidence.calls) or Examined(caller, Nature.OPAQUE)
    return Examined(caller, Nature.OPAQUE)


def plays_batches(policy: object) -> bool:
    """Whether a policy is known, without examination, to treat the rows of a batch apart."""
    return sb3.is_plain_sb3(policy) or _is_marked(policy)


def _is_marked(policy: object) -> bool:
    is_ours = isinstance(policy, PlaysBatches) and package_of(type(policy)) == "perish_baselines"
    return is_ours and not has_replaced_methods(policy)


def repeats(caller: Caller, calls: Sequence[Call]) -> bool:
    """Whether the policy gives the same answers again, one at a time and in another order."""
    order = np.random.default_rng(0).permutation(len(calls))
    shuffled = [calls[number] for number in order]
    try:
        with trial(caller.interface.policy):
            caller.interface.begin()
            again = [caller.answer(copied(call.observation), call.mask) for call in shuffled]
    except Exception:  # it has answered all these before, so the order matters to it
        return False
    return _alike(again, shuffled)


def _of_sb3(caller: Caller, memory: bool | None, deterministic: bool) -> Examined:
    model = caller.interface.policy
    if not deterministic and sb3.shares_its_noise(model):
        return Examined(caller, Nature.OPAQUE)
    nature = Nature.FUNCTION
    if memory or sb3.is_recurrent(model):
        nature = Nature.INDEPENDENT
    elif not deterministic and sb3.has_probabilities(model):
        interface = sb3.Sb3Probabilities(model, caller.interface.takes_masks)
        caller = Caller(interface, caller.glue, caller.form, caller.rng)
    elif not deterministic:
        nature = Nature.INDEPENDENT
    caller.takes_batches = True
    return Examined(caller, nature)


class _Evidence(NamedTuple):
    calls: list[Call]  # in the order that they were made
    changed: bool
    drew_random_numbers: bool


def _gather(caller: Caller, play: Play, periods: int) -> _Evidence:
    policy = caller.interface.policy
    calls: list[Call] = []
    with trial(policy):
        caller.log = calls
        try:
            play(caller, 1, 0)  # a first call may build what the policy needs, once and for all
            settled = Snapshot(policy, enter_envs=False)
            play(caller, periods, 1)
        finally:
            caller.log = None
        changed = settled.changed()

        # A memory can look the same at the end of every episode, so look inside one too.
        caller.interface.begin()
        caller.answer(copied(calls[0].observation), calls[0].mask)
        return _Evidence(calls, changed or settled.changed(), settled.drew_random_numbers())


def _shows_a_function(caller: Caller, evidence: _Evidence) -> bool:
    return not evidence.drew_random_numbers and repeats(caller, evidence.calls)


def _answers_batches_alike(caller: Caller, calls: Sequence[Call]) -> bool:
    """Whether a whole batch, and a small one, get the answers that their rows got one at a time."""
    caller.takes_batches = True
    try:
        with trial(caller.interface.policy), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            caller.interface.begin()
            for part in (calls, calls[: -_SMALL_BATCH - 1 : -1]):
                if not _alike(_answers_to(caller, part), part):
                    return False
    except Exception:  # it works on single observations, so it was just not written for batches
        return False
    return True


def _by_its_probabilities(caller: Caller, calls: Sequence[Call]) -> Examined | None:
    """A caller of `action_probabilities`, if the actions that were seen follow them."""
    policy = caller.interface.policy

    def checked(asker: Caller) -> Examined | None:
        with trial(policy):
            asker.interface.begin()
            answers = [asker.answer(copied(call.observation)) for call in calls]
        asked = [call._replace(answer=answer) for call, answer in zip(calls, answers)]
        actions = np.array([call.answer for call in calls], np.int64)
        if not (repeats(asker, asked) and _could_be_drawn(actions, np.array(answers))):
            return None
        asker.takes_batches = _answers_batches_alike(asker, asked)
        return Examined(asker, Nature.FUNCTION)

    forms = dict.fromkeys([1, None, caller.form])
    askers = [Caller(Probabilities(policy), caller.glue, form, caller.rng) for form in forms]
    return in_some_form(askers, checked)


def _could_be_drawn(actions: Any, probabilities: Any) -> bool:
    """Test the actions against their probabilities, by their size and by their likelihood."""
    rows = np.arange(len(actions))
    if (probabilities[rows, actions] == 0).any():
        return False
    sizes = np.broadcast_to(np.arange(probabilities.shape[1]), probabilities.shape)
    for statistic in (sizes, probabilities):
        means = (probabilities * statistic).sum(axis=1)
        variance = (probabilities * (statistic - means[:, None]) ** 2).sum()
        excess = statistic[rows, actions].sum() - means.sum()
        if abs(excess) > _IMPLAUSIBLE * math.sqrt(variance) + 1e-6:
            return False
    return True


def _answers_to(caller: Caller, calls: Sequence[Call]) -> Any:
    masks = None if calls[0].mask is None else np.array([call.mask for call in calls])
    return caller.answers(stacked([call.observation for call in calls]), len(calls), masks)


def _alike(answers: Any, calls: Sequence[Call]) -> bool:
    """Fractional answers may differ by rounding error, since a batch is summed in another order."""
    found = np.asarray(answers)
    expected = np.array([call.answer for call in calls])
    if "f" in (found.dtype.kind, expected.dtype.kind):
        return bool(np.allclose(found, expected, rtol=1e-5, atol=1e-5))
    return bool(np.array_equal(found, expected))
