"""A continuing task's id has a time limit, whose episodes scoring may play many at once."""

import gymnasium as gym
import pytest
from stable_baselines3 import PPO

from perish_baselines import evaluate, make_policy, optimality_gap


@pytest.mark.parametrize(
    ("id", "level"),
    [
        ("PerishableMixedIssuing-v0", 9),
        ("PerishableRandomLife-v0", 9),
        ("PerishableTwoProducts-v0", [12, 12]),
    ],
)
def test_the_gap_is_what_stepping_the_env_itself_gives(id, level):
    env = gym.make(id, max_episode_steps=15)
    policy = make_policy("base-stock", env, level=level)
    quick, stepped = (optimality_gap(policy, env, episodes=7, method=m) for m in ("auto", "step"))
    assert quick.method == "paired"
    assert quick.evaluation.cost == pytest.approx(stepped.evaluation.cost)
    assert (quick.percent, quick.stderr) == pytest.approx((stepped.percent, stepped.stderr))


def test_so_is_the_cost_of_an_sb3_model():
    env = gym.make("PerishableLifo-v0", max_episode_steps=15)
    model = PPO("MlpPolicy", env, seed=0)
    stepped = evaluate(model, env, episodes=7, method="step")
    assert evaluate(model, env, episodes=7).cost == pytest.approx(stepped.cost)
