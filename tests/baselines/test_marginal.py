import itertools
import math

import numpy as np
import pytest
from scipy import optimize

import naive
import random_play
from perish_baselines import make_policy, marginal_costs
from perish_env import Problem, load_problem


def every_path(problem, pmfs, periods):
    for demands in itertools.product(range(4), repeat=periods):
        yield demands, math.prod(pmfs[t % len(pmfs)][d] for t, d in enumerate(demands))


def observe(problem, state, t):
    return [*naive.as_row(problem, state), t % problem.layout.cycle, 1 - t / problem.horizon]


@pytest.mark.parametrize("backlog", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_marginal_costs_add_up_to_the_total_cost(seed, backlog):
    problem, pmfs = naive.random_problem(seed, horizon=4, discount=0.8, backlog=backlog)
    total = marginal = 0.0
    for demands, probability in every_path(problem, pmfs, 4):
        state = naive.start(problem)
        for t, demand in enumerate(demands):
            order = (seed + 3 * t + len(state[0])) % 5
            costs = marginal_costs(problem, observe(problem, state, t))
            state, flows = naive.period(problem, state, order, [demand], last=t == 3)
            caused = (costs.shortage + costs.holding + costs.outdating)[order]
            marginal += probability * 0.8**t * (caused + problem.order_cost * demand)
            total += probability * 0.8**t * flows["cost"]
    assert marginal == pytest.approx(total)


@pytest.mark.parametrize("backlog", [False, True])
def test_under_a_lead_time_the_curves_are_what_the_order_adds(backlog):
    fields = {"lifetime": 2, "lead_time": 2, "order_cost": 0, "discount": 0.9, "holding_cost": 1}
    problem, pmfs = naive.random_problem(1, horizon=9, backlog=backlog, **fields)
    first = (1, 1), (1, 3), 0
    expected = np.zeros((5, 3))
    for order, (demands, probability) in itertools.product(range(5), every_path(problem, pmfs, 4)):
        state = first
        for t, demand in enumerate(demands):
            state, flows = naive.period(problem, state, order * (t == 0), [demand])
            charged = flows["shortage"] * (t == 2), flows["held"], flows["outdated"]
            expected[order] += probability * 0.9**t * np.array(charged)
    costs = marginal_costs(problem, observe(problem, first, 0))
    np.testing.assert_allclose(costs.shortage, problem.shortage_cost * expected[:, 0], atol=1e-12)
    np.testing.assert_allclose(costs.holding, expected[:, 1] - expected[0, 1], atol=1e-12)
    added = problem.outdating_cost * (expected[:, 2] - expected[0, 2])
    np.testing.assert_allclose(costs.outdating, added, atol=1e-12)


@pytest.mark.parametrize("scenario", ["platelets", "markov", "schedule", "demoor/m3-exp6"])
@pytest.mark.parametrize("backlog", [False, True])
def test_monte_carlo_converges_to_the_recursion(scenario, backlog):
    problem = load_problem(scenario, holding_cost=1, backlog=backlog)
    observations = random_play.observations(problem)[::3]
    exact = np.array(marginal_costs(problem, observations, method="exact")[1:])
    scale = exact.max(axis=(1, 2), keepdims=True)
    rough, fine = (
        (
            np.abs(marginal_costs(problem, observations, method="monte-carlo", draws=n)[1:] - exact)
            / scale
        ).max()
        for n in (64, 16_384)
    )
    assert fine < min(rough / 10, 2e-3)


def test_a_sampled_policy_is_a_function_of_the_observation():
    observations = random_play.observations(load_problem("mmfe"))
    together = make_policy("tb", "mmfe", seed=1).mean_order(observations)
    other = make_policy("tb", "mmfe", seed=2)
    assert together.tolist() == [other.mean_order(row).item() for row in observations]


def test_continuous_orders_match_the_exponential_closed_form():
    demand = {"kind": "exponential", "mean": 5}
    problem = Problem(lifetime=1, shortage_cost=4, outdating_cost=1, continuous=True, demand=demand)
    balance = optimize.brentq(
        lambda q: 20 * math.exp(-q / 5) - (q - 5 + 5 * math.exp(-q / 5)), 0, 50
    )
    orders = [make_policy(name, problem).predict([0, 1])[0].item() for name in ("b", "myopic")]
    assert orders == pytest.approx([balance, 5 * math.log(5)], rel=0.01)
