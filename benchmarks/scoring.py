"""Scoring beside a hand-written loop, of recurrent agents, and beside a replay buffer."""

from collections import deque
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO

from perish_baselines import evaluate, optimality_gap, score_suite
from timing import race


def wrapped() -> gym.Env[Any, Any]:
    env = gym.make("perish_env:Perishable-v0")
    return gym.wrappers.TransformObservation(env, lambda observation: observation / 10, None)


def order_up_to_2(observation: Any) -> int:
    return max(2 - round(10 * float(observation[0] + observation[1])), 0)


def by_hand(act: Any, episodes: int) -> float:
    env = wrapped()
    env.reset(seed=0)
    costs = np.zeros(episodes)
    for episode in range(episodes):
        observation, _ = env.reset()
        total = 0.0
        ended = False
        while not ended:
            observation, _, terminated, truncated, info = env.step(act(observation))
            total += info["cost"]
            ended = terminated or truncated
        costs[episode] = total
    return float(costs.mean())


def compare(name: str, policy: Any, act: Any, episodes: int) -> None:
    seconds = race(
        {
            "loop": partial(by_hand, act, episodes),
            "evaluate": lambda: evaluate(policy, wrapped(), episodes=episodes),
        }
    )
    ratio = seconds["evaluate"] / seconds["loop"]
    print(f"{name}, {episodes:,} episodes: {seconds['evaluate']:.2f} s, {ratio:.2f} x the loop")


class Learner:
    """A function of the observation, with a replay buffer that it never reads."""

    def __init__(self, transitions: int) -> None:
        self.buffer = deque((np.zeros(7), 1, -1.0, np.zeros(7)) for _ in range(transitions))

    def __call__(self, observation: Any) -> int:
        return max(2 - int(observation[0] + observation[1]), 0)


class SmallRecurrent:
    """A GRU with SB3's `predict`, but none of its code."""

    def __init__(self) -> None:
        self.cell = torch.nn.GRUCell(1, 32)
        self.head = torch.nn.Linear(32, 12)

    @torch.no_grad()
    def predict(self, observations: Any, state: Any = None, episode_start: Any = None) -> Any:
        state = self.cell(torch.as_tensor(observations)[:, :1], state)
        return self.head(state).argmax(dim=1).numpy(), state


model = PPO("MlpPolicy", wrapped(), seed=0, device="cpu")
compare("A function", order_up_to_2, order_up_to_2, 1000)
compare("PPO", model, lambda observation: model.predict(observation, deterministic=True)[0], 200)

bare = gym.make("perish_env:Perishable-v0")
recurrent = RecurrentPPO("MlpLstmPolicy", bare, seed=0, device="cpu")
gaps = race(
    {
        "bare env": lambda: optimality_gap(recurrent, bare),
        "wrapped env": lambda: optimality_gap(recurrent, wrapped()),
    },
    turns=1,
)
for place, seconds_taken in gaps.items():
    print(f"RecurrentPPO's gap on the {place}, 1,000 episodes: {seconds_taken:.1f} s")

torch.manual_seed(0)
agents: dict[str, Any] = {
    "A function, exactly": partial(evaluate, Learner(0), bare),
    "The same, with a million transitions": partial(evaluate, Learner(1_000_000), bare),
    "A small GRU on the memory track": partial(score_suite, "memory", [SmallRecurrent()]),
}
for name, seconds_taken in race(agents, turns=2).items():
    print(f"{name}: {seconds_taken:.2f} s")
