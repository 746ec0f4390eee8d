"""Record a Minari dataset from a noisy TB, and learn from it offline by fitted Q-iteration.

The learner never steps the env. It is scored on the env that the dataset recovers.

Usage: python examples/minari_offline.py [EPISODES]
"""

import os
import sys
import tempfile
import warnings

import gymnasium as gym
import minari
import numpy as np
import torch
from torch import nn

from perish_baselines import make_policy, optimality_gap
from report import report

DATASET = "perish/noisy-tb-v0"
ITERATIONS = 30
STEPS_AN_ITERATION = 200
BATCH_SIZE = 512
DISCOUNT = 0.9  # an order's effects end with its life, so the learner need not look further
REWARD_SCALE = 1e-3
CAUTION = 0.02  # the weight of conservative Q-learning's penalty on orders that the data lack


def record(episodes: int) -> None:
    """Play TB, with up to two units more or less in half of the periods."""
    env = minari.DataCollector(gym.make("perish_env:Perishable-v0"))
    tb = make_policy("tb", env, seed=0)
    rng = np.random.default_rng(0)
    for episode in range(episodes):
        observation, _ = env.reset(seed=episode)
        terminated = False
        while not terminated:
            stray = rng.integers(-2, 3) if rng.random() < 0.5 else 0
            order = np.clip(tb.predict(observation)[0] + stray, 0, tb.problem.max_order)
            observation, _, terminated, _, _ = env.step(order)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Minari asks for an author and a link
        env.create_dataset(DATASET, algorithm_name="noisy TB")


def fitted_q(dataset: minari.MinariDataset) -> nn.Module:
    """A network that gives the value of each order."""
    episodes = list(dataset.iterate_episodes())
    observations = torch.tensor(np.concatenate([each.observations[:-1] for each in episodes]))
    following = torch.tensor(np.concatenate([each.observations[1:] for each in episodes]))
    actions = torch.tensor(np.concatenate([each.actions for each in episodes]))
    rewards = torch.tensor(np.concatenate([each.rewards for each in episodes])).float()
    ended = torch.tensor(np.concatenate([each.terminations for each in episodes]))

    assert isinstance(dataset.action_space, gym.spaces.Discrete)
    network = nn.Sequential(
        nn.Linear(observations.shape[1], 64),
        nn.SiLU(),
        nn.Linear(64, 64),
        nn.SiLU(),
        nn.Linear(64, int(dataset.action_space.n)),
    )
    optimiser = torch.optim.Adam(network.parameters())
    for iteration in range(ITERATIONS):
        optimiser.param_groups[0]["lr"] = 5e-3 * (1 - iteration / ITERATIONS)
        with torch.no_grad():
            future = network(following).amax(dim=1) * ~ended
        targets = REWARD_SCALE * rewards + DISCOUNT * future
        for _ in range(STEPS_AN_ITERATION):
            rows = torch.randint(len(targets), (BATCH_SIZE,))
            values = network(observations[rows])
            taken = values.gather(1, actions[rows, None])[:, 0]
            loss = (taken - targets[rows]) ** 2 + CAUTION * (values.logsumexp(dim=1) - taken)
            optimiser.zero_grad()
            loss.mean().backward()
            optimiser.step()
    return network


torch.manual_seed(0)
with tempfile.TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder
    record(int(sys.argv[1]) if len(sys.argv) > 1 else 1500)
    dataset = minari.load_dataset(DATASET)
    q_values = fitted_q(dataset)
    gap = optimality_gap(q_values, dataset.recover_environment())

report("Offline Q", gap, lambda observation: int(q_values(torch.from_numpy(observation)).argmax()))
