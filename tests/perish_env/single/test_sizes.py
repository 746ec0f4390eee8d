"""Sizes at the stated limits. NumPy's indexing by dimensions stops at 32 or 64."""

import gymnasium as gym
import numpy as np
import pytest

import naive
from perish_env import load_problem

MMFE = {"kind": "mmfe", "mean": 3, "volatility": 0.05, "revisions": 100}
SCHEDULE = {"kind": "schedule", "bookings": 3, "units_mean": 1, "additions": 0.01, "notice": 100}
ONE_REGIME = {"kind": "markov", "regimes": [{"kind": "poisson", "mean": 2}], "transition": [[1]]}
LARGE = {
    "lead-62": {"lead_time": 62},
    "lead-100-backlog": {"lead_time": 100, "backlog": True},
    "lifetime-1000": {"lifetime": 1000, "lead_time": 100},
    "mmfe": {"lifetime": 100, "demand": MMFE},
    "schedule": {"lifetime": 100, "demand": SCHEDULE},
    "markov": {"lifetime": 100, "demand": ONE_REGIME},
}


@pytest.mark.parametrize("fields", LARGE.values(), ids=LARGE)
def test_both_envs_follow_the_unit_by_unit_model(fields):
    periods = fields.get("lifetime", 3) + fields.get("lead_time", 0) + 5
    problem = load_problem(horizon=periods, **fields)
    env = gym.make("Perishable-v0", scenario=problem, render_mode="ansi")
    envs = gym.make_vec("Perishable-v0", 1, scenario=problem)
    env.reset(seed=0)
    envs.reset(seed=0)
    state = vector_state = naive.start(problem)
    for period in range(periods):
        order = 9 if period < 3 else period % 2
        observation, *_, info = env.step(order)
        state, flows = naive.period(problem, state, order, [int(info["demand"])])
        assert info == pytest.approx(flows)
        observations, rewards, *_, info = envs.step([order])
        vector_state, flows = naive.period(problem, vector_state, order, [int(info["demand"][0])])
        assert -rewards[0] == pytest.approx(flows["cost"])
    columns = problem.layout.inventory_size
    assert observation[:columns].tolist() == naive.as_row(problem, state)
    assert observations[0, :columns].tolist() == naive.as_row(problem, vector_state)
    assert observation in env.observation_space
    assert env.render().count("\n  ") == len(observation) - 2 + 5


def test_a_picture_of_many_columns_has_the_usual_size():
    env = gym.make("Perishable-v0", lifetime=100, lead_time=100, render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().shape == (320, 800, 3)


@pytest.mark.parametrize("name", ["lifetime-1000", "schedule", "markov"])
def test_a_long_outlook_has_a_pmf_for_each_period(name):
    problem = load_problem(**LARGE[name])
    signal = problem.process.start(np.random.default_rng(0), 2)
    outlook = problem.process.outlook(np.arange(2), signal, 1100)
    assert outlook.pmf_index.shape == (2, 1, 1100)
    np.testing.assert_allclose(outlook.pmfs[outlook.pmf_index].sum(axis=-1), 1)


def test_too_many_regime_sequences_are_left_to_sampling():
    process = load_problem("markov").process
    assert process.outlook(np.zeros(1, int), np.zeros((1, 1)), np.int64(65)) is None
