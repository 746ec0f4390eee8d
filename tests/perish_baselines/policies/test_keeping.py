"""The rules, the marginal costs and the scores where stock keeps."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import naive
from perish_baselines import (
    bench,
    evaluate,
    guarantee,
    make_policy,
    marginal_costs,
    optimality_gap,
    solve,
)
from perish_baselines.theory.bound.choice import relaxed_bound
from perish_env import Family, NotApplicable, PerishError, Problem, load_problem

pytestmark = pytest.mark.filterwarnings("ignore:max_order=")


def test_the_observation_has_one_stock():
    env = gym.make("Perishable-v0", scenario="zipkin/poisson-p4-l2", initial_stock=40)
    names = ("stock", "on_order_0", "on_order_1", "cycle_day", "horizon_left")
    assert env.unwrapped.observation_names == names
    env.reset(seed=0)
    for _ in range(200):
        observation, *_, info = env.step(19)
    assert observation in env.observation_space
    assert observation[0] == info["held"] > 2000
    assert info["outdated"] == 0


def test_what_cannot_take_it_says_so():
    problem = load_problem("zipkin/poisson-p4-l1")
    with pytest.raises(NotApplicable, match="lifetime=None"):
        make_policy("lookahead", problem)
    with pytest.raises(NotApplicable, match="lifetime=None"):
        make_policy("generalist", problem)
    with pytest.raises(PerishError, match="lifetime=None with shelf_life"):
        problem.replace(shelf_life=[0.5, 0.5])
    with pytest.raises(PerishError, match="lifetime"):
        Family(lifetime=None)
    with pytest.raises(PerishError, match="give a holding_cost, or a max_order"):
        problem.replace(holding_cost=0, fixed_order_cost=5)


@pytest.mark.parametrize("stock", [0, 7, 300])
def test_an_order_is_charged_for_as_long_as_it_is_held(stock):
    """With no lead time, unit u of an order is left after n periods if D_n < stock + u."""
    problem = load_problem("zipkin/poisson-p9-l1", lead_time=0)
    costs = marginal_costs(problem, [stock, 0, 1])
    units = stock + np.arange(problem.max_order)
    periods_held = stats.poisson.cdf(units[:, None], 5 * np.arange(1, 500)).sum(axis=1)
    assert costs.holding == pytest.approx(np.append(0, periods_held.cumsum()), rel=1e-10)
    assert not costs.outdating.any()


@pytest.mark.parametrize("name", ["b", "tb", "myopic", "db", "pil"])
@pytest.mark.parametrize("option", ["plain", "lead-backlog", "lead-2-lifo"])
def test_a_policy_acts_as_with_a_life_beyond_the_horizon(name, option):
    fields = naive.OPTIONS[option] | {"issuing": "fifo", "horizon": 5, "holding_cost": 0.7}
    options = {"level": 2} if name == "pil" else {}
    costs = []
    for lifetime in (None, 6):
        problem, _ = naive.random_problem(3, lifetime=lifetime, **fields)
        costs.append(evaluate(make_policy(name, problem, **options), problem).cost)
    assert costs[0] == pytest.approx(costs[1], rel=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_the_guarantee_is_claimed_only_in_the_papers_model_and_holds_there(seed):
    problem, _ = naive.random_problem(seed, lifetime=None, backlog=bool(seed % 2), max_order=12)
    found = guarantee(problem)
    assert (found.factor, found.chao_factor) == (2, None)
    assert max(optimality_gap(name, problem).percent for name in ("b", "tb")) <= 100
    assert guarantee(problem.replace(lead_time=1)).factor is None
    assert guarantee(problem.replace(horizon=None)).factor is None


@pytest.mark.parametrize("name", ["zipkin/poisson-p4-l3", "zipkin/geometric-p39-l2"])
def test_the_relaxation_is_below_the_optimum(name):
    optimum = solve(name).cost
    assert 0.4 * optimum < relaxed_bound(load_problem(name), None, 0).value < optimum


def test_a_constant_order_has_the_cost_of_a_queue():
    """What is left is a waiting time, whose mean is Spitzer's sum of E(4n - D_n)+ / n."""
    mean_stock = 0.0
    for periods in range(1, 600):
        demand = np.arange(4 * periods)
        mean_stock += stats.poisson.pmf(demand, 5 * periods) @ (4 * periods - demand) / periods
    policy = make_policy("constant-order", "zipkin/poisson-p4-l10")
    assert policy.parameters == {"order": 4}
    score = evaluate(policy, "zipkin/poisson-p4-l10")
    assert (score.method, score.cost) == ("exact", pytest.approx(mean_stock + 4, rel=1e-6))


def test_the_search_does_not_take_an_order_whose_stock_piles_up():
    problem = load_problem("zipkin/poisson-p39-l2", shortage_cost=500)
    assert make_policy("constant-order", problem).parameters == {"order": 4}
    assert make_policy("constant-order", problem.replace(horizon=30)).parameters["order"] > 5


