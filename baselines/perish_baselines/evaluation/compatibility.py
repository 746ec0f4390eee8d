"""Whether a policy fits the env that it is to be scored on, and what it needs in between.

A model that is shown other inputs than it was trained on still acts, and its score means nothing.
So what the model says of its training is compared with the env: its two spaces and, in SB3, the
last observation that it was given and the env that it learnt on.
"""

import os
import pickle
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from perish_baselines.core import PlaysBatches, kind_of, layers_of, refuse_hidden
from perish_baselines.core.private_names import LastInputs, last_inputs
from perish_baselines.core.wrappers.known import is_known
from perish_baselines.core.wrappers.layers import Layers, has_seen_data, statistics_of, unwrapped
from perish_baselines.evaluation.policy.adapter import Conversions
from perish_baselines.evaluation.policy.interfaces import is_built_in
from perish_baselines.evaluation.policy.networks import gives_nan
from perish_env import PerishError
from perish_env.errors import argument
from perish_env.extras import require
from perish_env.model import Model, ModelLayout
from perish_env.model.arrays import Array
from perish_env.wrappers import orders_from_symmetric, symmetric_space

_PASS_THE_WRAPPED_ENV = "pass the wrapped env that the policy was trained on"
_PASS_THE_BARE_ENV = "pass env.unwrapped, or the scenario"


class NormalisedModel(NamedTuple):
    """An SB3 model with the `VecNormalize` statistics that it was trained under."""

    model: Any
    normaliser: Any

    def predict(self, observation: Array, *arguments: Any, **keywords: Any) -> Any:
        """The model's `predict`, for plain observations."""
        inputs = self.normaliser.normalize_obs(observation)
        return self.model.predict(inputs, *arguments, **keywords)


def load_normaliser(source: Any) -> Any:
    """A `VecNormalize`, or the file that it saved. That is SB3's pickle, so it must be trusted."""
    normaliser = source
    if isinstance(source, str | os.PathLike):
        require("stable_baselines3", "train")
        try:
            normaliser = pickle.loads(Path(source).read_bytes())
        except Exception as error:  # a file that is not a pickle can fail in any way
            cause = f"cannot read {source} as a saved VecNormalize ({type(error).__name__})"
            raise PerishError(cause, "give the file that VecNormalize.save wrote") from None
    if not hasattr(type(normaliser), "normalize_obs"):
        raise PerishError(
            f"{argument('vec_normalize')} holds a {type(normaliser).__name__}",
            "give a VecNormalize, or the file that its save() wrote",
        )
    return normaliser


def check_fit(policy: Any, layers: Layers, problem: Model, is_stepped: bool) -> None:
    """Refuse a policy that was made for other observations or actions than the env's."""
    if sum(bool(statistics_of(layer)) for layer in layers.normalisers) > 1:
        raise PerishError(
            "this env has a second VecNormalize over the first, so it normalises twice",
            "give VecNormalize.load the env beneath the first one, which is its .venv",
        )
    if any(np.isnan(part.mean).any() for layer in layers.every for part in statistics_of(layer)):
        raise gives_nan()
    if is_built_in(policy):
        check_plain_observations(layers, problem.layout)
        if is_stepped and not takes_orders(layers, problem.layout):
            cause = "a wrapper changes this env's actions, and built-in policies give plain orders"
            raise PerishError(cause, _PASS_THE_BARE_ENV)
    if isinstance(policy, PlaysBatches) and policy.observation_names:
        check_entries(layers.env, problem, policy.observation_names, "the agent")
    _check_observation_space(policy, layers, problem.layout)
    _check_statistics_have_data(policy, layers, problem.layout)


def check_entries(env: object, problem: Model, needed: tuple[str, ...], who: str) -> None:
    """Refuse an agent that reads other entries than those of the env's observation.

    A shape does not tell, because an env that hides the regime shows something in its place.
    """
    shown = problem.layout.names
    if hasattr(env, "observation_space"):
        with layers_of(env) as layers:
            shown = _entries_shown(layers)
        if any(map(statistics_of, layers.normalisers)):
            cause = f"{who} scales its own inputs, and this env has a VecNormalize"
            raise PerishError(cause, "pass the env without it")
    if shown != needed:
        raise PerishError(
            f"{who} reads the entries {', '.join(needed)}, and this env shows {', '.join(shown)}",
            "score it on the env that it was trained for, such as with perish suite",
        )


