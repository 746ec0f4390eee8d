"""Finding a policy's kind from what it does: the trial and the replay that `scoring.py` describes.

The probe goes in rounds of doubling size, and stops at the first that tells. A round asks a whole
number of episodes' worth of questions. So to a policy with a memory, it is a few more episodes.
"""

import enum
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from perish_baselines.core import Saved
from perish_baselines.evaluation.envs.stepping import Stepper
from perish_baselines.evaluation.episodes import Draw
from perish_baselines.evaluation.policy import sb3
from perish_baselines.evaluation.policy.adapter import Call, PolicyAdapter
from perish_baselines.evaluation.policy.batches import copied, stacked
from perish_baselines.evaluation.policy.forms import in_some_form
from perish_baselines.evaluation.policy.interfaces import (
    Probabilities,
    is_built_in,
    is_our_recurrent,
    offers_probabilities,
)
from perish_baselines.evaluation.settings import Settings
from perish_env import PerishError
from perish_env.errors import argument
from perish_env.model.arrays import Bools

_TRIAL_PERIODS = 4000
_FIRST_SEED = 2**40  # of the trial's episodes, so that they are not those that are scored
_CALLS_KEPT = 200  # of the trial, to ask once more at the very end
_FRESH_STARTS = 500
_SMALL_BATCH = 37
_IMPLAUSIBLE = 5.0  # standard deviations


class PolicyKind(enum.Enum):
    STATELESS = "its answer, an action or the probabilities, depends on the observation alone"
    BATCHED = "it has a memory or randomises, but apart for each row of a batch"
    SEQUENTIAL = "nothing is known, so it must play the env itself, one episode at a time"


class ProbeResult(NamedTuple):
    adapter: PolicyAdapter  # perhaps another than was given: one that asks for the probabilities
    kind: PolicyKind
    trial: Sequence[Call] = ()  # of a stateless policy, unless its type made a trial needless


def probe(adapter: PolicyAdapter, stepper: Stepper, settings: Settings) -> ProbeResult:
    """Find the policy's kind, and set `takes_batches` on the adapter that is returned."""
    if (known := _of_known_type(adapter, stepper, settings)) is not None:
        known.adapter.takes_batches = known.kind is not PolicyKind.SEQUENTIAL
        return known
    result = _by_trial(adapter, stepper, settings)
    interface = adapter.interface
    could_tell = offers_probabilities(interface.policy, adapter.action_space)
    is_unexplained = result.kind is PolicyKind.SEQUENTIAL and not interface.gives_probabilities
    if could_tell and is_unexplained and not (settings.memory or interface.returned_memory):
        return _by_its_probabilities(adapter, stepper, settings) or result
    return result


def still_stateless(result: ProbeResult, sample: Sequence[Call], stepper: Stepper) -> bool:
    """Whether the policy repeats a sample of its answers on the vectorised copy, and of its trial.

    Raises:
        PerishError: if the questions have changed it for good, so that its score is lost.
    """
    if not result.trial:
        return True
    stepper.leave_in_mid_episode(_FIRST_SEED - 1)
    repeated = _replay(result.adapter, result.trial[:_CALLS_KEPT])
    if repeated.mean() < 0.9:
        raise PerishError(
            "the policy acted as a function in its trial, and changed after many more calls",
            f"score it as it was before, with {argument('memory', True)}",
        )
    return bool(repeated.all() and _replay(result.adapter, sample).all())


def _by_trial(adapter: PolicyAdapter, stepper: Stepper, settings: Settings) -> ProbeResult:
    may_be_stateless = not settings.memory
    may_be_batched = adapter.interface.is_recurrent
    calls: list[Call] = []
    count = 2
    while len(calls) < _TRIAL_PERIODS and (may_be_stateless or may_be_batched):
        episodes = _trial(adapter, stepper, count, _FIRST_SEED + 2 * len(calls))
        if stepper.was_moved_by_the_policy:
            return ProbeResult(adapter, PolicyKind.SEQUENTIAL)
        stepper.leave_in_mid_episode(_FIRST_SEED + 2 * len(calls) + 1)
        latest = [call for episode in episodes for call in episode]
        if may_be_stateless:
            has_state = adapter.interface.returned_memory
            may_be_stateless = not has_state and bool(_replay(adapter, latest).all())
        if may_be_batched and not may_be_stateless:
            may_be_batched = _replays_as_a_batch(adapter, episodes)
        calls += latest
        episodes_left = math.ceil((_TRIAL_PERIODS - len(calls)) * count / len(latest))
        count = max(min(2 * count, episodes_left), 2)

    if may_be_stateless and _replay(adapter, calls[: _starts(stepper)], restarts=True).all():
        adapter.takes_batches = _answers_batches_alike(adapter, calls, stepper)
        return ProbeResult(adapter, PolicyKind.STATELESS, calls)
    if may_be_batched and not may_be_stateless:
        adapter.takes_batches = _starts_batches_alike(adapter, calls[0], stepper, settings)
    kind = PolicyKind.BATCHED if adapter.takes_batches else PolicyKind.SEQUENTIAL
    return ProbeResult(adapter, kind)


def _starts(stepper: Stepper) -> int:
    """The fresh starts to try. A policy may draw once an episode, and a trial has few of those."""
    return math.ceil(_FRESH_STARTS / stepper.episode_length) * stepper.episode_length


