import datetime as dt

import numpy as np
import pytest
from perish_baselines.history.backtest import backtest, block_totals

from perish_baselines import History, fit
from perish_baselines.benchmark import inspection
from perish_baselines.history import models, split_at
from perish_baselines.history.series import Series
from perish_env import NotApplicable, PerishError, Problem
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
    assert data.name_of(split) == "2024-05-06"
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


@pytest.mark.parametrize("estimator", [models.poisson, models.negative_binomial, models.gamma])
def test_a_likelihood_is_that_of_the_process(estimator):
    series = Series.of(history({"kind": "negative_binomial", "mean": WEEK, "variance": 30}, 70))
    model = estimator(series, 7)
    process = Problem(demand=model.demand).process
    expected = [process.marginal(day)[int(value)] for day, value in zip(series.days, series.values)]
    assert np.exp(model.log_likelihoods(series)) == pytest.approx(expected, rel=1e-3)


def test_closed_days_beside_huge_ones_are_fitted():
    values = np.random.default_rng(0).integers(10**9, 10**10, 56).astype(float)
    values[6::7] = 0
    found = fit(History(values))
    assert (found.cycle, found.mean) == (7, pytest.approx(values.mean()))


def test_a_backtest_with_no_policy_that_applies_says_why():
    with pytest.raises(NotApplicable, match=r"^learned: ") as refusal:
        backtest(History(np.full(35, 4.0)), 28, {}, ["learned"], 0)
    assert refusal.value.fix


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda: fit([4, 5, 6, 4, 5]), "History(values)"),
        (lambda: fit(History([4, 5, np.nan, 4, 5])), "4 periods"),
        (lambda: fit(History([4, 5, 1e300, 4, 5])), "1e+300"),
        (lambda: fit(History([1.5] * 9, forecasts=[1] * 9)), "fractional='round'"),
        (lambda: History([4, -1]), "negative"),
        (lambda: History([[4, 1]]), "shape"),
        (lambda: History(["many"]), "not a list of numbers"),
        (lambda: History([4, 1], forecasts=[3]), "1 forecasts for 2 values"),
        (lambda: History([4, 1], start="2024-01-01"), "start="),
        (lambda: split_at(History([4] * 60), "soon"), "split='soon'"),
        (lambda: split_at(History([4] * 60), "1e300"), "split='1e300'"),
        (lambda: split_at(History([np.nan] * 60), None), "there are 0"),
        (lambda: backtest(History([4] * 60), 28, {"horizon": 7}, ["tb"], 0), "its horizon"),
        (lambda: inspection.observation_at(Problem(), None, None, 29), "period=29"),
        (lambda: inspection.observation_at(Problem(), [1], None, 1), "stock=[1]"),
        (lambda: inspection.observation_at(Problem(), None, [1], 1), "forecast has"),
        (lambda: inspection.observation_at(Problem(), None, [1, 1, 99], 1), "forecast_2"),
    ],
)
def test_in_python_a_refusal_names_arguments(mistake, named):
    with pytest.raises(PerishError) as refusal:
        mistake()
    assert refusal.value.fix
    assert named in str(refusal.value)
    assert "--" not in str(refusal.value)