@pytest.mark.parametrize(
    ("scenario", "levels"),
    [
        ("zipkin/poisson-p4-l2", range(14, 22)),
        pytest.param("zipkin/geometric-p9-l1", range(16, 23), marks=pytest.mark.slow),
        pytest.param("dynaplex/m3-l1-cvr1-f0", range(8, 16), marks=pytest.mark.slow),
    ],
)
def test_capped_base_stock_finds_the_best_pair(scenario, levels):
    def cost(**options):
        return evaluate(make_policy("capped-base-stock", scenario, **options), scenario).cost

    pairs = itertools.product(levels, range(3, 11))
    assert cost() <= min(cost(level=level, cap=cap) for level, cap in pairs) * (1 + 1e-6)


def test_capped_base_stock_orders_the_lesser_of_its_cap_and_what_is_lacking():
    policy = make_policy("capped-base-stock", "zipkin/poisson-p4-l2", level=18, cap=6)
    observations = [[0, 0, 0, 0, 1], [5, 4, 5, 0, 1], [20, 0, 0, 0, 1]]
    assert policy.predict(observations)[0].tolist() == [6, 4, 0]


@pytest.mark.parametrize(
    ("order", "method", "episodes"),
    [(5, "simulate", 60), (5, "exact", 2), (6, "auto", 2), (6, "exact", 2), (6, "step", 2)],
)
def test_a_stock_without_limit_gets_no_average_cost(order, method, episodes):
    scenario = "zipkin/poisson-p4-l2"
    policy = make_policy("constant-order", scenario, order=order)
    with pytest.raises(NotApplicable, match="diverge"):
        evaluate(policy, scenario, method=method, episodes=episodes)


def test_a_cap_a_discount_or_a_time_limit_gives_that_policy_a_cost():
    def score(**changes):
        env = gym.make("Perishable-v0", scenario="zipkin/poisson-p4-l2", **changes)
        return evaluate(lambda observation: 6, env, episodes=20)

    assert score(max_position=50).method == "exact"
    assert 0 < score(discount=0.9).cost < 200
    assert 20 < score(max_episode_steps=100).cost < 100


def test_a_backlog_without_limit_is_refused():
    problem = Problem(backlog=True, horizon=None, demand={"kind": "poisson", "mean": 3})
    with pytest.raises(NotApplicable, match="diverges.*'shortage' still drifts"):
        evaluate(lambda observation: 2, problem, method="simulate", episodes=10)


def test_bench_lists_the_rules_and_skips_a_policy_that_diverges():
    scenario = "zipkin/poisson-p4-l1"
    table = bench(scenario)
    assert not table.skipped
    assert 0 < table["capped-base-stock"].percent < table["base-stock"].percent
    assert table["base-stock"].percent < table["constant-order"].percent
    assert "diverges" in bench(scenario, {"six": lambda observation: 6}, episodes=10).skipped["six"]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (
            "guarantee markov --set lifetime=none --set holding_cost=1",
            "at most 2 times the optimum",
        ),
        ("order zipkin/poisson-p9-l2 --stock 5,4,3 --policies opt", "stock 3, on_order_0 4"),
        ("episode zipkin/poisson-p9-l2 --plot a.png", "under tb"),
        ("reproduce zipkin/poisson-p4-l10 --optima --cache a", "5.01852"),
    ],
)
def test_the_commands_take_it(arguments, expected, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, output, _ = command("perish", *arguments.split())
    assert (status, expected in output) == (0, True)


KEEPS = {"lifetime": None, "horizon": None, "holding_cost": 1, "shortage_cost": 9}


def test_a_stock_that_is_high_only_after_the_start_still_decides_the_cost():
    """The first four orders are of 10, and then each replaces the one unit that is sold."""
    problem = Problem(demand={"kind": "pmf", "pmf": [0, 1]}, lead_time=3, max_order=10, **KEEPS)
    assert evaluate(lambda o: 10 if o[0] + o[1] == 0 else 1, problem).cost == pytest.approx(27)

    def floods_once(observation):  # what is on the way then carries it past the ceiling, for good
        return 10 if observation[0] < 40 else 1

    score = evaluate(floods_once, problem, episodes=2)
    assert score.cost == evaluate(floods_once, problem, method="step", episodes=2).cost > 60


def test_a_season_is_not_taken_for_growth():
    means = 5 - 3 * np.cos(2 * np.pi * np.arange(365) / 365)
    problem = Problem(demand={"kind": "poisson", "mean": means.tolist()}, **KEEPS)
    score = evaluate(make_policy("base-stock", problem, level=9), problem, method="simulate")
    demand = np.arange(60)[:, None]
    costs = stats.poisson.pmf(demand, means) * np.maximum(9 - demand, 9 * (demand - 9))
    assert abs(score.cost - costs.sum(axis=0).mean()) < 4 * score.stderr


def test_a_closed_day_does_not_make_demand_certain():
    demand = {"kind": "pmf", "pmf": [[1], [0, 0.5, 0, 0.5]]}
    problem = Problem(**KEEPS | {"shortage_cost": 199}, demand=demand)
    assert make_policy("constant-order", problem).parameters == {"order": 0}
