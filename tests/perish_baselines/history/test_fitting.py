import datetime as dt

import numpy as np
import pandas as pd
import pytest

from perish_baselines import History, backtest, fit
from perish_baselines.benchmark import inspection
from perish_baselines.history import split_at
from perish_baselines.history.fitting import models
from perish_baselines.history.series import Series
from perish_env import PerishError, Problem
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


@pytest.mark.parametrize("unit", [1, 0.37], ids=["whole", "fractional"])
def test_a_weekday_pattern_that_changed_is_followed(unit):
    means = np.concatenate([np.tile(WEEK, 30), np.tile(WEEK[::-1], 30)]) * 10
    found = fit(unit * np.random.default_rng(0).poisson(means)).demand
    expected = unit * 10 * np.array(WEEK[::-1])
    assert found["level"] * np.array(found["pattern"]) == pytest.approx(expected, rel=0.2)


def test_fractional_demand_gets_the_models_that_whole_demand_does():
    data = history({"kind": "autoregressive", "mean": 20, "variance": 40, "correlation": 0.6}, 3000)
    process = fit(data.values * 0.37).problem().process
    demand = sample_paths(process, 50, 2000).demand
    assert demand[:, -1].mean() == pytest.approx(0.37 * data.values.mean(), rel=0.03)
    assert np.corrcoef(demand[:, -2:].T)[0, 1] == pytest.approx(0.6, abs=0.05)

    bookings = np.random.default_rng(0).gamma(4, 2, 500)
    sold = (3 + bookings) * np.random.default_rng(1).gamma(100, 0.01, 500)
    found = fit(History(sold, forecasts=bookings)).demand
    assert (found["base"], found["slope"]) == pytest.approx((3, 1), rel=0.1)


@pytest.mark.parametrize("zeros", [112, 20])
def test_zeros_before_the_first_sale_are_reported_and_left_out(zeros):
    sold = np.random.default_rng(0).poisson(40, 168)
    found = fit(np.append(np.zeros(zeros), sold))
    assert (found.periods, found.mean) == (168, pytest.approx(sold.mean()))
    assert found.level == pytest.approx(40, rel=0.05)
    assert found.notes[0].startswith(f"{zeros} periods of zeros")


@pytest.mark.filterwarnings("error")
def test_a_sharp_forecast_is_fitted_across_a_missing_day():
    bookings = np.random.default_rng(0).poisson(20, 60)
    sold = np.where(np.arange(60) == 50, np.nan, bookings)
    assert fit(History(sold, forecasts=bookings)).demand["slope"] == pytest.approx(1, rel=0.02)


def test_a_slow_sellers_first_zeros_are_kept():
    found = fit([0] * 9 + [1, 0, 0, 0, 0, 0, 0, 0, 0, 0] * 8)
    assert (found.periods, found.notes) == (89, ())


@pytest.mark.parametrize("model", ["fixed", "moving"])
@pytest.mark.parametrize(
    ("open_sundays", "is_closed"),
    [
        ([], True),
        ([10, 11, 12], True),
        (range(20), True),
        (range(26, 30), False),
        (range(0, 30, 2), False),
    ],
    ids=["never", "in Advent", "no longer", "of late", "every other"],
)
def test_which_weekdays_are_closed(model, open_sundays, is_closed):
    weeks = np.random.default_rng(0).poisson(20.0, (30, 7)).astype(float)
    weeks[np.setdiff1d(range(30), open_sundays), 6] = np.nan
    found = fit(History(weeks.ravel(), dt.date(2024, 1, 1)), model=model)
    means = sample_paths(found.problem().process, 7, 500).demand.mean(axis=0)
    assert means == pytest.approx([20] * 6 + [0 if is_closed else 20], rel=0.25)
    assert ("Sunday" in " ".join(found.notes)) == is_closed


def test_a_pandas_series_is_fitted_with_its_dates():
    data = history({"kind": "poisson", "mean": WEEK}, 200)
    sold = pd.Series(data.values, pd.date_range(WEDNESDAY, periods=200))
    assert fit(sold).problem() == fit(data).problem()
    assert fit(sold).history_end["next_date"] == "2024-07-21"


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda: fit([4, 5, 6, 4, 5], model="movng"), "did you mean 'moving'"),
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
        (lambda: backtest([4] * 60, ["tb"], horizon=7), "its horizon"),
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
