"""`lookahead` against the solver's optimum, and against the bound where there is none."""

import numpy as np
import pytest

import random_play
from perish_baselines import evaluate, lower_bound, make_policy, solve
from perish_env import NotApplicable, Problem, load_problem

POISSON = {"kind": "poisson", "mean": [2, 1]}
COSTS = {"shortage_cost": 10, "outdating_cost": 5, "holding_cost": 0.5}
VARIANTS = [
    {"horizon": 9},
    {"horizon": 30, "issuing": "lifo", "order_cost": 2, "discount": 0.9},
    {"horizon": None, "lead_time": 1, "fixed_order_cost": 6, "max_position": 9},
    {"horizon": 6, "lead_time": 1, "backlog": True},
]


@pytest.mark.parametrize("fields", VARIANTS)
def test_with_no_signal_it_is_optimal(fields):
    problem = Problem(lifetime=2, demand=POISSON, **COSTS, **fields)
    assert evaluate("lookahead", problem).cost == pytest.approx(solve(problem).cost, rel=1e-4)


@pytest.mark.parametrize("fields", VARIANTS)
def test_it_follows_a_regime_to_within_half_a_percent(fields):
    problem = load_problem("markov", lifetime=2, **fields)
    assert evaluate("lookahead", problem).cost < 1.005 * solve(problem).cost


@pytest.mark.parametrize("horizon", [5, 40, None])
def test_on_autoregressive_demand_it_costs_what_the_bound_says(horizon):
    demand = {"kind": "autoregressive", "mean": [1, 4, 2], "variance": 5, "correlation": 0.6}
    problem = Problem(lifetime=2, horizon=horizon, fixed_order_cost=4, demand=demand, **COSTS)
    score = evaluate("lookahead", problem, episodes=200_000 // (horizon or 1000))
    assert abs(score.cost - lower_bound(problem).value) < 4 * score.stderr < 0.02 * score.cost


def test_it_is_within_3_percent_of_the_bound_on_schedule():
    score = evaluate("lookahead", "schedule", episodes=4000)
    bound = lower_bound("schedule").value
    assert bound - 4 * score.stderr < score.cost < 1.03 * bound


@pytest.mark.parametrize("name", ["mmfe", "autoregressive"])
def test_an_order_depends_on_its_own_observation_alone(name):
    problem = load_problem(name, lifetime=2, horizon=5, lead_time=1, backlog=True, max_order=8)
    policy = make_policy("lookahead", problem)
    observations = random_play.observations(problem, 40)
    one_by_one = [policy.predict(observation)[0] for observation in observations]
    assert np.array_equal(policy.predict(observations)[0], one_by_one)


@pytest.mark.parametrize("name", ["red-cells", "example-2"])
def test_it_refuses_a_large_or_continuous_stock(name):
    with pytest.raises(NotApplicable, match="use 'tb'"):
        make_policy("lookahead", name)
