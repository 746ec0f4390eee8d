import numpy as np
import pytest
from scipy import stats

import naive
from perish_baselines import evaluate, lower_bound, make_policy, solve
from perish_env import NotApplicable, Problem, load_problem

pytestmark = pytest.mark.filterwarnings("ignore:max_order=")
LIVES = {
    "life": naive.RANDOM_LIFE,
    "life-lead-cap": naive.RANDOM_LIFE | {"lead_time": 1, "max_position": 4, "issuing": "lifo"},
}
OPTIONS = naive.OPTIONS | LIVES
POISSON = {"kind": "poisson", "mean": 2}


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("seed", range(4))
def test_solver_and_evaluator_match_brute_force(seed, options):
    problem, pmfs = naive.random_problem(seed, horizon=4, max_order=3, **options)
    expected = naive.optimum(problem, [pmfs])
    assert solve(problem).cost == pytest.approx(expected, abs=1e-9)
    assert evaluate("opt", problem, method="exact").cost == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("options", [{}, {"lead_time": 1, "max_position": 5}, naive.RANDOM_LIFE])
def test_two_streams_match_brute_force(options):
    first, second = [[0.3, 0.3, 0.4]], [[0.6, 0.4], [0.1, 0.5, 0.4]]
    demand = {
        "kind": "two_streams",
        "fifo": {"kind": "pmf", "pmf": first},
        "lifo": {"kind": "pmf", "pmf": second},
    }
    problem = Problem(horizon=4, max_order=3, demand=demand, **options)
    expected = naive.optimum(problem, [first, second])
    assert (solve(problem).cost, evaluate("opt", problem).cost) == pytest.approx((expected,) * 2)


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize(
    "length", [{"horizon": 9}, {"horizon": None, "discount": 0.9}, {"horizon": None}]
)
def test_solver_evaluator_and_simulation_agree_under_a_forecast(options, length):
    demand = {"kind": "compound_poisson", "arrivals": [1.2, 0.4], "units_mean": 0.6}
    costs = {"order_cost": 1, "shortage_cost": 9, "holding_cost": 0.5, "outdating_cost": 3}
    fields = {"lifetime": 2, "max_order": 4, "forecast_horizon": 1, **costs, **options, **length}
    problem = Problem(demand=demand, **fields)
    policy = make_policy("opt", problem)
    exact = evaluate(policy, problem, method="exact")
    sampled = evaluate(
        policy, problem, method="simulate", episodes=2000 if problem.horizon else 200
    )
    assert exact.cost == pytest.approx(policy.solution.cost, rel=1e-6)
    assert abs(sampled.cost - exact.cost) < 4 * sampled.stderr
    bound = lower_bound(problem, episodes=200)
    assert bound.hindsight <= bound.value <= exact.cost + 4 * bound.stderr


def test_lifetime_1_is_the_newsvendor_within_the_promised_error():
    values, pmf = np.arange(60), stats.poisson(2).pmf(np.arange(60))
    cost = min(pmf @ (1000 * (values - q).clip(0) + 500 * (q - values).clip(0)) for q in range(12))
    for discount, expected in ((1, cost), (0.95, cost / 0.05)):
        solution = solve(Problem(lifetime=1, horizon=None, discount=discount, demand=POISSON))
        assert abs(solution.cost - expected) <= solution.error + 1e-9 * expected
    assert lower_bound(Problem(lifetime=1, demand=POISSON)).value == pytest.approx(28 * cost)


def test_a_sampled_bound_owns_up_to_its_error():
    bound = lower_bound(
        Problem(lifetime=1, horizon=1, continuous=True, demand=stats.expon(scale=5))
    )
    assert 0 < abs(bound.value - 500 * 5 * np.log(3)) < 4 * bound.stderr < 30


def test_an_average_that_depends_on_the_start_is_an_error():
    demand = {
        "kind": "markov",
        "regimes": [POISSON, POISSON | {"mean": 0}],
        "transition": [[1, 0], [0, 1]],
    }
    with pytest.raises(ValueError, match="depend on where"):
        solve(Problem(lifetime=1, horizon=None, demand=demand))


def test_a_loose_tolerance_still_bounds_the_error():
    loose = solve("demoor/m2-exp2", tolerance=1e-2)
    assert 1e-3 < abs(loose.cost - 1510.4701) <= loose.error <= 16


def test_identical_regimes_are_independent_demand():
    chain = {"kind": "markov", "regimes": [POISSON] * 2, "transition": [[0.9, 0.1], [0.3, 0.7]]}
    for name in ("opt", "opt-blind", "b", "tb"):
        costs = [
            evaluate(name, Problem(horizon=8, holding_cost=20, demand=d)).cost
            for d in (chain, POISSON)
        ]
        assert costs[0] == pytest.approx(costs[1], rel=1e-9)


