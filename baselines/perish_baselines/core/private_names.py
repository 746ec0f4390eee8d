"""All that we use of the private names of Gymnasium and Stable-Baselines3.

Neither has a public way to these facts. tests/perish_baselines/core/test_private_names.py fails if
one goes.
"""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from perish_env.model.arrays import Array


class LastInputs(NamedTuple):
    """What an SB3 model keeps, also in its file, of the last step of its training."""

    observations: Array  # as the model was shown them
    has_originals: bool  # an on-policy model keeps those only under a `VecNormalize`
    episode_starts: Array | None  # only an on-policy model keeps them current


def last_inputs(model: object) -> LastInputs | None:
    """None unless this is an SB3 model that has been trained on arrays."""
    observations = getattr(model, "_last_obs", None)
    if not isinstance(observations, np.ndarray):
        return None
    has_originals = getattr(model, "_last_original_obs", None) is not None
    return LastInputs(observations, has_originals, getattr(model, "_last_episode_starts", None))


def reset_env_on_next_learn(model: Any) -> None:
    model._last_obs = None


def stretch_schedules(model: Any, steps: int) -> int:
    """Run an SB3 model's schedules over so many steps. Return where this call of `learn` ends."""
    end = int(model._total_timesteps)
    model._total_timesteps = max(steps, end)
    return end


def time_limit(wrapper: gym.Env[Any, Any]) -> int:
    return int(vars(wrapper)["_max_episode_steps"])
