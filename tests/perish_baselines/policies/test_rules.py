import itertools

import gymnasium as gym
import numpy as np
import pytest

import naive
import random_play
from perish_baselines import evaluate, make_policy
from perish_baselines.benchmark import POLICIES
from perish_env import Problem, load_problem

SMALL = Problem(horizon=6, holding_cost=30, demand={"kind": "poisson", "mean": [3, 1]})
TRAINED = ("learned", "generalist")  # each for other problems


@pytest.mark.parametrize("name", [name for name in POLICIES if name not in TRAINED])
def test_stepping_the_env_gives_the_exact_cost(name):
    problem = load_problem(horizon=7, forecast_horizon=2)
    envs, policy = (
        gym.make_vec("Perishable-v0", 20_000, scenario=problem),
        make_policy(name, problem, seed=0),
    )
    observations, totals = envs.reset(seed=0)[0], np.zeros(20_000)
    for _ in range(7):
        observations, rewards, *_ = envs.step(policy.predict(observations, deterministic=True)[0])
        totals -= rewards
    assert abs(totals.mean() - evaluate(policy, envs, method="exact").cost) < 4 * totals.std() / 141


def test_b_rounds_at_random_between_two_orders():
    policy, observations = make_policy("b", SMALL, seed=0), np.float32([0, 0, 0, 1])
    mean, probabilities = policy.mean_order(observations), policy.action_probabilities(observations)
    orders = policy.predict(np.tile(observations, (20_000, 1)), deterministic=True)[0]
    assert set(orders) == set(np.flatnonzero(probabilities)) == {np.floor(mean), np.ceil(mean)}
    assert orders.mean() == pytest.approx(mean, abs=0.02)
    assert policy.predict(observations)[0].shape == ()


def test_b_orders_the_most_when_orders_are_free():
    assert make_policy("b", "platelets").predict([0, 0, 0, 0, 0, 6, 1 / 28])[0] == 15


@pytest.mark.parametrize("seed", range(10))
def test_db_and_pb_are_b_without_holding_cost(seed):
    problem, _ = naive.random_problem(seed, holding_cost=0, discount=1)
    observations = random_play.observations(problem)
    b, db, pb = (make_policy(name, problem).mean_order(observations) for name in ("b", "db", "pb"))
    assert b.tolist() == db.tolist() == pb.tolist()


@pytest.mark.parametrize("seed", range(12))
def test_b_db_and_pb_balance_the_naive_costs(seed):
    lifetime, beta, c = 2 + seed % 3, 0.9, seed % 2
    costs = {"order_cost": c, "shortage_cost": 9, "holding_cost": 1.5, "outdating_cost": 2}
    problem, pmfs = naive.random_problem(seed, lifetime=lifetime, horizon=5, discount=beta, **costs)
    p, h, w = 9 - c, 1.5 + (1 - beta) * c, 2 + beta * c
    rho = (lifetime * h + w) / (2 * (lifetime - 1) * h + w)
    for t, ages in [(0, ()), (1, (lifetime - 1,)), (1, (1, lifetime - 1)), (4, (1,))]:
        state = ages, (), 0
        outcomes = [naive.order_outcomes(problem, pmfs, state, t, order) for order in range(5)]
        short, held_today, held, outdated = np.transpose(outcomes)
        holding, outdating = h * (held - held[0]), w * (outdated - outdated[0])
        excesses = {
            "b": holding + outdating,
            "db": h * held_today + outdating,
            "pb": rho * (holding + outdating),
        }
        observation = [*naive.as_row(problem, state), t % len(pmfs), 1 - t / 5]
        for name, excess in excesses.items():
            balance = np.interp(0, excess - p * short, range(5))
            order = make_policy(name, problem).mean_order(observation)
            assert order == pytest.approx(balance, abs=1e-6), name


def test_tb_takes_a_users_bounds():
    observations = random_play.observations(SMALL)
    b = make_policy("b", SMALL).mean_order(observations)
    bounded = make_policy("tb", SMALL, lower=0, upper=lambda observations: 1 + observations[:, 0])
    np.testing.assert_array_equal(
        bounded.mean_order(observations), np.minimum(b, 1 + observations[:, 0])
    )
    with pytest.warns(UserWarning, match="voids TB's guarantee"):
        assert make_policy("tb", SMALL, lower=9).mean_order(observations).min() == 9


def test_the_searched_levels_are_the_best():
    def cost(levels):
        return evaluate(make_policy("base-stock-cyclic", SMALL, levels=levels), SMALL).cost

    best = min(itertools.product(range(2, 8), repeat=2), key=cost)
    assert make_policy("base-stock-cyclic", SMALL).parameters == {"levels": list(best)}


