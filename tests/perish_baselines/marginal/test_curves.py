import itertools
import math

import numpy as np
import pytest
from scipy import optimize, stats

import naive
import random_play
from perish_baselines import make_policy, marginal_costs
from perish_env import Problem, load_problem
from perish_env.demand.autoregressive import Lagged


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


WIDE = {"kind": "negative_binomial", "mean": [150, 60], "variance": [14_000, 3000]}
STEADY = {"kind": "poisson", "mean": [900, 0, 2000]}
LARGE = {
    "wide": Problem(demand=WIDE, horizon=8),
    "wide and dear": Problem(demand=WIDE, horizon=8, shortage_cost=1e6, lifetime=2),
    "steady": Problem(demand=STEADY, horizon=8, holding_cost=20, discount=0.9),
    "cheap shortage": Problem(demand=WIDE | {"mean": 900}, shortage_cost=1, holding_cost=99),
    "lead time": Problem(demand=STEADY, horizon=8, holding_cost=20, lead_time=2),
    "backlog": Problem(demand=WIDE, horizon=None, holding_cost=20, lead_time=1, backlog=True),
    "low max_order": Problem(demand=STEADY, horizon=8, holding_cost=20, max_order=950),
}


def varied_observations(problem):
    """From shelves that are nearly empty to shelves that need no order."""
    observations = random_play.observations(problem, 32)
    observations[::2, : problem.layout.unit_columns] //= 10
    return observations


@pytest.mark.parametrize("method", ["exact", "monte-carlo"])
@pytest.mark.parametrize("name", LARGE)
def test_orders_found_in_windows_are_those_of_the_whole_curves(name, method):
    problem = LARGE[name]
    observations = varied_observations(problem)
    costs = marginal_costs(problem, observations, method=method)
    excess = costs.holding + costs.outdating
    tolerance = 1e-9 * problem.shortage_cost
    # Where ordering too much costs nothing, rounding error picks among equally good orders.
    is_decisive = np.diff(excess)[:, -1] > tolerance
    assert is_decisive.sum() >= 8

    def orders(policy):
        return make_policy(policy, problem, method=method).mean_order(observations)[is_decisive]

    def cheapest(rising):
        return (costs.shortage + rising).argmin(axis=1)[is_decisive]

    gaps = (excess - costs.shortage)[is_decisive]
    just_below_0 = -1e-12  # which finds the first of several orders that balance
    balance = [np.interp(just_below_0, gap, costs.orders[0]) for gap in gaps]
    myopic = cheapest(excess)
    highest = np.maximum(cheapest(costs.holding_today), myopic) if problem.holding_cost else np.inf
    np.testing.assert_allclose(orders("b"), balance, atol=1e-6)
    np.testing.assert_array_equal(orders("myopic"), myopic)
    np.testing.assert_allclose(orders("tb"), np.clip(balance, myopic, highest), atol=1e-6)


def test_the_recursion_matches_convolutions_on_large_demand():
    problem = Problem(demand={"kind": "poisson", "mean": 900}, lifetime=2, holding_cost=1)
    orders = np.arange(problem.max_order + 1)
    stock = 870
    today = stats.poisson.pmf(np.arange(3000), 900)
    taken = np.bincount(np.maximum(np.arange(3000) - stock, 0), today)  # from the order, today

    def left(pmf):
        return np.maximum(orders[:, None] - np.arange(len(pmf)), 0) @ pmf

    outdated = left(np.convolve(taken, today))
    costs = marginal_costs(problem, [stock, 0, 1])
    np.testing.assert_allclose(costs.holding, left(taken) + outdated, atol=1e-7)
    np.testing.assert_allclose(costs.outdating, problem.outdating_cost * outdated, atol=1e-6)


class PlainLagged(Lagged):
    """Autoregressive demand that is sampled afresh for each signal, as any subclass is."""


def with_plain_sampling(problem):
    process = problem.process
    plain = PlainLagged(process.means, process.means * process.dispersions, process.correlation)
    return problem.replace(demand=plain, max_order=problem.max_order)


def test_kept_paths_of_small_demand_are_the_plain_ones():
    problem = load_problem("autoregressive")
    observations = random_play.observations(problem)
    plain = marginal_costs(with_plain_sampling(problem), observations)
    np.testing.assert_array_equal(marginal_costs(problem, observations), plain)


@pytest.mark.parametrize(
    ("mean", "variance", "correlation"),
    [(540, 5400, 0.5), ([1100, 700, 0], [15_000, 15_000, 0], -0.6), (300, 60_000, 0.9)],
)
def test_interpolated_paths_move_an_order_less_than_sampling_does(mean, variance, correlation):
    demand = {"kind": "autoregressive", "mean": mean, "variance": variance}
    problem = Problem(demand=demand | {"correlation": correlation}, holding_cost=30)
    observations = varied_observations(problem)
    plain_problem = with_plain_sampling(problem)
    fast = make_policy("b", problem)
    interpolated = fast.mean_order(observations)
    plain = make_policy("b", plain_problem).mean_order(observations)
    precise = make_policy("b", plain_problem, draws=4096).mean_order(observations)
    assert 0 < np.abs(interpolated - plain).mean() < np.abs(plain - precise).mean()
    assert np.abs(interpolated - plain).max() < 1
    assert interpolated.tolist() == [fast.mean_order(row).item() for row in observations]
