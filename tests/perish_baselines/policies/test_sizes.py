"""Sizes that `Problem` allows work or are refused, though NumPy allows only 64 dimensions."""

import contextlib

import numpy as np
import pytest

import random_play
from perish_baselines import guarantee, lower_bound, make_policy
from perish_baselines.benchmark import POLICIES
from perish_env import NotApplicable, Problem

POISSON = {"kind": "poisson", "mean": 2}
LARGE = {
    "lead_time": Problem(lead_time=62, horizon=64, demand=POISSON),
    "lifetime": Problem(lifetime=100, horizon=100, holding_cost=50, demand=POISSON),
    "forecast_horizon": Problem(forecast_horizon=70, horizon=7, holding_cost=900),
}
MAY_REFUSE = ("opt", "opt-blind", "lookahead", "learned", "generalist")
# The search is the same for every rule, so only the quickest, base-stock, is left to it.
GIVEN = {
    "base-stock-cyclic": {"levels": 4},
    "base-stock-forecast": {"z": 1, "extra": 0},
    "s-S": {"s": 2, "S": 4},
    "bsp-low-ew": {"s1": 3, "s2": 4, "b": 2},
    "pil": {"level": 3},
}


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize("size", LARGE)
def test_a_policy_orders_or_is_refused(size, name):
    problem = LARGE[size]
    with contextlib.suppress(NotApplicable) if name in MAY_REFUSE else contextlib.nullcontext():
        policy = make_policy(name, problem, **GIVEN.get(name, {}))
        orders, _ = policy.predict(random_play.observations(problem, 16))
        assert np.isin(orders, range(problem.max_order + 1)).all()


@pytest.mark.parametrize(
    ("size", "factor"), [("lead_time", None), ("lifetime", 2), ("forecast_horizon", None)]
)
def test_the_guarantee_and_the_bound_are_given(size, factor):
    found = guarantee(LARGE[size])
    assert found.factor == factor
    assert found.outside_model or found.conditions[3].holds is None
    assert 0 < lower_bound(LARGE[size], episodes=16).value < np.inf
