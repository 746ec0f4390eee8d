"""The two learners in examples/, whose rows stand on the scoreboard."""

import runpy
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch

from folders import ROOT
from perish_baselines import optimality_gap, run_suite
from perish_env import NotApplicable

FQI = runpy.run_path(str(ROOT / "examples/fqi.py"))
PPO = runpy.run_path(str(ROOT / "examples/ppo.py"))


@pytest.fixture(autouse=True)
def keep_denormals():
    yield
    torch.set_flush_denormal(False)


def shaken(network):
    """Weights and input scales that are far from their first values."""
    torch.manual_seed(0)
    for values in network.state_dict().values():
        values += torch.rand_like(values) - 0.5
    return network


def sampled(space, count):
    space.seed(0)
    return np.stack([space.sample() for _ in range(count)])


def test_the_scored_policy_of_fqi_is_greedy_for_its_network():
    space = gym.make("PerishableLeadTime-v0").observation_space
    network = shaken(FQI["QNetwork"](space, 13))
    observations = sampled(space, 500)
    best = network(torch.from_numpy(observations), torch.arange(13)[None]).argmax(dim=1).tolist()
    act = FQI["greedy"](network)
    shaken(network)  # training goes on, and the policy stays
    assert len(set(best)) > 1
    assert act(observations).tolist() == [act(each) for each in observations] == best


@pytest.mark.parametrize("env_id", ["PerishableLeadTime-v0", "PerishableBloodSmall-v0"])
def test_the_scored_policy_of_ppo_is_its_likeliest_action(env_id):
    envs = gym.make_vec(env_id, 200)
    agent = shaken(PPO["Agent"](envs, 16, one_hot=True))
    observations = sampled(envs.single_observation_space, 200)
    best = agent.log_probabilities(torch.from_numpy(observations)).argmax(dim=2).numpy()
    act = PPO["most_likely"](agent)
    assert len(np.unique(best)) > 1
    np.testing.assert_array_equal(act(observations), best.reshape(envs.action_space.shape))
    assert envs.single_action_space.contains(act(observations[0]))


@pytest.mark.slow
@pytest.mark.parametrize("learner", [FQI, PPO], ids=["fqi", "ppo"])
def test_a_learner_beats_tb_on_a_lifo_task_within_the_small_budget(learner):
    (score,) = run_suite("regimes", learner["learn"], steps=10_000, seeds=1).scores
    assert (score.counted, len(score.curve)) == (True, 5)
    assert score.gap_percent < optimality_gap("tb", "PerishableRegimes-v0").percent


def test_fqi_says_that_it_cannot_order_several_products():
    with pytest.raises(NotApplicable, match="needs Discrete actions"):
        run_suite("two-products", FQI["learn"], steps=100, seeds=1)


@pytest.mark.slow
def test_the_single_file_ppo_learns_within_its_budget():
    script = ROOT / "examples/ppo.py"
    arguments = "--total-steps", "100000", "--iterations", "30"
    lines = subprocess.check_output([sys.executable, script, *arguments], text=True).splitlines()
    assert lines[-2].startswith("Trained on 99,960 env steps")
    name, gap, *_, method = lines[-1].split()
    assert (name, method) == ("Perishable-v0:", "(exact)")
    assert float(gap.removesuffix("%")) < 40  # never ordering is 400% above the optimum
