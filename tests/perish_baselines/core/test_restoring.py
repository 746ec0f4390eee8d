"""Putting back: bounded, separate from the score, and honest about what it cannot do."""

import collections
import itertools
import sys
import threading
import types

import numpy as np
import pytest
import torch
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from perish_baselines import evaluate
from perish_baselines.core.restoring.saved import Saved
from perish_env import Problem

SMALL = Problem(horizon=8, max_order=6, demand={"kind": "poisson", "mean": 2})


def transitions(count):
    return collections.deque((np.zeros(4), 1, -1.0) for _ in range(count))


class Learner:
    def __init__(self, buffer):
        self.buffer = buffer
        self.lock = threading.Lock()
        self.visits = np.zeros(7)
        self.weights = torch.zeros(2, requires_grad=True)
        self.rng = np.random.default_rng(0)

    def __call__(self, observation):
        self.buffer.append(observation)
        self.visits[self.rng.integers(7)] += 1
        self.weights.data += 1
        return 2


@pytest.mark.parametrize("method", ["auto", "step"])
def test_an_agent_and_its_normaliser_are_put_back_beside_a_large_buffer(method):
    envs = VecNormalize(make_vec_env("Perishable-v0", env_kwargs={"scenario": SMALL}))
    envs.reset()
    before = envs.step(np.array([5]))[0]
    agent = Learner(transitions(70_000))
    evaluate(agent, envs, method=method, episodes=5)
    assert (len(agent.buffer), agent.visits.any(), agent.weights.any()) == (70_000, False, False)
    assert agent.rng.random() == np.random.default_rng(0).random()
    assert envs.training
    np.testing.assert_equal(
        envs.normalize_obs(envs.envs[0].unwrapped.plain_observation()), before[0]
    )


@pytest.mark.parametrize(
    "buffer",
    [
        lambda: transitions(100_000),
        lambda: dict(enumerate(transitions(100_000))),
        lambda: [transitions(300) for _ in range(300)],
        lambda: [transitions(14) for _ in range(1500)],
    ],
)
def test_a_large_container_is_not_entered(buffer):
    assert len(Saved([Learner(buffer())]).objects) < 20_000


def test_a_library_in_an_unusual_folder_is_not_entered(monkeypatch):
    network = torch.nn.Linear(4, 7)
    usual = len(Saved([network]).objects)
    for name, module in list(sys.modules.items()):
        if name.startswith("torch.nn"):
            monkeypatch.setattr(module, "__file__", "/elsewhere/torch/nn.py", raising=False)
    assert len(Saved([network]).objects) == usual


def test_an_object_that_refuses_to_be_read_does_not_stop_the_score():
    class Touchy:
        def __getattribute__(self, name):
            raise RuntimeError(name)

    agent = Learner(collections.deque([Touchy(), [np.full(3, np.nan) for _ in range(3000)]]))
    assert evaluate(agent, SMALL) == evaluate(lambda _: 2, SMALL)


@pytest.mark.parametrize(
    "orders",
    [
        lambda: (number % 3 for number in itertools.count()),
        lambda: itertools.cycle([1, 2, 3, 4, 5, 6, 0, 1, 2, 3, 4]),
        lambda: iter([1, 2, 3] * 1000),
    ],
)
def test_an_iterator_that_has_moved_gets_a_warning(orders):
    schedule = orders()
    with pytest.warns(UserWarning, match="could not put back"):
        evaluate(lambda _: next(schedule), SMALL, episodes=5)


def test_a_change_inside_a_large_container_gets_a_warning():
    table = types.SimpleNamespace(rows=[np.zeros(1) for _ in range(6000)])

    def learns(observation):
        for row in table.rows[:300]:
            row += 1
        return 2

    with pytest.warns(UserWarning, match="could not put back all of the SimpleNamespace"):
        evaluate(learns, SMALL, method="step", episodes=2)
