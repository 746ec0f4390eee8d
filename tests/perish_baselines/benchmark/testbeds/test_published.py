"""Figures from independent dynamic programs, and the published policy tables."""

import numpy as np
import pytest

from perish_baselines import evaluate, make_policy, solve
from perish_baselines.benchmark.testbeds.published import PUBLISHED, REFERENCE
from perish_env import Problem, load_problem

POLICIES = ("opt", "b", "tb", "opt-blind", "myopic", "base-stock")
PLATELETS = {
    "platelets": (6104.6, 6740.2, 6613.0, 7222.7, 6604.7, 9157.3),
    "platelets-2500": (8823.3, 9916.6, 9547.1, 10457.8, 9666.3, 12992.6),
    "platelets-5000": (11077.5, 12779.2, 12004.6, 13163.1, 12150.5, 15853.3),
}
# Three instances with an ordering cost, a holding cost or discounting. Their exact costs are the
# reference values that came with the exact platelet table above, and not this package's output.
EVERY_COST = [
    (
        {
            "lifetime": 3,
            "horizon": 12,
            "order_cost": 2,
            "shortage_cost": 10,
            "holding_cost": 0.5,
            "outdating_cost": 3,
            "discount": 0.95,
            "max_order": 16,
            "demand": {"kind": "poisson", "mean": 4},
            "forecast_horizon": 0,
        },
        {"opt": 98.78, "b": 100.7426, "tb": 99.9224, "myopic": 99.9504},
    ),
    (
        {
            "lifetime": 2,
            "horizon": 10,
            "order_cost": 0,
            "shortage_cost": 9,
            "holding_cost": 1,
            "outdating_cost": 4,
            "discount": 1,
            "max_order": 22,
            "demand": {"kind": "poisson", "mean": [2, 6, 1]},
            "forecast_horizon": 0,
        },
        {"opt": 51.7357, "b": 54.3711, "tb": 51.7357, "myopic": 51.7357},
    ),
    (
        {
            "lifetime": 4,
            "horizon": 10,
            "order_cost": 0,
            "shortage_cost": 8,
            "holding_cost": 0.5,
            "outdating_cost": 4,
            "discount": 0.9,
            "max_order": 12,
            "demand": {"kind": "negative_binomial", "mean": 3, "variance": 6},
            "forecast_horizon": 0,
        },
        {"opt": 22.7174, "b": 23.9698, "tb": 23.0642, "myopic": 23.323},
    ),
]
TESTBEDS = [
    (scenario, policy, cost)
    for family in ("demoor", "dynaplex", "mirjalili")
    for scenario, costs in (PUBLISHED | REFERENCE)[family].items()
    for policy, cost in costs.items()
    if "m5" not in scenario
]


@pytest.mark.parametrize("scenario", PLATELETS)
def test_the_platelet_table(scenario):
    costs = [evaluate(name, scenario, method="exact").cost for name in POLICIES]
    assert costs == pytest.approx(PLATELETS[scenario], abs=0.051)


def test_nearest_rounding_beats_tb_on_platelets():
    assert evaluate("b-nearest", "platelets").cost == pytest.approx(6531.7, abs=0.051)


@pytest.mark.parametrize(("fields", "expected"), EVERY_COST)
def test_instances_with_every_cost(fields, expected):
    costs = {name: evaluate(name, Problem(**fields)).cost for name in expected}
    assert costs == pytest.approx(expected, abs=6e-5)


@pytest.mark.parametrize(("scenario", "policy", "cost"), TESTBEDS)
def test_the_testbeds(scenario, policy, cost):
    assert evaluate(policy, scenario, method="exact").cost == pytest.approx(cost, rel=1e-5)
    if policy == "opt":
        assert solve(scenario).cost == pytest.approx(cost, rel=1e-5)


def check_table(path, problem):
    """Rows are the younger stock and columns the older."""
    table = np.genfromtxt(path, delimiter=",")
    observations = [[[young, old, 0, 1] for old in table[0, 1:]] for young in table[1:, 0]]
    if problem.lead_time:  # their fresh stock is our delivery due today
        observations = np.array(observations)[..., [1, 0, 2, 3]]
    np.testing.assert_array_equal(
        make_policy("opt", problem).predict(observations)[0], table[1:, 1:]
    )


@pytest.mark.parametrize("experiment", [1, 2])
def test_de_moors_policies(shared, experiment):
    path = shared(f"reference/policies/demoor_m2_exp{experiment}.csv")
    check_table(path, load_problem(f"demoor/m2-exp{experiment}"))


@pytest.mark.parametrize(
    ("panel", "changes"),
    [
        ("left", {}),
        ("middle", {"fixed_order_cost": 0}),
        ("right", {"fixed_order_cost": 0, "shelf_life": None}),
    ],
)
def test_mirjalilis_policies(shared, panel, changes):
    size = np.array([3.497361, 10.985837, 7.183407, 11.064622, 5.930222, 5.473242, 2.193797])
    mean = np.array([5.660569, 6.922555, 6.504332, 6.165049, 5.816060, 3.326408, 3.426814])
    weekdays = {"kind": "negative_binomial", "mean": mean, "variance": mean + mean**2 / size}
    demand = {"kind": "rounded", "demand": weekdays, "cap": 20}
    problem = load_problem("mirjalili/m3-exp2", demand=demand, max_order=20, **changes)
    check_table(shared(f"reference/policies/mirjalili_{panel}.csv"), problem)
