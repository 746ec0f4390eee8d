import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import naive
from perish_baselines import evaluate, make_policy
from perish_env import Problem, load_problem
from perish_train import CorrectionToTB, ExpectedCostReward, MarginalCostReward, PerishableVecEnv

COSTS = {
    "order_cost": 2,
    "shortage_cost": 9,
    "holding_cost": 1,
    "outdating_cost": 4,
    "discount": 0.9,
}
BASE = Problem(horizon=6, demand={"kind": "poisson", "mean": [1, 3]}, **COSTS)
PROBLEMS = {name: BASE.replace(**options) for name, options in naive.OPTIONS.items()} | {
    name: load_problem(name, horizon=6)
    for name in (
        "platelets",
        "markov",
        "autoregressive",
        "example-2",
        "mirjalili/m3-exp2",
        "dynaplex/m3-l0-cvr1-f0.5",
    )
}


def totals(problem, reward):
    envs, policy = (
        PerishableVecEnv(4000, problem, reward=reward),
        make_policy("base-stock", problem, level=5),
    )
    envs.seed(0)
    seen, total = envs.reset(), np.zeros(4000)
    for t in range(6):
        seen, rewards, *_ = envs.step(policy.predict(seen)[0])
        total -= problem.discount**t * rewards
    return total


@pytest.mark.parametrize("reward", ["expected", "marginal"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_total_is_kept_and_the_noise_falls(name, reward):
    problem = PROBLEMS[name]
    if reward == "marginal" and any(word in name for word in ("lead", "lifo", "/", "keeps")):
        with pytest.raises(ValueError, match="only with FIFO"):
            totals(problem, reward)
        return
    plain, smooth = totals(problem, "cost"), totals(problem, reward)
    assert abs((plain - smooth).mean()) < 4 * stats.sem(plain - smooth)
    assert smooth.std() < plain.std()


@pytest.mark.parametrize("wrapper", [ExpectedCostReward, MarginalCostReward])
def test_the_single_env_wrappers_keep_the_total(wrapper):
    problem = PROBLEMS["stocked"]
    env, returns = wrapper(gym.make("Perishable-v0", scenario=problem)), []
    for seed in range(300):
        env.reset(seed=seed)
        returns.append(sum(0.9**t * env.step(2)[1] for t in range(6)))
    assert abs(np.mean(returns) + evaluate(lambda seen: 2, problem).cost) < 4 * stats.sem(returns)


def test_a_correction_adds_to_tb():
    env, tb = (
        CorrectionToTB(gym.make("Perishable-v0"), 2),
        make_policy("tb", "platelets", rounding="nearest"),
    )
    seen, _ = env.reset(seed=0)
    for action in [2, 4, 0, 3, 1, 2]:
        expected = max(tb.predict(seen)[0] + action - 2, 0)
        seen, *_, info = env.step(action)
        assert info["ordered"] == expected
