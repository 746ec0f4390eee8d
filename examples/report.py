"""The end of each example: print an agent's gap, and check it by stepping the env."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from perish_baselines import Gap, optimality_gap

EPISODES = 500


def report(name: str, gap: Gap, act: Callable[[Any], int]) -> None:
    """`act` gives the same agent's order for one observation of the bare env."""
    env = gym.make("perish_env:Perishable-v0")
    env.reset(seed=1)
    costs = np.zeros(EPISODES)
    for episode in range(EPISODES):
        observation, _ = env.reset()
        terminated = False
        while not terminated:
            observation, _, terminated, _, info = env.step(act(observation))
            costs[episode] += info["cost"]

    score = gap.evaluation
    stderr = costs.std(ddof=1) / np.sqrt(EPISODES)
    print(f"Stepping the env costs {costs.mean():.0f} ± {stderr:.0f}.")
    print(f"The score is {score.cost:.1f} ({score.method}).")
    if abs(costs.mean() - score.cost) > 4 * np.hypot(stderr, score.stderr):
        raise SystemExit("The two disagree.")
    print(f"TB: {optimality_gap('tb', env).percent:.2f}% above the optimum")
    print(f"{name}: {gap.percent:.2f}% above the optimum")
