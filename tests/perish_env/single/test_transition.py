import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import naive
from perish_env import Problem
from perish_env.single.transition import FLOWS, advance


@pytest.mark.parametrize("options", naive.OPTIONS.values(), ids=naive.OPTIONS)
@pytest.mark.parametrize("seed", range(6))
def test_env_follows_the_unit_by_unit_model(seed, options):
    problem, _ = naive.random_problem(seed, horizon=40, **options)
    env, rng = gym.make("Perishable-v0", scenario=problem), np.random.default_rng(seed)
    env.reset(seed=seed)
    state = naive.start(problem)
    for t in range(40):
        order = int(rng.integers(5))
        seen, reward, ended, _, info = env.step(order)
        state, flows = naive.period(problem, state, order, [int(info["demand"])], last=t == 39)
        assert info == pytest.approx(flows)
        assert seen[:-2].tolist() == naive.as_row(problem, state)
        assert (reward, ended) == (-info["cost"], t == 39)
        assert seen in env.observation_space


def test_two_streams_take_from_both_ends():
    rng, stream = np.random.default_rng(0), {"kind": "poisson", "mean": 1}
    problem = Problem(lifetime=4, demand={"kind": "two_streams", "fifo": stream, "lifo": stream})
    state, row = naive.start(problem), np.zeros((1, 3))
    for _ in range(200):
        order, demands = int(rng.integers(6)), rng.integers(3, size=(1, 2))
        given = np.zeros(1, int), np.full(1, float(order)), demands.astype(float), np.zeros(1)
        flows = advance(problem.parameters, problem.ages_on_arrival, row, *given)
        state, expected = naive.period(problem, state, order, demands[0].tolist())
        assert dict(zip(FLOWS, flows[:, 0])) == pytest.approx(expected)
        assert row[0].tolist() == naive.as_row(problem, state)


@pytest.mark.parametrize(
    "scenario", ["platelets", "example-2", "mirjalili/m3-exp2", "demoor/m3-exp5"]
)
def test_units_are_conserved(scenario):
    env = gym.make("Perishable-v0", scenario=scenario, horizon=200)
    env.action_space.seed(0)
    env.reset(seed=0)
    balance = 0.0
    for _ in range(200):
        seen, *_, info = env.step(env.action_space.sample())
        balance += info["ordered"] - (info["demand"] - info["shortage"]) - info["outdated"]
        assert seen[: env.unwrapped.problem.layout.unit_columns].sum() == pytest.approx(
            balance, abs=1e-3
        )


@pytest.mark.parametrize("seed", range(10))
def test_lemma_1_holds_on_every_path(seed):
    problem, _ = naive.random_problem(seed, order_cost=2, shortage_cost=7, discount=0.8)
    p, h, w = 7 - 2, problem.holding_cost + 0.2 * 2, problem.outdating_cost + 0.8 * 2
    env, rng, gap = gym.make("Perishable-v0", scenario=problem), np.random.default_rng(seed), 0.0
    env.reset(seed=seed)
    for t in range(problem.horizon):
        info = env.step(rng.integers(5))[-1]
        transformed = p * info["shortage"] + h * info["held"] + w * info["outdated"]
        gap += 0.8**t * (info["cost"] - transformed - 2 * info["demand"])
    assert gap == pytest.approx(0, abs=1e-9)


def test_life_on_arrival_follows_the_logits_of_the_order():
    nothing = {"kind": "pmf", "pmf": [1]}
    envs = gym.make_vec(
        "Perishable-v0", 20_000, scenario="mirjalili/m3-exp2", demand=nothing, max_order=5
    )
    envs.reset(seed=0)
    seen, *_, info = envs.step(np.full(20_000, 2))
    lives = np.array([info["outdated"].sum(), seen[:, 1].sum(), seen[:, 0].sum()], float)
    chances = np.exp([0, 1 + 0.4 * 2, 0.5 + 0.8 * 2])
    assert stats.chisquare(lives, 40_000 * chances / chances.sum()).pvalue > 0.001
