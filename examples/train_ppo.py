"""Train plain SB3 PPO on the env, and print its exact gap beside TB's.

Usage: python examples/train_ppo.py [STEPS]. `perish-train ppo` is the tuned, faster way.
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from perish_baselines import evaluate, solve

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 500_000
env = VecNormalize(make_vec_env("perish_env:Perishable-v0", n_envs=64, seed=0))
model = PPO(
    "MlpPolicy",
    env,
    learning_rate=lambda left: 3e-3 * left,
    n_steps=56,
    batch_size=512,
    gamma=0.95,
    gae_lambda=0.6,
    ent_coef=0.01,
    seed=0,
    device="cpu",
)
model.learn(steps)

optimum = solve("platelets").cost
for name, policy in (("PPO", model), ("TB", "tb")):
    score = evaluate(policy, "platelets")
    print(
        f"{name}: {score.cost:.1f} ({score.method}), {score.cost / optimum - 1:.2%} above optimal"
    )
