"""Train SB3's PPO under `VecNormalize`, save both, and score them after loading.

An SB3 file does not hold the normaliser's statistics. Without them the model would see observations
of the wrong size, so it is refused until they are given.

Usage: python examples/sb3_normaliser.py [STEPS]
"""

import sys
import tempfile
from pathlib import Path

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from perish_baselines import optimality_gap
from perish_train import PerishableVecEnv
from report import report

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 400_000
envs = VecNormalize(PerishableVecEnv(128, "platelets"))
model = PPO(
    "MlpPolicy",
    envs,
    learning_rate=lambda share_left: 5e-3 * share_left,
    n_steps=28,
    batch_size=512,
    n_epochs=4,
    gamma=0.95,
    gae_lambda=0.6,
    seed=0,
    device="cpu",
)
model.learn(steps)

with tempfile.TemporaryDirectory() as folder:
    model_file = Path(folder, "model.zip")
    normaliser_file = Path(folder, "vec_normalize.pkl")
    model.save(model_file)
    envs.save(str(normaliser_file))

    loaded = PPO.load(model_file, device="cpu")
    env = gym.make("perish_env:Perishable-v0")
    gap = optimality_gap(loaded, env, vec_normalize=normaliser_file)

report("PPO", gap, lambda seen: int(model.predict(envs.normalize_obs(seen), deterministic=True)[0]))
