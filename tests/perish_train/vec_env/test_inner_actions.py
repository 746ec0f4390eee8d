"""`inner_actions` says what the env underneath is given, and changes nothing."""

import gymnasium as gym
import numpy as np
import pytest

from perish_env import PerishError
from perish_train import CorrectionToTB, PerishableVecEnv


@pytest.mark.parametrize("options", [{}, {"symmetric": True}, {"correction": 2}])
def test_the_vec_env_gives_native_its_inner_actions(options):
    envs = PerishableVecEnv(5, horizon=4, **options)
    given = []
    step = envs.native.step
    envs.native.step = lambda orders: given.append(orders) or step(orders)
    envs.seed(0)
    envs.action_space.seed(0)
    observations = envs.reset()
    for _ in range(6):
        actions = np.array([envs.action_space.sample() for _ in range(5)])
        orders = envs.inner_actions(observations, actions)
        assert envs.inner_actions(observations[:2], actions[:2]).tolist() == orders[:2].tolist()
        observations, *_ = envs.step(actions)
        assert np.ravel(given[-1]).tolist() == orders.tolist()


def test_a_correction_gives_the_env_its_inner_actions():
    env = CorrectionToTB(gym.make("Perishable-v0"), 2)
    observation, _ = env.reset(seed=0)
    for action in [2, 4, 0, 3, 1]:
        orders = env.inner_actions(observation[None], np.array([action]))
        observation, *_, info = env.step(action)
        assert orders.tolist() == [info["ordered"]]


@pytest.mark.parametrize("actions", [[5, 0], [-1, 0], [0.5, 0], [np.nan, 0], [1], 1, ["a", "b"]])
def test_corrections_are_checked(actions):
    envs = PerishableVecEnv(2, correction=2)
    observations = envs.reset()
    with pytest.raises(PerishError, match=r"Discrete\(5\)"):
        envs.step(np.array(actions))
    with pytest.raises(PerishError, match=r"Discrete\(5\)"):
        CorrectionToTB(gym.make("Perishable-v0"), 2).inner_actions(observations, np.array(actions))
