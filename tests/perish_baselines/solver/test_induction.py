"""Where the stock or a backlog is cut off, `error` holds the truth, and a refusal its cause."""

import numpy as np
import pytest

from perish_baselines import solve
from perish_env import NotApplicable, Problem

pytestmark = pytest.mark.filterwarnings("ignore:max_order=")

ENDLESS = {"lifetime": None, "horizon": None, "shortage_cost": 10, "holding_cost": 1}


def pmf(probabilities):
    return {"kind": "pmf", "pmf": probabilities}


def naive_cost(problem, pmfs, reach=300):
    """The optimum for a lead time of 0, on every net stock within `reach`."""
    stock = np.arange(-reach * problem.backlog, reach + 1)
    orders = np.arange(problem.max_order + 1)
    left = stock[:, None, None] + orders[:, None] - np.arange(pmfs.shape[1])
    cost = problem.holding_cost * left.clip(0) - problem.shortage_cost * left.clip(max=0)
    cost = cost + (problem.order_cost * orders + problem.fixed_order_cost * (orders > 0))[:, None]
    after = left.clip(stock[0], reach) - stock[0]

    def sweep(values, periods):
        for period in reversed(range(periods)):
            q = (cost + problem.discount * values[after]) @ pmfs[period % len(pmfs)]
            values = q.min(axis=1)
        return values

    start = -stock[0]
    values = -problem.order_cost * stock
    if problem.horizon:
        return sweep(values, problem.horizon)[start]
    for _ in range(100_000):
        change = sweep(values, len(pmfs)) - values
        if problem.discount == 1 and np.ptp(change) < 1e-8:
            return change[start] / len(pmfs)
        if problem.discount < 1 and np.abs(change).max() < 1e-10:
            return values[start]
        values = values + 0.9 * change
    raise AssertionError("the naive program did not converge")


def seasonal_problem(seed):
    """A quiet season and a busy one, whose demand is above `max_order`."""
    rng = np.random.default_rng(seed)
    quiet, busy = rng.dirichlet([20, 1, 0.2, 0.1]), rng.dirichlet([0.1, 0.3, 2, 5])
    length = rng.integers(2, 40)
    pmfs = np.array([quiet] * 3 * length + [busy] * length)
    problem = Problem(
        **[{"horizon": 4 * length}, {"horizon": None}, {"horizon": None, "discount": 0.99}][
            seed % 3
        ],
        lifetime=None,
        demand=pmf(pmfs),
        max_order=rng.integers(1, 3),
        backlog=bool(seed % 2),
        shortage_cost=10,
        order_cost=rng.choice([0, 2, 9.5]),
        holding_cost=rng.choice([0.001, 0.02, 1]),
        fixed_order_cost=rng.choice([0, 0.3, 8]),
    )
    return problem, pmfs


@pytest.mark.parametrize("seed", [3, 11, 14, 22, 37, 62])
def test_the_error_holds_a_naive_programs_cost_at_any_tolerance(seed):
    problem, pmfs = seasonal_problem(seed)
    truth = naive_cost(problem, pmfs, reach=150)
    for tolerance in (1e-1, 1e-7):
        found = solve(problem, tolerance=tolerance)
        assert abs(found.cost - truth) <= found.error + 1e-9 * truth
        assert found.error <= tolerance * found.cost


@pytest.mark.parametrize("tolerance", [1e-2, 1e-7])
def test_a_loose_tolerance_does_not_hide_a_small_gain_from_each_unit(tolerance):
    """The 40 units that are made in the quiet season are held for 40 periods on average."""
    fields = ENDLESS | {"max_order": 1, "order_cost": 9.5, "holding_cost": 0.001}
    found = solve(Problem(demand=pmf([[1]] * 40 + [[0, 0, 1]] * 40), **fields), tolerance=tolerance)
    assert abs(found.cost - (9.5 + 0.001 * 40 * 40 / 80)) <= found.error + 1e-9


def test_a_rare_huge_demand_counts_in_a_backlog():
    pmfs = np.zeros((1, 301))
    pmfs[0, [0, 1, 300]] = 0.5, 0.5 - 3e-12, 3e-12
    fields = ENDLESS | {"horizon": 3, "order_cost": 9, "backlog": True, "max_order": 1}
    problem = Problem(demand=pmf(pmfs), **fields)
    found = solve(problem)
    assert abs(found.cost - naive_cost(problem, pmfs, reach=400)) <= found.error + 1e-11


def test_a_stock_that_takes_many_doublings_is_solved():
    """300 units are built up and sold off over 450 periods, and 100 sales are lost in 500."""
    demand = pmf([[1]] * 300 + [[0, 0, 0, 1]] * 200)
    fields = ENDLESS | {"max_order": 1, "holding_cost": 0.001, "max_position": 1000}
    expected = (100 * 10 + 0.001 * 300 * 450 / 2) / 500
    assert solve(Problem(demand=demand, **fields)).cost == pytest.approx(expected)


def test_a_stock_that_drains_slowly_does_not_make_the_average_depend_on_the_start():
    """Every unit that is sold is bought in the end."""
    fields = ENDLESS | {"holding_cost": 0, "order_cost": 2, "initial_stock": [600], "max_order": 1}
    problem = Problem(demand=pmf([0.5, 0.5]), max_position=600, **fields)
    assert solve(problem).cost == pytest.approx(1)


def test_regimes_that_never_change_do():
    regimes = [pmf([0.5, 0.5]), pmf([0, 1])]
    demand = {"kind": "markov", "regimes": regimes, "transition": [[1, 0], [0, 1]]}
    with pytest.raises(NotApplicable, match="depend on where the task starts"):
        solve(Problem(lifetime=1, horizon=None, demand=demand))


@pytest.mark.parametrize("lifetime", [None, 2])
@pytest.mark.parametrize(
    "demand",
    [
        pmf([0.2, 0.4, 0.4]),
        pmf([0.3, 0.4, 0.3]),
        {
            "kind": "markov",
            "regimes": [pmf([1]), pmf([0, 0, 0, 1])],
            "transition": [[0, 1], [1, 0]],
            "initial": [1, 0],
        },
    ],
)
def test_a_backlog_is_called_unbounded_if_the_orders_cannot_keep_up(lifetime, demand):
    fields = ENDLESS | {"lifetime": lifetime, "backlog": True, "max_order": 1}
    with pytest.raises(NotApplicable, match="grows without limit .* not above the mean demand"):
        solve(Problem(demand=demand, **fields))


def test_a_backlog_that_clears_slowly_is_refused_for_the_sweeps():
    problem = Problem(demand=pmf([0.31, 0.4, 0.29]), backlog=True, max_order=1, **ENDLESS)
    with pytest.raises(NotApplicable, match=r"cut off at \d+, .* in 300 sweeps"):
        solve(problem, max_sweeps=300)


def test_a_stock_that_outlasts_the_sweeps_is_refused_before_any_work(monkeypatch):
    solution = solve("zipkin/poisson-p4-l1")
    monkeypatch.delattr("perish_baselines.solver.induction.KeptSpace")
    with pytest.raises(NotApplicable, match="over 20,000 sweeps to sell"):
        solution.value([1e7, 0, 0, 1])


def test_a_vast_problem_is_refused_without_finding_mortons_bounds(monkeypatch):
    monkeypatch.delattr("perish_baselines.solver.keeping.region._convolved")
    with pytest.raises(NotApplicable, match="out of reach"):
        solve(Problem(lead_time=100, demand={"kind": "poisson", "mean": 20_000}, **ENDLESS))
