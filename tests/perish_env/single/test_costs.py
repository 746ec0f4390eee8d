"""`cost_components=True`, in both envs."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import naive

FLOWS = ["ordered", "demand", "shortage", "outdated", "held", "cost"]
COMPONENTS = ["ordering_cost", "shortage_cost", "holding_cost", "outdating_cost"]


def naive_components(problem, state, order, demand, last):
    state, flows = naive.period(problem, state, order, [demand], last=last)
    ordering = problem.order_cost * flows["ordered"]
    if flows["ordered"]:
        ordering += problem.fixed_order_cost
    if last:
        units, on_order, owed = state
        ordering -= problem.discount * problem.order_cost * (len(units) + sum(on_order) - owed)
    return state, [
        ordering,
        problem.shortage_cost * flows["shortage"],
        problem.holding_cost * flows["held"],
        problem.outdating_cost * flows["outdated"],
    ]


@pytest.mark.parametrize("options", naive.OPTIONS.values(), ids=naive.OPTIONS)
@pytest.mark.parametrize("order_cost", [0, 0.17])
@pytest.mark.parametrize("vector", [False, True])
def test_components_follow_the_unit_by_unit_model(options, order_cost, vector):
    costs = {"order_cost": order_cost, "shortage_cost": 7.3, "holding_cost": 0.1}
    problem, _ = naive.random_problem(1, horizon=30, **costs, **options)
    make = gym.make_vec if vector else gym.make
    env = make("Perishable-v0", scenario=problem, cost_components=True)
    _, info = env.reset(seed=0)
    assert not any(info[name] for name in COMPONENTS)
    state = naive.start(problem)
    for period, order in enumerate(np.random.default_rng(0).integers(5, size=30).tolist()):
        info = env.step([order] if vector else order)[-1]
        info = {name: np.asarray(value).item() for name, value in info.items()}
        state, expected = naive_components(problem, state, order, int(info["demand"]), period == 29)
        found = [info[name] for name in COMPONENTS]
        assert found == pytest.approx(expected, rel=1e-9, abs=0)  # so a zero is exactly zero
        assert sum(found) == pytest.approx(info["cost"])


def test_the_default_keys_are_unchanged():
    env = gym.make("Perishable-v0")
    assert list(env.reset(seed=0)[1]) == list(env.step(1)[-1]) == FLOWS
    envs = gym.make_vec("Perishable-v0", 2)
    keys = {*FLOWS, *(f"_{name}" for name in FLOWS)}
    assert set(envs.reset(seed=0)[1]) == set(envs.step([1, 1])[-1]) == keys


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_the_keyword_survives_a_spec_in_json(make):
    spec = make("Perishable-v0", cost_components=True, lifetime=4).spec
    again = make(EnvSpec.from_json(spec.to_json()))
    assert again.unwrapped.problem.lifetime == 4
    assert set(COMPONENTS) <= set(again.reset(seed=0)[1])