LEAD_TIME = SMALL.replace(lifetime=2, lead_time=1, demand={"kind": "poisson", "mean": 2})
FORECAST = load_problem(lifetime=2, horizon=4, forecast_horizon=1)
BY_DAY = [list(pair) for pair in itertools.product(range(-1, 9), repeat=2)]
Z_VALUES = np.arange(-6, 10, 1 / 8)


@pytest.mark.parametrize(
    ("name", "problem", "given", "candidates"),
    [
        ("base-stock-forecast", SMALL, {"z": 0}, {"extra": range(-5, 9)}),
        ("base-stock-forecast", SMALL, {"z": 0.7}, {"extra": range(-5, 9)}),
        ("base-stock-forecast", LEAD_TIME, {"z": 30}, {"extra": range(-70, -50)}),
        ("base-stock-forecast", FORECAST, {"z": 1}, {"extra": range(-5, 9)}),
        ("base-stock-forecast", SMALL, {"extra": 0}, {"z": Z_VALUES}),
        ("base-stock-forecast", SMALL, {"extra": 3}, {"z": Z_VALUES}),
        ("base-stock-forecast", LEAD_TIME, {"extra": -8}, {"z": Z_VALUES}),
        ("s-S", SMALL, {"s": [0, 0]}, {"S": BY_DAY}),
        ("s-S", SMALL.replace(fixed_order_cost=400), {"s": [2, 1]}, {"S": BY_DAY}),
        ("s-S", SMALL, {"S": [0, 7]}, {"s": BY_DAY}),
        ("s-S", SMALL.replace(fixed_order_cost=400), {"S": [6, 5]}, {"s": BY_DAY}),
        ("bsp-low-ew", LEAD_TIME, {"s1": 0}, {"s2": range(10), "b": range(10)}),
        ("bsp-low-ew", LEAD_TIME, {"s2": 6}, {"s1": range(10), "b": range(10)}),
        ("bsp-low-ew", LEAD_TIME, {"b": 0}, {"s1": range(10), "s2": range(10)}),
        ("bsp-low-ew", LEAD_TIME, {"s1": 2, "s2": 7}, {"b": range(20)}),
        ("bsp-low-ew", LEAD_TIME, {"s1": 2.5, "b": 4}, {"s2": range(20)}),
        ("bsp-low-ew", LEAD_TIME, {"s2": 0, "b": 9}, {"s1": range(20)}),
    ],
)
def test_what_is_given_stays_and_the_rest_is_searched(name, problem, given, candidates):
    def cost(**parameters):
        return evaluate(make_policy(name, problem, **parameters), problem, method="exact").cost

    found = make_policy(name, problem, **given).parameters
    assert {key: found[key] for key in given} == given
    choices = itertools.product(*candidates.values())
    best = min(cost(**given, **dict(zip(candidates, choice))) for choice in choices)
    assert cost(**found) <= best * (1 + 1e-9)


def test_level_rules_count_what_is_on_order():
    problem, observations = (
        load_problem("demoor/m2-exp2"),
        [[1, 2, 0, 1], [7, 1, 0, 1]],
    )  # stock, on order

    def orders(name, **options):
        return make_policy(name, problem, **options).predict(observations)[0].tolist()

    assert orders("base-stock", level=9) == [6, 1]
    assert orders("s-S", s=3, S=9) == [6, 0]
    # Below b: 6 - (1 - 3 / 6) * 3 = 4.5. Above it: 9 - 8, plus the 3 old units that will outdate.
    assert orders("bsp-low-ew", s1=6, s2=9, b=6) == [5, 4]


def test_the_forecast_level_follows_the_forecast():
    policy = make_policy("base-stock-forecast", "platelets", z=1, extra=0)
    levels = np.array([0, 5, 12]) * 0.32
    observations = [[0, 0, arrivals, 0, 0, 0, 1] for arrivals in (0, 5, 12)]
    assert (
        policy.predict(observations)[0].tolist()
        == np.rint(levels + np.sqrt(levels * 1.32)).tolist()
    )


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("basestock", {}, "did you mean 'base-stock'"),
        ("b", {"roundin": "nearest"}, "did you mean 'rounding'"),
        ("base-stock", {"level": "high"}, "level='high'"),
        ("s-S", {"s": [1, [2, 3]]}, "one for each day"),
        ("base-stock-forecast", {"z": float("nan")}, "finite"),
        ("learned", {}, "no agent ships"),
        ("runs/none", {}, "no agent at"),
    ],
)
def test_a_mistake_is_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        make_policy(name, SMALL, **options)
