"""The adapter for gymnax, against the Gymnasium env."""

import copy

import gymnasium as gym
import jax
import numpy as np
import pytest

from perish_env.jax import GymnaxAdapter, make

CERTAIN = {
    "demand": {"kind": "pmf", "pmf": [0, 1]},
    "max_order": 2,
    "holding_cost": 1,
    "horizon": 3,
}
ENDINGS = [CERTAIN, CERTAIN | {"max_episode_steps": 2}]  # terminated, and truncated


def gymnasium_episode(keywords):
    """Each period's observation, reward, terminated and truncated, when every order is 2."""
    env = gym.make("Perishable-v0", **keywords)
    env.reset(seed=0)
    periods = keywords.get("max_episode_steps", keywords["horizon"])
    return [env.step(2)[:4] for _ in range(periods)]


@pytest.mark.parametrize("keywords", ENDINGS)
def test_the_six_values_tell_termination_from_truncation(keywords):
    env = copy.deepcopy(GymnaxAdapter(make(**keywords)[0]))  # as GymnaxToGymWrapper does
    key = jax.random.key(0)
    first, state = env.reset(key, env.default_params)
    for expected in gymnasium_episode(keywords):
        observation, state, *outcome, info = env.step(key, state, 2, env.default_params)
        np.testing.assert_equal(jax.device_get((info["final_observation"], *outcome)), expected)
    assert np.array_equal(observation, first)
    assert isinstance(env.name, str)


@pytest.mark.parametrize("keywords", ENDINGS)
def test_the_wrappers_of_gymnax_take_it(keywords):
    wrappers = pytest.importorskip("gymnax.wrappers")
    adapter = GymnaxAdapter(make(**keywords)[0])
    as_gym = wrappers.GymnaxToGymWrapper(adapter)
    other = gym.make("Perishable-v0", **keywords)
    assert as_gym.action_space == other.action_space
    assert as_gym.observation_space == other.observation_space

    logged = wrappers.LogWrapper(wrappers.FlattenObservationWrapper(adapter))
    key = jax.random.key(0)
    _, state = logged.reset(key)
    episode = gymnasium_episode(keywords)
    for expected in episode:
        _, state, *outcome, info = logged.step(key, state, 2)
        np.testing.assert_equal(jax.device_get((info["final_observation"], *outcome)), expected)
        assert as_gym.step(2)[1:4] == expected[1:]
    assert info["returned_episode_returns"] == sum(reward for _, reward, _, _ in episode)
