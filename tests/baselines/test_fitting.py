import datetime as dt

import numpy as np
import pytest

from perish_baselines import fit
from perish_baselines.history.backtest import backtest, block_totals, split_at
from perish_baselines.history.reader import History
from perish_env import Problem
from perish_env.demand.summary import sample_paths

WEEK = [9, 12, 8, 10, 14, 5, 3]
WEDNESDAY = dt.date(2024, 1, 3)


def history(demand, days):
    problem = Problem(demand=demand, horizon=None, continuous=demand["kind"] == "gamma")
    values, signals = sample_paths(problem.process, days + 2, 1)
    return History(
        values[0, 2:], WEDNESDAY, signals[0, 2:, 0] if demand["kind"] == "forecast" else None
    )


@pytest.mark.parametrize(
    "demand",
    [
        {"kind": "poisson", "mean": 4},
        {"kind": "poisson", "mean": WEEK},
        {"kind": "negative_binomial", "mean": 5, "variance": 12},
        {"kind": "negative_binomial", "mean": WEEK, "variance": [3 * mean for mean in WEEK]},
        {"kind": "autoregressive", "mean": 20, "variance": 40, "correlation": 0.5},
        {"kind": "gamma", "mean": WEEK, "variance": WEEK},
        {
            "kind": "forecast",
            "forecast_mean": 6,
            "forecast_variance": 15,
            "base": 4,
            "slope": 0.8,
            "dispersion": 1.5,
        },
    ],
)
def test_a_known_process_is_recovered(demand):
    data = history(demand, 7000)
    data.values[100:120] = np.nan
    found = fit(data)
    assert found.periods == 6980
    assert found.demand == {
        key: v if key == "kind" else pytest.approx(v, rel=0.13) for key, v in demand.items()
    }
    assert found.problem().to_dict()["demand"]["kind"] == demand["kind"]


def test_steady_demand_is_not_fitted_as_poisson():
    found = fit(History(np.random.default_rng(0).integers(19, 22, 500).astype(float)))
    assert found.demand["demand"]["variance"] == pytest.approx(2 / 3 - 1 / 12, rel=0.15)


def test_a_slow_seller_keeps_its_mean():
    found = fit(History(1.0 * (np.random.default_rng(1).random(400) < 0.4)))
    pmf = found.problem().process.marginal(0)
    assert pmf @ np.arange(len(pmf)) == pytest.approx(found.mean, rel=1e-3)


@pytest.mark.parametrize("level", [0, 6])
def test_constant_demand_is_fitted(level):
    pmf = fit(History(np.full(40, float(level)))).problem().process.marginal(0)
    assert pmf[level] > 0.99


def test_a_backtest_sees_nothing_of_the_future():
    data = history({"kind": "autoregressive", "mean": WEEK, "correlation": 0.4}, 200)
    split = split_at(data, "2024-05-01")
    assert data._name_of(split) == "2024-05-06"
    found, daily = backtest(data, split, {}, ["tb", "base-stock"], 0)
    data.values[split + 30 :] += 50
    again, changed = backtest(data, split, {}, ["tb", "base-stock"], 0)
    assert found["model"] == again["model"]
    for name, costs in daily.items():
        assert costs[:30].tolist() == changed[name][:30].tolist()
        assert costs[30:].sum() < changed[name][30:].sum()


def test_a_backtest_adds_up_by_hand():
    values = np.array([4.0] * 28 + [4, 6, np.nan, 1, 4, 4, 4])
    found, _ = backtest(History(values), 28, {"lifetime": 1}, ["myopic"], 0)
    row = found["results"][0]
    assert (found["test_periods"], row["shortage"], row["waste"], row["cost"]) == (6, 2, 3, 3500)


def test_block_intervals_widen_with_dependence():
    noise = np.random.default_rng(0).normal(size=(7000, 1))
    independent, repeated = (
        block_totals(days, 0).std() for days in (noise, np.repeat(noise[:1750], 4, 0))
    )
    assert (independent, repeated) == pytest.approx((7000**0.5, 2 * 7000**0.5), rel=0.15)