def _starts_batches_alike(
    adapter: PolicyAdapter, first: Call, stepper: Stepper, settings: Settings
) -> bool:
    """Whether every row of a new batch, large or small, gets the trial's first answer."""
    most_rows = max(settings.episodes, stepper.layers.size)  # that it will be asked about
    sizes = [most_rows] + [2] * (_starts(stepper) - 1)
    same = [_replays_as_a_batch(adapter, [[first]] * size) for size in sizes]
    return all(same)


def _trial(adapter: PolicyAdapter, stepper: Stepper, count: int, seed: int) -> list[list[Call]]:
    """Let the policy play whole episodes on the env, one by one. Return the calls of each."""
    episodes = adapter.log = []
    try:
        list(stepper.episodes(adapter, Draw(count, seed)))
    finally:
        adapter.log = None
    return episodes


def _replay(adapter: PolicyAdapter, calls: Sequence[Call], restarts: bool = False) -> Bools:
    """Ask again, one at a time and in another order. Return whether each answer was the same.

    With `restarts`, each call is the first of an episode.
    """
    adapter.begin()
    same = np.zeros(len(calls), bool)
    for number in np.random.default_rng(0).permutation(len(calls)):
        if restarts:
            adapter.begin()
        observation, mask, answer = calls[number]
        same[number] = _gives(answer, adapter.answer, copied(observation), mask)
    return same


def _replays_as_a_batch(adapter: PolicyAdapter, episodes: list[list[Call]]) -> bool:
    """Whether the episodes get the same answers as the rows of one batch, and in reverse order."""
    rows = episodes[::-1]
    adapter.begin()
    same = []
    for period in range(max(map(len, rows))):
        calls = [episode[min(period, len(episode) - 1)] for episode in rows]
        same.append(_gives_in_a_batch(adapter, calls, [period < len(row) for row in rows]))
    return all(same)


def _answers_batches_alike(adapter: PolicyAdapter, calls: list[Call], stepper: Stepper) -> bool:
    """Whether a function gives a whole batch, and a small one, the answers that their rows got."""
    saved = Saved([adapter.interface.policy], others=stepper.layers.every)
    adapter.begin()
    if all(_gives_in_a_batch(adapter, part) for part in (calls, calls[: -_SMALL_BATCH - 1 : -1])):
        return True
    saved.put_back()  # it was not written for batches, so its logs should show none
    return False


def _gives_in_a_batch(
    adapter: PolicyAdapter, calls: Sequence[Call], compared: list[bool] | slice = slice(None)
) -> bool:
    observations, masks, answers = zip(*calls)

    def ask() -> Any:
        mask = None if masks[0] is None else np.array(masks)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.asarray(adapter.ask(stacked(observations), len(calls), mask))[compared]

    return _gives(np.array(answers)[compared], ask)


def _gives(expected: Any, ask: Callable[..., Any], *arguments: Any) -> bool:
    """Fractional answers may differ by rounding error, since a batch is summed in another order."""
    try:
        found = ask(*arguments)
        if isinstance(found, int | np.integer):
            return bool(found == expected)
        if np.asarray(found).dtype.kind == "f":
            return bool((np.abs(found - expected) <= 1e-5 * (1 + np.abs(expected))).all())
        return bool(np.array_equal(found, expected))
    except Exception:  # it has answered all this before, so the order or the form matters to it
        return False


def _by_its_probabilities(
    adapter: PolicyAdapter, stepper: Stepper, settings: Settings
) -> ProbeResult | None:
    """Ask a random policy's `action_probabilities`, if they are stateless and it follows them."""
    policy = adapter.interface.policy
    forms = dict.fromkeys([1, None, adapter.form])
    askers = [adapter.with_interface(Probabilities(policy), form) for form in forms]
    result = in_some_form(askers, lambda asker: _by_trial(asker, stepper, settings))
    if result.kind is not PolicyKind.STATELESS:
        return None
    count = math.ceil(_TRIAL_PERIODS / stepper.episode_length)
    calls = [call for calls in _trial(adapter, stepper, count, _FIRST_SEED) for call in calls]
    actions = np.array([call.answer for call in calls], np.int64)
    observations = stacked([call.observation for call in calls])
    probabilities = result.adapter.answers(observations, len(calls))
    return result if _could_be_drawn(actions, probabilities) else None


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


def _of_known_type(
    adapter: PolicyAdapter, stepper: Stepper, settings: Settings
) -> ProbeResult | None:
    """The kind of one of our own policies or of an unmodified SB3 model, which needs no trial."""
    policy = adapter.interface.policy
    if is_built_in(policy):  # it is here only to be stepped, and may round at random
        return ProbeResult(adapter, PolicyKind.BATCHED)
    if is_our_recurrent(policy):
        remembers = settings.memory or policy.remembers
        return ProbeResult(adapter, PolicyKind.BATCHED if remembers else PolicyKind.STATELESS)
    if not sb3.is_unmodified(policy):
        return None

    remembers = settings.memory or sb3.is_recurrent(policy)
    if settings.deterministic:
        return ProbeResult(adapter, PolicyKind.BATCHED if remembers else PolicyKind.STATELESS)
    if sb3.shares_its_noise(policy):
        return ProbeResult(adapter, PolicyKind.SEQUENTIAL)
    if sb3.has_probabilities(policy) and not remembers:
        interface = sb3.Sb3Probabilities(policy, adapter.interface.takes_masks)
        return ProbeResult(adapter.with_interface(interface, adapter.form), PolicyKind.STATELESS)
    stepper.generators.take_over()
    return ProbeResult(adapter, PolicyKind.BATCHED)
