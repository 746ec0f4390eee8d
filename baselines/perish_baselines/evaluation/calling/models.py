"""Whether a trained model fits the env that it is to be scored on, and what it needs in between.

A model that is shown other inputs than it was trained on still acts, and its score means nothing.
So whatever the model remembers of its training is compared with the env: its two spaces and, in
SB3, the last observation that it was given.
"""

import os
import pickle
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from perish_baselines.evaluation.calling.caller import Glue
from perish_env import PerishError
from perish_env.arrays import Array
from perish_env.errors import argument
from perish_env.extras import require
from perish_env.model import ModelLayout
from perish_env.wrappers import orders_from_symmetric, symmetric_space

_PASS_THE_WRAPPED_ENV = "pass the wrapped env that the policy was trained on"


class NormalisedModel(NamedTuple):
    """An SB3 model with the `VecNormalize` statistics that it was trained under."""

    model: Any
    normaliser: Any

    def predict(self, observation: Array, *arguments: Any, **keywords: Any) -> Any:
        """The model's `predict`, for plain observations."""
        inputs = self.normaliser.normalize_obs(observation)
        return self.model.predict(inputs, *arguments, **keywords)


class Offered(NamedTuple):
    """What an env offers to a policy."""

    layout: ModelLayout
    observation_space: gym.Space[Any]
    action_space: gym.Space[Any]
    observation: Any  # its first one
    is_plain: bool  # whether its observations are known to be the problem's own
    normaliser: Any | None  # its outermost `VecNormalize`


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


def has_seen_data(normaliser: Any) -> bool:
    """Whether a `VecNormalize` has statistics of observations, or needs none."""
    if not normaliser.norm_obs:
        return True
    statistics = normaliser.obs_rms
    parts = statistics.values() if isinstance(statistics, dict) else [statistics]
    return all(part.count >= 1 or part.mean.any() for part in parts)


def glue_for(policy: Any, offered: Offered, supplied_normaliser: Any | None) -> Glue:
    """Check that the policy fits what the env offers, and say what must go between them."""
    _check_observation_space(policy, offered)
    normaliser = _normaliser_for(policy, offered, supplied_normaliser)
    before = None if normaliser is None else normaliser.normalize_obs

    expected = getattr(policy, "action_space", None)
    if not isinstance(expected, gym.Space) or same_actions(expected, offered.action_space):
        return Glue(offered.action_space, before)
    takes_orders = same_actions(offered.layout.action_space(), offered.action_space)
    if takes_orders and expected == symmetric_space(offered.layout):
        return Glue(expected, before, partial(orders_from_symmetric, offered.layout))
    raise PerishError(
        f"the policy acts in {expected}, and this env in {offered.action_space}",
        f"set max_order to match, or {_PASS_THE_WRAPPED_ENV}",
    )


def same_actions(first: gym.Space[Any], second: gym.Space[Any]) -> bool:
    """Whether two spaces hold the same actions, whatever their dtypes."""
    if isinstance(first, gym.spaces.Box) and isinstance(second, gym.spaces.Box):
        return np.array_equal(first.low, second.low) and np.array_equal(first.high, second.high)
    return bool(first == second)


def _check_observation_space(policy: Any, offered: Offered) -> None:
    expected = getattr(policy, "observation_space", None)
    if not isinstance(expected, gym.Space):
        return
    layout = offered.layout
    is_plain = offered.observation_space == layout.observation_space()
    if expected.shape != offered.observation_space.shape:
        given = ", ".join(layout.names) if is_plain else f"shape {offered.observation_space.shape}"
        raise PerishError(
            f"the policy's observation has shape {expected.shape}, and this env has {given}",
            f"train it on this problem, or {_PASS_THE_WRAPPED_ENV}",
        )
    is_box = isinstance(expected, gym.spaces.Box)
    if (
        is_plain
        and is_box
        and offered.normaliser is None
        and not _has_plain_bounds(expected, layout)
    ):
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


def _normaliser_for(policy: Any, offered: Offered, supplied: Any | None) -> Any | None:
    """The `VecNormalize` that must be applied to the env's observations, if any."""
    if supplied is not None and offered.normaliser is not None:
        raise PerishError(
            f"the env has a VecNormalize, and {argument('vec_normalize')} gives another",
            "pass only one of them",
        )
    if supplied is not None:
        _check_statistics(supplied, offered)
        return supplied

    was_transformed = _was_trained_on_other_inputs(policy, offered)
    was_normalised = getattr(policy, "_last_original_obs", None) is not None and was_transformed
    supply = f"give the saved statistics with {argument('vec_normalize')}"
    if offered.normaliser is not None:
        if was_normalised and not has_seen_data(offered.normaliser):
            cause = "the model was trained under a VecNormalize, and this env's is a new one"
            raise PerishError(cause, "load the saved one with VecNormalize.load(path, env)")
        return None
    if not _is_above_the_floor(offered.observation, offered.observation_space):
        return None  # the env's own wrappers centre the observation
    own = getattr(policy, "get_vec_normalize_env", lambda: None)()
    if own is not None and (has_seen_data(own) or not was_normalised):
        return own
    if was_normalised:
        raise PerishError(
            "the model was trained on normalised observations, and has lost its normaliser",
            f"if that was a VecNormalize, {supply}; otherwise {_PASS_THE_WRAPPED_ENV}",
        )
    if was_transformed and offered.is_plain:
        raise PerishError(
            "the model was trained on observations that a wrapper had changed, and this env "
            "gives plain ones",
            f"{_PASS_THE_WRAPPED_ENV}; to score it on these anyway, pass a function that calls it",
        )
    return None


def _check_statistics(normaliser: Any, offered: Offered) -> None:
    shape = normaliser.observation_space.shape
    if shape != offered.observation_space.shape:
        raise PerishError(
            f"the normaliser is for observations of shape {shape}, and this env's have shape "
            f"{offered.observation_space.shape}",
            "give the one that was saved with this model",
        )


def _was_trained_on_other_inputs(policy: Any, offered: Offered) -> bool:
    """Whether the last observation that an SB3 model trained on is none that this env gives."""
    last = getattr(policy, "_last_obs", None)
    if not isinstance(last, np.ndarray):
        return False
    # An on-policy model keeps the original observation only under a `VecNormalize`.
    is_on_policy = not hasattr(policy, "learning_starts")
    had_a_normaliser = is_on_policy and getattr(policy, "_last_original_obs", None) is not None
    if not _is_above_the_floor(last, offered.observation_space):
        return True
    if not offered.is_plain:
        return False
    starts = getattr(policy, "_last_episode_starts", None)  # only on-policy models keep it current
    if is_on_policy and starts is not None and (last[np.asarray(starts, bool), -1] != 1).any():
        return True  # an episode starts with `horizon_left` at 1
    return not _looks_plain(last, offered.layout, had_a_normaliser)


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
