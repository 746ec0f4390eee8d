"""A simulated long-run average is right within its error, or it is refused."""

import numpy as np
import pytest
from scipy import stats

from perish_baselines import evaluate, make_policy
from perish_env import NotApplicable, PerishableEnv, Problem

KEEPS = {"lifetime": None, "horizon": None, "holding_cost": 1, "shortage_cost": 4, "max_order": 9}


def poisson(mean):
    return {"kind": "poisson", "mean": mean}


def stationary_cost(order_at, means, switch, cap):
    """From the stationary law of the regime and the stock, with no lead time."""
    stocks = cap + 1
    matrix = np.zeros((2, stocks, 2, stocks))
    costs = np.zeros((2, stocks))
    demands = np.arange(60)
    for regime, mean in enumerate(means):
        pmf = stats.poisson.pmf(demands, mean)
        for stock in range(stocks):
            shelf = min(stock + int(order_at(stock)), cap)
            left = np.maximum(shelf - demands, 0)
            costs[regime, stock] = pmf @ (left + 4 * np.maximum(demands - shelf, 0))
            for later, odds in ((regime, 1 - switch), (1 - regime, switch)):
                np.add.at(matrix[regime, stock, later], left, odds * pmf)
    equations = matrix.reshape(2 * stocks, -1).T - np.eye(2 * stocks)
    equations[-1] = 1
    return np.linalg.solve(equations, np.eye(2 * stocks)[-1]) @ costs.ravel()


def slow_chain(seed):
    """A stock that drifts up or down to its limit, or wanders, under regimes that last."""
    rng = np.random.default_rng(seed)
    cap = int(rng.choice([30, 80, 200]))
    order = int(rng.integers(2, 6))
    mean = order + rng.choice([0, 0, -0.05, 0.05, -0.3, 0.3])
    means = [mean, mean + rng.choice([0, 0, 0.3])]
    switch = rng.choice([0.3, 1e-2, 1e-3, 1e-4])
    level = int(rng.choice([cap, cap // 2]))
    demand = {
        "kind": "markov",
        "regimes": [poisson(each) for each in means],
        "transition": [[1 - switch, switch], [switch, 1 - switch]],
        "initial": [1, 0],
    }
    start = int(rng.choice([0, cap]))
    problem = Problem(**KEEPS, demand=demand, max_position=cap, initial_stock=[start])

    def order_at(stock):
        return np.clip(level - stock, 0, order)

    return problem, order_at, stationary_cost(order_at, means, switch, cap)


@pytest.mark.parametrize(
    "seeds", [range(3), pytest.param(range(3, 30), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_a_slowly_mixing_chain_is_right_within_its_error_or_refused(seeds):
    answered = 0
    for seed in seeds:
        problem, order_at, truth = slow_chain(seed)

        def policy(seen, order_at=order_at):
            return order_at(seen[..., 0]).astype(int)

        try:
            score = evaluate(policy, problem, method="simulate", episodes=200, seed=seed)
        except NotApplicable:
            continue
        answered += 1
        assert abs(score.cost - truth) < 4 * score.stderr, seed
    assert answered > len(seeds) / 2


def test_regimes_that_switch_too_rarely_to_be_seen_are_refused():
    rows = [[1 - 1e-7, 1e-7], [1e-7, 1 - 1e-7]]
    demand = {"kind": "markov", "regimes": [poisson(1), poisson(6)], "transition": rows}
    problem = Problem(horizon=None, demand=demand | {"initial": [1, 0]})
    with pytest.raises(NotApplicable, match="away from its long-run distribution"):
        evaluate(lambda seen: 2, problem, episodes=2)


@pytest.mark.parametrize("method", ["simulate", "step"])
def test_a_large_start_is_waited_out(method):
    problem = Problem(**KEEPS, demand=poisson(5), initial_stock=[3000])

    def up_to_7(seen):
        return np.clip(7 - seen[..., 0], 0, 9).astype(int)

    truth = stationary_cost(lambda stock: max(7 - stock, 0), [5, 5], 0.5, cap=7)
    score = evaluate(up_to_7, problem, method=method, episodes=4)
    assert abs(score.cost - truth) < 0.1


def test_a_discount_near_1_does_not_take_a_growing_cost_for_a_steady_one():
    """One more unit is held in each period, so the cost is Σ βᵗ (t + 1) = 1 / (1 - β)²."""
    problem = Problem(**KEEPS, demand={"kind": "pmf", "pmf": [0, 1]}, discount=0.999)
    score = evaluate(lambda seen: 2, problem, method="simulate", episodes=2)
    assert score.cost == pytest.approx(1e6, rel=1e-3)


def test_stock_that_is_free_to_hold_may_rise():
    free = {"holding_cost": 0, "order_cost": 1, "demand": poisson(2)}
    score = evaluate(lambda seen: 5, Problem(**KEEPS | free), method="simulate", episodes=2)
    assert score.cost == pytest.approx(5)


@pytest.mark.parametrize("rhythm", [3, 7, 30])
def test_a_rhythm_under_certain_demand_is_no_drift(rhythm):
    keywords = KEEPS | {"max_order": rhythm, "demand": {"kind": "pmf", "pmf": [0, 1]}}
    env = PerishableEnv(Problem(**keywords))
    score = evaluate(lambda seen: rhythm * (seen[0] == 0), env, method="simulate", episodes=40)
    assert (score.episodes, score.cost) == (40, pytest.approx((rhythm - 1) / 2, rel=0.02))


@pytest.mark.parametrize("scenario", ["dynaplex/m4-l1-cvr1-f0", "zipkin/poisson-p4-l2"])
def test_ordinary_scores_take_one_attempt(scenario):
    policy = make_policy("constant-order", scenario, order=4)
    scores = [evaluate(policy, scenario, method="simulate", episodes=40, seed=n) for n in range(20)]
    assert sum(score.episodes < 40 for score in scores) <= 1  # a false alarm only costs time
