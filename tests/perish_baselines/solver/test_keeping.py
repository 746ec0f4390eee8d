"""The solver on stock that keeps, against a naive dynamic program and the published testbed."""

import csv
import itertools
import time

import numpy as np
import pytest
from scipy import stats

from perish_baselines import evaluate, make_policy, optimality_gap, solve
from perish_baselines.solver.keeping import morton_bounds
from perish_env import NotApplicable, Problem, load_problem, scenario_names
from perish_env.model import State

pytestmark = pytest.mark.filterwarnings("ignore:max_order=")

COSTS = {"lifetime": None, "order_cost": 1.5, "shortage_cost": 6, "holding_cost": 1, "max_order": 4}
LENGTHS = {
    "finite": {"horizon": 6, "discount": 0.9},
    "discounted": {"horizon": None, "discount": 0.8},
    "average": {"horizon": None},
}
OPTIONS = {
    **{f"lead-{lead_time}": {"lead_time": lead_time} for lead_time in range(5)},
    "fixed-cost": {"lead_time": 2, "fixed_order_cost": 6},
    "tight-cap": {"lead_time": 3, "max_position": 4},
    "loose-cap": {"lead_time": 2, "max_position": 9},
    "small-orders": {"lead_time": 2, "max_order": 1},
    "stocked": {"lead_time": 3, "initial_stock": [6, 0, 5, 7]},
    "backlog": {"backlog": True},
    "backlog-lead-2": {"backlog": True, "lead_time": 2, "fixed_order_cost": 2},
}
PMFS = np.array([[0.3, 0.3, 0.3, 0.1], [0.6, 0.3, 0.1, 0.0]])
REGIMES = np.array([[0.8, 0.2], [0.4, 0.6]])
LOWEST, HIGHEST = -40, 60  # the net stock that the naive program follows


def pmf(probabilities):
    return {"kind": "pmf", "pmf": probabilities.tolist()}


# Each demand, with its pmfs by day and signal, and the signal's transition matrix.
DEMANDS = {
    "steady": (pmf(PMFS[0]), PMFS[None, :1], np.eye(1)),
    "cycle": (pmf(PMFS), PMFS[:, None], np.eye(1)),
    "streams": (
        {"kind": "two_streams", "fifo": pmf(PMFS[1]), "lifo": pmf(np.array([0.7, 0.3]))},
        np.convolve(PMFS[1], [0.7, 0.3])[None, None],
        np.eye(1),
    ),
    "regimes": (
        {"kind": "markov", "regimes": [*map(pmf, PMFS)], "transition": REGIMES.tolist()},
        PMFS[None],
        REGIMES,
    ),
}


def naive_q(problem, pmfs, regimes):
    """Q of the first period, by net stock, each order on the way, signal and order.

    It pools nothing, and tries every order. With an average cost it is up to a constant.
    """
    entries = max([problem.max_order, *map(int, problem.initial_stock[:-1])]) + 1
    stocks = np.arange(LOWEST if problem.backlog else 0, HIGHEST + 1)
    stock, *pipeline = np.meshgrid(stocks, *[np.arange(entries)] * problem.lead_time, indexing="ij")
    position = stock + sum(pipeline)
    room = np.maximum((problem.max_position or 10**6) - position, 0)

    def backup(values, day):
        continuation = problem.discount * values @ regimes.T
        q = np.zeros((*values.shape, problem.max_order + 1))
        for wanted in range(problem.max_order + 1):
            order = np.minimum(wanted, room)
            due, *later = [*pipeline, order]
            for demand, probability in enumerate(pmfs[day % len(pmfs)].T):
                left = stock + due - demand
                cost = problem.order_cost * order + problem.fixed_order_cost * (order > 0)
                cost = cost + problem.holding_cost * left.clip(0)
                cost = cost - problem.shortage_cost * left.clip(max=0)
                after = continuation[(left.clip(stocks[0], HIGHEST) - stocks[0], *later)]
                q[..., wanted] += probability * (cost[..., None] + after)
        return q

    values = np.repeat(-problem.order_cost * position[..., None], len(regimes), axis=-1)
    if problem.horizon:
        for day in reversed(range(problem.horizon)):
            q = backup(values, day)
            values = q.min(axis=-1)
        return q
    near = slice(-stocks[0], -stocks[0] + 25)
    for _ in range(2000):
        before = values
        for day in reversed(range(len(pmfs))):
            q = backup(values, day)
            values = q.min(axis=-1)
        change = (values - before)[near]
        if (np.ptp(change) if problem.discount == 1 else np.abs(change).max()) < 1e-8:
            return q
        values = 0.9 * values + 0.1 * before
    raise AssertionError("the naive program did not converge")


