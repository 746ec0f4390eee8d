import itertools

import gymnasium as gym
import numpy as np
import pytest

import naive
from perish_baselines import evaluate, make_policy
from perish_baselines.benchmark.registry import POLICIES
from perish_baselines.evaluation.probing import probes
from perish_env import Problem, load_problem

SMALL = Problem(horizon=6, holding_cost=30, demand={"kind": "poisson", "mean": [3, 1]})


@pytest.mark.parametrize("name", [name for name in POLICIES if name != "learned"])
def test_stepping_the_env_gives_the_exact_cost(name):
    problem = load_problem(horizon=7, forecast_horizon=2)
    envs, policy = (
        gym.make_vec("Perishable-v0", 20_000, scenario=problem),
        make_policy(name, problem, seed=0),
    )
    seen, totals = envs.reset(seed=0)[0], np.zeros(20_000)
    for _ in range(7):
        seen, rewards, *_ = envs.step(policy.predict(seen, deterministic=True)[0])
        totals -= rewards
    assert abs(totals.mean() - evaluate(policy, envs, method="exact").cost) < 4 * totals.std() / 141


def test_b_rounds_at_random_between_two_orders():
    policy, seen = make_policy("b", SMALL, seed=0), np.float32([0, 0, 0, 1])
    mean, chances = policy.mean_order(seen), policy.action_probabilities(seen)
    orders = policy.predict(np.tile(seen, (20_000, 1)), deterministic=True)[0]
    assert set(orders) == set(np.flatnonzero(chances)) == {np.floor(mean), np.ceil(mean)}
    assert orders.mean() == pytest.approx(mean, abs=0.02)
    assert policy.predict(seen)[0].shape == ()


def test_b_orders_the_most_when_orders_are_free():
    assert make_policy("b", "platelets").predict([0, 0, 0, 0, 0, 6, 1 / 28])[0] == 15


@pytest.mark.parametrize("seed", range(10))
def test_db_and_pb_are_b_without_holding_cost(seed):
    problem, _ = naive.random_problem(seed, holding_cost=0, discount=1)
    b, db, pb = (
        make_policy(name, problem).mean_order(probes(problem)) for name in ("b", "db", "pb")
    )
    assert b.tolist() == db.tolist() == pb.tolist()


def test_tb_takes_a_users_bounds():
    seen = probes(SMALL)
    b = make_policy("b", SMALL).mean_order(seen)
    bounded = make_policy("tb", SMALL, lower=0, upper=lambda seen: 1 + seen[:, 0])
    np.testing.assert_array_equal(bounded.mean_order(seen), np.minimum(b, 1 + seen[:, 0]))
    with pytest.warns(UserWarning, match="voids TB's guarantee"):
        assert make_policy("tb", SMALL, lower=9).mean_order(seen).min() == 9


def test_the_searched_levels_are_the_best():
    def cost(levels):
        return evaluate(make_policy("base-stock-cyclic", SMALL, levels=levels), SMALL).cost

    best = min(itertools.product(range(2, 8), repeat=2), key=cost)
    assert make_policy("base-stock-cyclic", SMALL).parameters == {"levels": list(best)}


def test_level_rules_count_what_is_on_order():
    problem, seen = load_problem("demoor/m2-exp2"), [[1, 2, 0, 1], [7, 1, 0, 1]]  # stock, on order

    def orders(name, **options):
        return make_policy(name, problem, **options).predict(seen)[0].tolist()

    assert orders("base-stock", level=9) == [6, 1]
    assert orders("s-S", s=3, S=9) == [6, 0]
    # Below b: 6 - (1 - 3 / 6) * 3 = 4.5. Above it: 9 - 8, plus the 3 old units that will outdate.
    assert orders("bsp-low-ew", s1=6, s2=9, b=6) == [5, 4]


def test_the_forecast_level_follows_the_forecast():
    policy = make_policy("base-stock-forecast", "platelets", z=1)
    levels = np.array([0, 5, 12]) * 0.32
    seen = [[0, 0, arrivals, 0, 0, 0, 1] for arrivals in (0, 5, 12)]
    assert policy.predict(seen)[0].tolist() == np.rint(levels + np.sqrt(levels * 1.32)).tolist()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("basestock", {}, "did you mean 'base-stock'"),
        ("b", {"roundin": "nearest"}, "did you mean 'rounding'"),
        ("base-stock", {"level": "high"}, "level='high'"),
        ("learned", {}, "no agent ships"),
        ("runs/none", {}, "no agent at"),
    ],
)
def test_a_mistake_is_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        make_policy(name, SMALL, **options)