def test_ties_go_to_the_smaller_order():
    problem = Problem(horizon=1, max_order=9, demand={"kind": "pmf", "pmf": [0.5, 0, 0.5]})
    assert make_policy("opt", problem).predict([0, 0, 0, 1])[0] == 2


def test_not_converging_is_an_error():
    with pytest.raises(ValueError, match="did not converge in 2 sweeps"):
        solve("demoor/m2-exp2", max_sweeps=2)


@pytest.mark.parametrize("scenario", ["hospital", "red-cells"])
def test_a_large_problem_is_refused_with_its_size(scenario):
    with pytest.raises(ValueError, match=r"e\+\d+ states.*compare with 'tb'"):
        solve(scenario)


def test_a_binding_max_order_is_reported():
    with pytest.warns(UserWarning, match="max_order=3 binds"):
        solve(load_problem(max_order=3))


def test_a_refusal_for_size_keeps_its_advice_apart():
    with pytest.raises(NotApplicable) as refusal:
        solve("hospital")
    assert refusal.value.cause.startswith("the optimum is out of reach: ")
    assert ";" not in refusal.value.cause
    assert refusal.value.fix.startswith("lower lifetime")


class WithTheft(Problem):
    theft_rate: float = 0.0


@pytest.mark.parametrize("backlog", [False, True])
def test_a_feature_that_the_solver_does_not_know_is_refused(backlog):
    fields = {"horizon": 3, "demand": POISSON, "backlog": backlog}
    assert solve(WithTheft(**fields)).cost == solve(Problem(**fields)).cost
    with pytest.raises(NotApplicable, match="the solver cannot handle theft_rate=0.1"):
        solve(WithTheft(theft_rate=0.1, **fields))


def test_fractional_quantities_are_refused():
    with pytest.raises(NotApplicable, match="cannot handle continuous=True"):
        solve(Problem(continuous=True, demand=POISSON))


COIN = {"kind": "pmf", "pmf": [0.5, 0.5]}


@pytest.mark.parametrize(
    "fields",
    [
        {"lead_time": 62},
        {"lead_time": 100, "backlog": True, "demand": POISSON},
        {"lead_time": 62, "max_position": 4, "demand": COIN},
        {"lifetime": 1000},
        {"lifetime": 1000, "horizon": 100_000, "max_order": 15},
        {"lifetime": 1000, "max_order": 100_000, "max_position": 10**7, "demand": COIN},
        {"lifetime": 1000, "shelf_life": [0.001] * 1000, "max_order": 1000, "demand": COIN},
        {"forecast_horizon": 100},
        {"forecast_horizon": 1000, "horizon": None},
    ],
)
def test_the_largest_sizes_are_refused(fields):
    with pytest.raises(NotApplicable, match="out of reach") as refusal:
        solve(Problem(**fields))
    assert "inf" not in refusal.value.cause
    assert "nan" not in refusal.value.cause


@pytest.mark.parametrize(
    ("fields", "cost"),
    [
        # Only one unit can arrive, in time for the last two periods. It sells 3 times in 4.
        ({"lead_time": 62, "max_position": 1, "horizon": 64}, 64 * 500 - 750),
        ({"lifetime": 1000, "max_position": 1, "horizon": 5}, 0),
        ({"lifetime": 1, "max_position": 10**30, "horizon": 2}, 500),
    ],
)
def test_large_sizes_with_few_states_are_solved(fields, cost):
    problem = Problem(demand=COIN, **fields)
    policy = make_policy("opt", problem)
    start = np.eye(len(problem.layout.names))[-1]
    assert policy.solution.cost == pytest.approx(cost)
    assert policy.solution.value(start) == pytest.approx(-cost)
    assert policy.solution.q_values(start)[policy.predict(start)[0]] == pytest.approx(-cost)


def test_a_signal_of_many_entries_is_solved():
    demand = {"kind": "compound_poisson", "arrivals": [1] + [0] * 99, "units_mean": 1}
    long, short = (
        make_policy("opt", Problem(horizon=3, demand=demand, forecast_horizon=entries))
        for entries in (70, 3)
    )
    assert long.solution.cost == pytest.approx(short.solution.cost)
    seen_long = [0, 0, 2, *[0] * 69, 0, 1]
    seen_short = [0, 0, 2, 0, 0, 0, 1]
    assert long.predict(seen_long)[0] == short.predict(seen_short)[0] > 0
    assert long.solution.value(seen_long) == pytest.approx(short.solution.value(seen_short))
