"""Plain loops that step an env, as a user would write them. Scores are checked against these."""

import gymnasium as gym
import numpy as np


class TrueCost(gym.Wrapper):
    """Goes beneath all other wrappers, and adds up what each episode really costs."""

    def __init__(self, env):
        super().__init__(env)
        self.total = 0.0

    def reset(self, **keywords):
        self.total = 0.0
        return self.env.reset(**keywords)

    def step(self, action):
        outcome = self.env.step(action)
        self.total += outcome[-1]["cost"]
        return outcome


def episode_costs(policy, wrap, base, episodes):
    meter = TrueCost(base)
    return costs_on(policy, wrap(meter), meter, episodes)


def costs_on(policy, env, meter, episodes):
    env.reset(seed=12345)
    costs = []
    for _ in range(episodes):
        observation, _ = env.reset()
        meter.total = 0.0
        if hasattr(policy, "reset"):
            policy.reset()
        memory, done = None, False
        while not done:
            if hasattr(policy, "predict"):
                action, memory = policy.predict(observation, state=memory, deterministic=True)
            else:
                action = policy(observation)
            observation, _, terminated, truncated, _ = env.step(action)
            done = terminated or truncated
        costs.append(meter.total)
    return np.array(costs)


def assert_agrees(score, costs):
    """Within four standard errors; and to rounding error if nothing was random."""
    stderr = np.hypot(score.stderr, costs.std(ddof=1) / np.sqrt(len(costs)))
    assert abs(score.cost - costs.mean()) <= 4 * stderr + 1e-6 * abs(costs.mean())