def conversions_for(
    policy: Any,
    layers: Layers,
    layout: ModelLayout,
    action_space: gym.Space[Any],
    normaliser: Any | None,
    first_observation: Callable[[], Any] | None,
) -> Conversions:
    """What must go between the policy and the env, whose actions are in `action_space`.

    Args:
        normaliser: the `VecNormalize` that the user supplied, or its file.
        first_observation: resets an env with unknown layers, to show what they make of it.
    """
    if normaliser is not None:
        normaliser = _checked_normaliser(load_normaliser(normaliser), layers)
    elif not layers.normalisers:
        normaliser = _own_normaliser(policy, layers, layout, first_observation)
    of_observations = None if normaliser is None else normaliser.normalize_obs

    expected = getattr(policy, "action_space", None)
    if not isinstance(expected, gym.Space) or _same_actions(expected, action_space):
        _warn_of_missing_wrappers(policy, layers)
        return Conversions(action_space, of_observations)
    if _same_actions(layout.action_space(), action_space) and expected == symmetric_space(layout):
        return Conversions(expected, of_observations, partial(orders_from_symmetric, layout))
    raise PerishError(
        f"the policy acts in {expected}, and this env in {action_space}",
        f"set max_order to match, or {_PASS_THE_WRAPPED_ENV}",
    )


def _same_actions(first: gym.Space[Any], second: gym.Space[Any]) -> bool:
    """Whether two spaces hold the same actions, whatever their dtypes."""
    if isinstance(first, gym.spaces.Box) and isinstance(second, gym.spaces.Box):
        return np.array_equal(first.low, second.low) and np.array_equal(first.high, second.high)
    return bool(first == second)


def ignores_translators(policy: Any, action_space: gym.Space[Any], layout: ModelLayout) -> bool:
    """Whether a model says that it gives orders, or acts in [-1, 1], though the env does not."""
    expected = getattr(policy, "action_space", None)
    if not isinstance(expected, gym.Space) or _same_actions(expected, action_space):
        return False
    return _same_actions(expected, layout.action_space()) or expected == symmetric_space(layout)


def check_plain_observations(layers: Layers, layout: ModelLayout) -> None:
    """Refuse an env whose observations a built-in policy cannot read."""
    refuse_hidden(layers.every[-1])
    is_normalised = any(map(statistics_of, layers.normalisers))
    if is_normalised or layers.observation_space != layout.observation_space():
        cause = "a wrapper changes this env's observation, and built-in policies read the plain one"
        raise PerishError(cause, _PASS_THE_BARE_ENV)


def takes_orders(layers: Layers, layout: ModelLayout) -> bool:
    """Whether the env's action space holds the orders that a built-in policy gives."""
    space = layers.action_space
    if isinstance(space, gym.spaces.Box) and space.shape == (layout.order_shape or (1,)):
        return bool(np.all(space.low <= 0) and np.all(space.high >= layout.max_order))
    return bool(space == layout.action_space())


def _entries_shown(layers: Layers) -> tuple[str, ...]:
    names = (vars(layer).get("observation_names") for layer in layers.by_copy[0])
    return tuple(next(filter(None, names)))


def _warn_of_missing_wrappers(policy: Any, layers: Layers) -> None:
    """An SB3 model that still has its training env shows which wrappers it may rely on."""
    training_env = policy.get_env() if hasattr(policy, "get_vec_normalize_env") else None
    if training_env is None or training_env is layers.env:
        return
    chain = unwrapped(training_env)
    wrappers = chain[:-1] + unwrapped(getattr(chain[-1], "envs", chain)[-1])[:-1]
    present = set(map(kind_of, layers.every))
    missing = [
        type(wrapper).__name__
        for wrapper in wrappers
        if kind_of(wrapper) not in present and not _is_accounted_for(wrapper)
    ]
    if missing:
        warnings.warn(
            f"the model was trained under {' and '.join(missing)}, which this env lacks. If that "
            "changes observations or actions, the score is not the model's; "
            f"{_PASS_THE_WRAPPED_ENV}",
            stacklevel=2,
        )


def _is_accounted_for(wrapper: Any) -> bool:
    """Whether it leaves the model's inputs and actions alone, or the other checks cover it."""
    if kind_of(wrapper)[1] in ("VecNormalize", "VecFrameStack"):
        return True
    return is_known(wrapper) and kind_of(wrapper)[1] != "CorrectionToTB"


def _check_observation_space(policy: Any, layers: Layers, layout: ModelLayout) -> None:
    expected = getattr(policy, "observation_space", None)
    if not isinstance(expected, gym.Space):
        return
    shown = layers.observation_space
    is_plain = shown == layout.observation_space()
    if expected.shape != shown.shape:
        given = ", ".join(layout.names) if is_plain else f"shape {shown.shape}"
        raise PerishError(
            f"the policy's observation has shape {expected.shape}, and this env has {given}",
            f"train it on this problem, or {_PASS_THE_WRAPPED_ENV}",
        )
    is_comparable = is_plain and isinstance(expected, gym.spaces.Box) and not layers.normalisers
    if is_comparable and not _has_plain_bounds(expected, layout):
        raise PerishError(
            "the policy was made for observations that a wrapper had rescaled or normalised, and "
            "this env gives plain ones",
            _PASS_THE_WRAPPED_ENV,
        )