def some_states(problem, signals):
    """Rows of (net stock, orders on the way, signal), most of them far from the optimal policy."""
    stocks = [-5, -1, 0, 1, 3, 9] if problem.backlog else [0, 1, 2, 5, 14]
    on_order = [sorted({0, 1, problem.max_order})] * problem.lead_time
    rows = np.array(list(itertools.product(stocks, *on_order, range(signals))))
    return rows[rows[:, :-1].sum(axis=1) <= (problem.max_position or np.inf)]


def observations_of(problem, rows):
    inventory = [rows[:, :1].clip(0), rows[:, 1:-1], *[(-rows[:, :1]).clip(0)] * problem.backlog]
    signal = rows[:, -1:][:, : problem.layout.signal_size].astype(float)
    state = State(np.hstack(inventory).astype(float), signal, np.zeros(len(rows), np.int64))
    return problem.layout.observe(state), state


CASES = [
    pytest.param(length, option, demand, marks=[pytest.mark.slow] * (length == "discounted"))
    for number, (length, option) in enumerate(itertools.product(LENGTHS, OPTIONS))
    for demand in ("steady", ("cycle", "streams", "regimes")[(number + number // 12) % 3])
    if (option != "lead-4" or length == "finite")
    and not ("backlog" in option and demand == "streams")
]


@pytest.mark.parametrize(("length", "option", "demand"), CASES)
def test_values_and_orders_match_a_naive_program_in_any_state(length, option, demand):
    spec, pmfs, regimes = DEMANDS[demand]
    problem = Problem(**COSTS | LENGTHS[length] | OPTIONS[option], demand=spec)
    solution = solve(problem)
    rows = some_states(problem, len(regimes))
    observations, state = observations_of(problem, rows)
    lowest = LOWEST if problem.backlog else 0
    expected = naive_q(problem, pmfs, regimes)[(rows[:, 0] - lowest, *rows[:, 1:].T)]

    values = -solution.value(observations)
    if length == "average":
        expected += values[0] - expected[0].min()
    assert values == pytest.approx(expected.min(axis=1), abs=1e-4)
    orders = make_policy("opt", problem).mean_order(observations).astype(int)
    assert expected[np.arange(len(rows)), orders] == pytest.approx(values, abs=1e-4)
    regrets = solution.tables.regrets(state, np.ones(len(rows)))
    assert regrets == pytest.approx(expected[:, 1] - values, abs=1e-4)
    assert -solution.q_values(observations) == pytest.approx(expected, abs=1e-4)
    assert evaluate("opt", problem, method="exact").cost == pytest.approx(solution.cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_mortons_bounds_cut_off_no_optimal_order(seed):
    rng = np.random.default_rng(seed)
    probabilities = rng.dirichlet(np.full(5, 0.6))
    problem = Problem(
        lifetime=None,
        lead_time=int(rng.integers(4)),
        horizon=int(rng.integers(2, 12)),
        discount=rng.choice([1, 0.7]),
        order_cost=rng.choice([0, 1]),
        shortage_cost=rng.uniform(1, 12),
        holding_cost=rng.uniform(0.1, 3),
        max_order=6,
        demand=pmf(probabilities),
    )
    assert morton_bounds(problem).one_order < problem.max_order
    q = naive_q(problem, probabilities[None, None], np.eye(1))
    assert solve(problem).cost == pytest.approx(q[(0,) * (q.ndim - 1)].min(), abs=1e-9)


def test_forecasts_give_the_optimum_of_a_life_beyond_the_horizon():
    fields = {"horizon": 3, "holding_cost": 40, "forecast_horizon": 2, "max_order": 5}
    for lead_time in (0, 2):
        keeps = solve(Problem(lifetime=None, lead_time=lead_time, **fields))
        ages = solve(Problem(lifetime=4, lead_time=lead_time, **fields))
        assert keeps.cost == pytest.approx(ages.cost, rel=1e-10)


def test_with_a_backlog_the_optimum_is_the_newsvendors_over_the_lead_time():
    demand = np.arange(100)
    probabilities = stats.poisson.pmf(demand, 3 * 5)
    by_level = [probabilities @ np.maximum(y - demand, 9 * (demand - y)) for y in range(40)]
    problem = load_problem("zipkin/poisson-p9-l2", backlog=True, max_order=25)
    assert solve(problem).cost == pytest.approx(min(by_level), rel=1e-6)


def test_a_fixed_cost_gives_the_published_optimum():
    """Veinott and Wagner (1965), as Zheng and Federgruen (1991) list it: (s, S) = (6, 40)."""
    changes = {"lead_time": 0, "backlog": True, "fixed_order_cost": 64}
    problem = load_problem(
        "zipkin/poisson-p9-l1", demand={"kind": "poisson", "mean": 10}, **changes
    )
    assert solve(problem).cost == pytest.approx(35.022, abs=5e-4)


def test_a_problem_or_a_question_that_is_too_large_is_refused_before_any_work(monkeypatch):
    solution = solve("zipkin/geometric-p4-l4", max_bytes=2e7)
    assert solution.value([0, 0, 0, 0, 0, 0, 1]) == pytest.approx(0, abs=1e-4)
    monkeypatch.setattr("perish_baselines.solver.induction.KeptSpace", time.sleep)
    with pytest.raises(NotApplicable, match=r"out of reach: 3\.99e\+09 states"):
        solve("zipkin/poisson-p4-l10")
    with pytest.raises(NotApplicable, match="beyond any that the optimal policy has"):
        solution.q_values([0, 0, 0, 0, 0, 0, 1])


def reference_rows(shared):
    with shared("reference/lost_sales.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {f"zipkin/{r['demand']}-p{r['shortage_cost']}-l{r['lead_time']}": r for r in rows}


@pytest.mark.parametrize("six", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_testbed_has_the_reference_optima(shared, six):
    rows = reference_rows(shared)
    assert sorted(rows) == sorted(scenario_names("zipkin/*"))
    known = {name: float(row["optimum"]) for name, row in rows.items() if row["optimum"]}
    chosen = {name: cost for name, cost in known.items() if name.endswith("l6") == six}
    assert len(chosen) == (3 if six else 32)
    assert {name: solve(name).cost for name in chosen} == pytest.approx(chosen, abs=6e-6)


@pytest.mark.parametrize(
    "pattern", ["poisson-*-l2", pytest.param("poisson-p4-l[34]", marks=pytest.mark.slow)]
)
def test_base_stock_has_the_published_gaps(shared, pattern):
    rows = reference_rows(shared)
    for name in scenario_names(f"zipkin/{pattern}"):
        gap = optimality_gap("base-stock", name)
        assert gap.method == "exact"
        assert gap.percent == pytest.approx(float(rows[name]["base_stock_gap_percent"]), abs=2e-3)
        assert gap.too_much + gap.too_little == pytest.approx(gap.percent, abs=1e-3)
