"""The solver on random lives, against a naive model that lists every split of a delivery."""

import itertools
import math
from collections import Counter
from functools import cache

import numpy as np
import pytest

import naive
from perish_baselines import evaluate, optimality_gap, solve
from perish_baselines.benchmark.testbeds.published import REFERENCE, best_costs
from perish_baselines.solver import MAX_BYTES, check_solvable
from perish_baselines.solver.random_life import arrivals
from perish_env import Problem, load_problem, scenario_names

pytestmark = pytest.mark.filterwarnings("ignore:max_order=")

PMFS = [[0.2, 0.1, 0.3, 0.1, 0.3], [0.5, 0.0, 0.5]]
COSTS = {
    "order_cost": 0.5,
    "fixed_order_cost": 1.5,
    "shortage_cost": 9,
    "holding_cost": 0.3,
    "outdating_cost": 2,
    "discount": 0.9,
}


def by_size(lifetime):
    """A life whose distribution changes with the size of the delivery."""
    logits = [0, 0.7, -0.2, 1.1, 0.4][:lifetime]
    per_unit = [0, -0.3, 0.4, -0.5, 0.2][:lifetime]
    return {"lifetime": lifetime, "shelf_life": {"logits": logits, "per_unit": per_unit}}


# Orders above 4 take a second pass of the kernel that treats four sizes at once.
CASES = {
    "two-days": by_size(2) | {"max_order": 9},
    "no-cap": by_size(3) | {"max_order": 3},
    "five-days": by_size(5) | {"max_order": 5, "max_position": 5},
    "lifo": by_size(4) | {"max_order": 3, "max_position": 5, "issuing": "lifo"},
    "lead-1": by_size(4) | {"max_order": 3, "max_position": 5, "lead_time": 1},
    "lead-2": by_size(3) | {"max_order": 2, "lead_time": 2, "horizon": 4},
    "stocked": by_size(3) | {"max_order": 2, "initial_stock": [5, 4]},
    "never-fresh": {"lifetime": 3, "shelf_life": [0.5, 0.5, 0], "max_order": 3},
    "always-fresh": {"lifetime": 3, "shelf_life": [0, 0, 1], "max_order": 3},
    "one-day": {"lifetime": 1, "shelf_life": [1], "max_order": 5},
}


def splits(problem, delivery):
    """Each multiset of lives that a delivery can have, with its multinomial probability."""
    life = problem.shelf_life
    weights = life.probabilities or [
        math.exp(logit + slope * delivery) for logit, slope in zip(life.logits, life.per_unit)
    ]
    for lives in itertools.combinations_with_replacement(range(1, problem.lifetime + 1), delivery):
        repeats = math.prod(math.factorial(count) for count in Counter(lives).values())
        one_way = math.prod(weights[each - 1] / sum(weights) for each in lives)
        yield lives, one_way * math.factorial(delivery) / repeats


def naive_costs(problem):
    """The cost to go of each order, by each period and state that can be reached."""
    costs = {}

    def expected_cost(period, state, order):
        units, pipeline, _ = state
        room = (problem.max_position or math.inf) - len(units) - sum(pipeline)
        delivery = pipeline[0] if problem.lead_time else min(order, room)
        is_last = period + 1 == problem.horizon
        total = 0.0
        for lives, split_probability in splits(problem, delivery):
            for demand, probability in enumerate(PMFS[period % len(PMFS)]):
                after, flows = naive.period(problem, state, order, [demand], lives, is_last)
                later = 0.0 if is_last else problem.discount * value(period + 1, after)
                total += split_probability * probability * (flows["cost"] + later)
        return total

    @cache
    def value(period, state):
        orders = range(problem.max_order + 1)
        costs[period, state] = [expected_cost(period, state, order) for order in orders]
        return min(costs[period, state])

    value(0, naive.start(problem))
    return costs


@pytest.mark.parametrize("fields", CASES.values(), ids=CASES)
def test_every_q_value_matches_the_naive_model(fields):
    problem = Problem(**{"horizon": 3, "demand": {"kind": "pmf", "pmf": PMFS}} | COSTS | fields)
    expected = naive_costs(problem)
    observations = [
        [*naive.as_row(problem, state), period % len(PMFS), 1 - period / problem.horizon]
        for period, state in expected
    ]
    solution = solve(problem)
    assert solution.cost == pytest.approx(min(expected[0, naive.start(problem)]), abs=1e-10)
    np.testing.assert_allclose(-solution.q_values(observations), [*expected.values()], atol=1e-10)


@pytest.mark.parametrize("lead_time", [0, 1])
def test_threads_give_the_same_cost(lead_time, monkeypatch):
    problem = load_problem("platelet-adp/m3-k10-w5-a", horizon=4, lead_time=lead_time)
    alone = solve(problem).cost
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    monkeypatch.setattr(arrivals, "_WORTH_THREADS", 0)
    assert solve(problem).cost == alone


@pytest.mark.parametrize(("scenario", "costs"), REFERENCE["platelet-adp"].items())
def test_the_reference_optima(scenario, costs):
    half_of_last_digit = 0.005 if "m3" in scenario else 0.0005
    assert solve(scenario).cost == pytest.approx(costs["opt"], abs=half_of_last_digit)


def test_the_published_optima_lie_just_below_ours():
    published = best_costs()
    for scenario in scenario_names("platelet-adp/m3-*"):
        assert 1.15 < solve(scenario).cost - published[scenario].cost < 1.75, scenario


def test_all_the_largest_instances_are_within_the_default_limits():
    largest = [*scenario_names("platelet-adp/m8-*"), *scenario_names("dynaplex/m5-l2-*")]
    assert len(largest) == 36 + 9
    for scenario in largest:
        check_solvable(load_problem(scenario), 0, MAX_BYTES)  # it raises if they are not


def test_regrets_add_up_to_the_exact_gap():
    problem = load_problem("platelet-adp/m5-k10-w80-a", max_position=6, max_order=6)

    def order_four(observation):
        return 4

    gap = optimality_gap(order_four, problem, method="exact")
    exact = evaluate(order_four, problem, method="exact").cost
    assert gap.percent == pytest.approx(100 * (exact / solve(problem).cost - 1))
    assert gap.too_much + gap.too_little == pytest.approx(gap.percent, rel=1e-4)
