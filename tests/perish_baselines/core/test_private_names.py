"""If one of these fails, a library has dropped a private name that core/private_names.py uses."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

from perish_baselines.core import private_names
from perish_train import PerishableVecEnv


def trained(envs):
    return PPO("MlpPolicy", envs, n_steps=4, batch_size=4, n_epochs=1, device="cpu").learn(4)


def test_gymnasium_still_keeps_a_time_limit():
    assert private_names.time_limit(gym.make("Perishable-v0", max_episode_steps=7)) == 7


def test_sb3_still_keeps_its_last_inputs_in_its_file(tmp_path):
    envs = PerishableVecEnv(1, horizon=4)
    for env, has_originals in ((envs, False), (VecNormalize(envs), True)):
        trained(env).save(tmp_path / "model")
        last = private_names.last_inputs(PPO.load(tmp_path / "model", device="cpu"))
        assert last is not None, "SB3 no longer saves _last_obs"
        assert (last.has_originals, last.episode_starts.tolist()) == (has_originals, [True])


def test_sb3_still_resets_its_env_and_paces_its_schedules_by_these_names():
    class Pace(BaseCallback):
        def _on_step(self):
            private_names.stretch_schedules(self.model, 80)
            return True

    envs = PerishableVecEnv(1, horizon=10)
    model = DQN("MlpPolicy", envs, exploration_fraction=1, exploration_final_eps=0, device="cpu")
    model.learn(4)
    private_names.reset_env_on_next_learn(model)
    model.learn(4, Pace(), reset_num_timesteps=False)
    assert envs.native.plain_observation()[0, -1] == np.float32(0.6), "the env was not reset"
    assert model.exploration_rate == pytest.approx(0.9), "it did not run over 80 steps"