def _has_plain_bounds(space: Any, layout: ModelLayout) -> bool:
    """The upper bounds may differ, as they do when a model is tried under other demand."""
    counts = [*range(layout.inventory_size), -2, -1]  # all but the signal
    starts_at_zero = not space.low[counts].any()
    is_unit_box = (space.high == 1).all() and (layout.high != 1).any()
    return starts_at_zero and space.high[-1] == 1 and not is_unit_box


def _check_statistics_have_data(policy: Any, layers: Layers, layout: ModelLayout) -> None:
    """Refuse a new normaliser, SB3's or Gymnasium's, for a model that was trained under one."""
    one_reset = layers.size + 1  # observations
    last = last_inputs(policy)
    if last is None or policy.num_timesteps <= one_reset:
        return
    if _looks_plain(last.observations, layout, same_horizon=False):
        return
    for layer in layers.by_copy[0]:
        has_only_reset = any(1 <= part.count <= one_reset for part in statistics_of(layer))
        if has_only_reset or not has_seen_data(layer):
            name = type(layer).__name__
            fix = "give it the obs_rms of the one that the model was trained under"
            if layer in layers.normalisers:
                fix = "load the saved one with VecNormalize.load(path, env)"
            cause = f"the model was trained on normalised observations, and this env's {name} is "
            raise PerishError(f"{cause}a new one, which has seen no data", fix)


def _checked_normaliser(normaliser: Any, layers: Layers) -> Any:
    if layers.normalisers:
        raise PerishError(
            f"the env has a VecNormalize, and {argument('vec_normalize')} gives another",
            "pass only one of them",
        )
    shape = normaliser.observation_space.shape
    if shape != layers.observation_space.shape:
        raise PerishError(
            f"the normaliser is for observations of shape {shape}, and this env's have shape "
            f"{layers.observation_space.shape}",
            "give the one that was saved with this model",
        )
    return normaliser


def _own_normaliser(
    policy: Any, layers: Layers, layout: ModelLayout, first_observation: Callable[[], Any] | None
) -> Any | None:
    """The `VecNormalize` that an SB3 model brings to an env that has none, if it needs one."""
    if not hasattr(policy, "get_vec_normalize_env"):
        return None
    space = layers.observation_space
    if first_observation is not None and not _is_above_the_floor(first_observation(), space):
        return None  # the env's own wrappers centre the observation
    is_plain = first_observation is None and _entries_shown(layers) == layout.names
    last = last_inputs(policy)
    was_transformed = was_normalised = False
    if last is not None:
        is_on_policy = not hasattr(policy, "learning_starts")
        was_transformed = not _is_above_the_floor(last.observations, space)
        was_transformed |= is_plain and not _could_be_plain(last, layout, is_on_policy)
        was_normalised = was_transformed and last.has_originals
    own = policy.get_vec_normalize_env()
    if own is not None and (has_seen_data(own) or not was_normalised):
        return own
    if was_normalised:
        raise PerishError(
            "the model was trained on normalised observations, and has lost its normaliser",
            "if that was a VecNormalize, give the saved statistics with "
            f"{argument('vec_normalize')}; otherwise {_PASS_THE_WRAPPED_ENV}",
        )
    if was_transformed and is_plain:
        raise PerishError(
            "the model was trained on observations that a wrapper had changed, and this env "
            "gives plain ones",
            f"{_PASS_THE_WRAPPED_ENV}; to score it on these anyway, pass a function that calls it",
        )
    return None


def _could_be_plain(last: LastInputs, layout: ModelLayout, is_on_policy: bool) -> bool:
    if is_on_policy and last.episode_starts is not None:
        first_observations = last.observations[np.asarray(last.episode_starts, bool)]
        if (first_observations[:, -1] != 1).any():
            return False  # an episode starts with `horizon_left` at 1
    return _looks_plain(last.observations, layout, same_horizon=is_on_policy and last.has_originals)


def _is_above_the_floor(observations: Any, space: gym.Space[Any]) -> bool:
    """Normalised observations are centred, so some entry of them is below a count's bound of 0."""
    if not isinstance(space, gym.spaces.Box) or not np.isfinite(space.low).any():
        return False
    return bool((np.asarray(observations) >= space.low).all())


def _looks_plain(values: Array, layout: ModelLayout, same_horizon: bool) -> bool:
    inventory = values[..., : layout.inventory_size]
    cycle_day = values[..., -2]
    horizon_left = values[..., -1]
    if (horizon_left > 1).any() or (cycle_day % 1).any():
        return False
    if not layout.continuous and (inventory % 1).any():
        return False
    if not same_horizon:
        return True
    periods_left = horizon_left * (layout.horizon or 1)
    is_whole = np.abs(periods_left - np.rint(periods_left)) < 1e-2
    return bool((is_whole & (periods_left > 0.5)).all())
