import itertools

import numpy as np
import pytest

import naive
from perish_baselines import evaluate, guarantee, lower_bound, make_policy
from perish_env import NotApplicable, Problem, load_problem


@pytest.mark.parametrize(("discount", "factor"), [(0.9, 2.214), (0.95, 2.125), (0.99, 2.029)])
def test_example_1(discount, factor):
    found = guarantee(load_problem("example-1", discount=discount, horizon=4))
    assert (found.factor, round(found.chao_factor, 3), found.conditions[1].holds) == (
        2,
        factor,
        True,
    )


def test_example_2():
    found = guarantee("example-2")
    assert [condition.holds for condition in found.conditions] == [False, False, True, None]
    assert found.conditions[2].numbers == pytest.approx(
        {"h": 1, "gamma": 0.8835, "bound": 1.318}, rel=3e-4
    )
    assert (found.factor, found.chao_factor) == (2, 2.3)


@pytest.mark.parametrize("seed", range(150))
def test_the_theorems_on_random_instances(seed):
    problem, pmfs = naive.random_problem(seed, max_order=6, order_cost=0)
    found, costs = guarantee(problem), {n: evaluate(n, problem).cost for n in ("opt", "b", "tb")}
    levels = [make_policy("base-stock", problem, level=level) for level in range(4)]
    assert costs["b"] <= 2 * min(evaluate(policy, problem).cost for policy in levels) + 1e-9
    if any(condition.holds for condition in found.conditions[:3]):
        assert found.conditions[3].holds
    if not found.factor:
        return
    assert max(costs["b"], costs["tb"]) <= 2 * costs["opt"] + 1e-9

    p, h, top = problem.shortage_cost, problem.holding_cost, 0
    opt, myopic = make_policy("opt", problem), make_policy("myopic", problem)
    stocks = np.array(list(itertools.product(range(4), repeat=problem.lifetime - 1)))
    for t in range(problem.horizon):
        level = np.searchsorted(np.cumsum(pmfs[t % len(pmfs)]), p / (p + h)) if h else np.inf
        top = max(top, level)
        rows = stocks[stocks.sum(axis=1) <= top]
        observations = [[*row, t % len(pmfs), 1 - t / problem.horizon] for row in rows]
        assert (myopic.mean_order(observations) <= opt.mean_order(observations)).all()
        assert (opt.mean_order(observations) <= np.maximum(level - rows.sum(axis=1), 0)).all()


@pytest.mark.parametrize("seed", range(40))
def test_pb_keeps_chaos_factor(seed):
    lifetime, h, w = 2 + seed % 3, (0.3, 3)[seed % 2], 0.2 + seed % 5
    costs = {"order_cost": 0, "holding_cost": h, "outdating_cost": w}
    problem, _ = naive.random_problem(seed, lifetime=lifetime, max_order=6, **costs)
    factor = guarantee(problem).chao_factor
    assert factor == pytest.approx(2 + (lifetime - 2) * h / (lifetime * h + w))
    assert evaluate("pb", problem).cost <= factor * evaluate("opt", problem).cost + 1e-9


def test_the_factor_of_2_is_nearly_reached():
    demand = {"kind": "pmf", "pmf": [0.5, 0.5]}
    problem = Problem(lifetime=1, shortage_cost=2000, outdating_cost=1, demand=demand)
    assert evaluate("b", problem).cost / evaluate("opt", problem).cost == pytest.approx(
        1.999, abs=1e-5
    )


def test_a_regime_that_only_rises_meets_the_demand_condition():
    regimes = [{"kind": "poisson", "mean": mean} for mean in (1, 3)]

    def holds(transition):
        demand = {"kind": "markov", "regimes": regimes, "transition": transition, "initial": [1, 0]}
        return guarantee(Problem(horizon=5, holding_cost=300, demand=demand)).conditions[0].holds

    assert holds([[0.5, 0.5], [0, 1]])
    assert not holds([[0.5, 0.5], [0.1, 0.9]])


RARE_PEAK = {"kind": "pmf", "pmf": [[1], [0.995, 0, 0, 0, 0.005]]}
CAPPED = {"horizon": 2, "lifetime": 2, "max_order": 2, "outdating_cost": 1, "demand": RARE_PEAK}


@pytest.mark.parametrize(
    "fields", [{"lead_time": 1}, {"issuing": "lifo"}, {"max_order": 2}, CAPPED]
)
def test_nothing_is_claimed_outside_the_model(fields):
    found = guarantee(Problem(**fields))
    assert (found.factor, found.chao_factor, len(found.outside_model)) == (None, None, 1)


POISSON = {"kind": "poisson", "mean": 2}
REPLAY = {"kind": "replay", "values": [1, 3, 2, 0] * 10, "model": POISSON}


@pytest.mark.parametrize(
    ("fields", "phrase"),
    [
        ({"lead_time": 1}, "a lead time"),
        ({"issuing": "lifo"}, "LIFO issuing"),
        ({"demand": {"kind": "two_streams", "fifo": POISSON, "lifo": POISSON}}, "LIFO issuing"),
        ({"fixed_order_cost": 1}, "a fixed order cost"),
        ({"max_position": 9}, "a cap on the inventory position"),
        ({"shelf_life": [0.2, 0.3, 0.5]}, "a random life"),
        ({"horizon": None}, "no horizon"),
        ({"initial_stock": [1, 0]}, "stock at the start"),
        ({"demand": REPLAY}, "replayed demand, whose true law is unknown"),
        ({"max_order": 2}, "a max_order that cuts demand short"),
    ],
)
def test_each_departure_keeps_its_phrase(fields, phrase):
    assert guarantee(Problem(**fields)).outside_model == (phrase,)


def test_replayed_demand_has_no_bound():
    with pytest.raises(NotApplicable, match="replayed demand"):
        lower_bound(Problem(demand=REPLAY))


def test_the_solvers_reason_is_passed_on_whole(monkeypatch):
    def refuse(*arguments):
        raise NotApplicable("too large; by far", "make it smaller")

    monkeypatch.setattr("perish_baselines.theory.conditions.check_solvable", refuse)
    condition = guarantee("markov").conditions[3]
    assert (condition.holds, condition.detail) == (None, "too large; by far")
