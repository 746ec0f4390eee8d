"""From a history to tomorrow's order: `perish fit -o`, and the commands that take its scenario."""

import datetime as dt
import json
import re

import numpy as np
import pytest
from scipy import stats

from perish_baselines import evaluate, fit, guarantee, lower_bound, solve
from perish_env import NotApplicable, load_problem

MONDAY = dt.date(2023, 1, 2)
RISEN = np.random.default_rng(0).poisson([10] * 210 + [40] * 70)


@pytest.fixture
def fitted(command, tmp_path, monkeypatch):
    """Write values to sold.csv, and fit it into fitted.toml with a life of 1."""
    monkeypatch.chdir(tmp_path)

    def run(values, *flags, days_apart=1):
        dates = [MONDAY + dt.timedelta(days_apart * day) for day in range(len(values))]
        rows = [f"{date},{value}" for date, value in zip(dates, values) if not np.isnan(value)]
        (tmp_path / "sold.csv").write_text("\n".join(["date,sold", *rows]))
        return command(
            "perish", "fit", "sold.csv", "-o", "fitted.toml", "--set", "lifetime=1", *flags
        )

    return run


@pytest.fixture
def order(command):
    def run(*flags):
        arguments = "fitted.toml", "--policies", "tb", "--json", *flags
        code, out, errors = command("perish", "order", *arguments)
        assert code == 0, errors
        return json.loads(out)

    return run


@pytest.mark.parametrize(
    ("before", "after", "unit"), [(10, 40, 1), (300, 100, 1), (500, 50, 0.1), (50, 200, 0.25)]
)
def test_the_order_is_for_the_level_at_the_end(fitted, order, before, after, unit):
    values = unit * np.random.default_rng(0).poisson([before] * 196 + [after] * 84)
    fitted(values.round(2), "--fractional", "keep")
    found = order()
    assert found["date"] == "2023-10-09"
    best = unit * stats.poisson.ppf(2 / 3, after)
    assert found["orders"]["tb"] == pytest.approx(best, rel=0.1)


@pytest.mark.parametrize("model", ["fixed", "moving"])
@pytest.mark.parametrize(("days", "expected"), [(138, 60), (139, 5), (140, 20)])
def test_the_order_is_for_the_next_weekday(fitted, order, model, days, expected):
    fitted(np.resize([20, 20, 20, 20, 20, 60, 5], days), "--model", model)
    found = order()
    assert found["date"] == str(MONDAY + dt.timedelta(days))
    assert found["orders"]["tb"] == pytest.approx(expected, abs=1)


def test_autoregressive_demand_goes_on_from_the_last_value(fitted, order):
    rng = np.random.default_rng(0)
    values = [30]
    for _ in range(600):
        values.append(rng.poisson(30 + 0.7 * (values[-1] - 30)))
    for last in (15, 50):
        fitted([*values, last], "--model", "fixed")
        best = stats.poisson.ppf(2 / 3, 30 + 0.7 * (last - 30))
        assert order()["orders"]["tb"] == pytest.approx(best, abs=2)


def test_weekly_data_is_ordered_for_the_next_week(fitted, order):
    fitted(RISEN[:40], days_apart=7)
    assert order()["date"] == "2023-10-09"


def test_before_a_closed_day_the_next_open_one_is_named(fitted, command, order):
    fitted(np.resize([20, 20, 20, 20, 20, np.nan, np.nan], 138))
    out = " ".join(command("perish", "order", "fitted.toml", "--policies", "tb")[1].split())
    assert "Saturday 2023-05-20" in out
    assert "--period 8 orders on Monday 2023-05-22" in out
    assert order()["orders"]["tb"] == 0
    assert order("--period", 8)["orders"]["tb"] == pytest.approx(20, abs=1)


def test_a_scenario_without_a_history_starts_at_period_1(command):
    out = command("perish", "order", "markov", "--policies", "tb")[1]
    assert out.startswith("markov, period 1")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["sold.csv"], "run `perish fit sold.csv -o fitted.toml`"),
        (["fitted.toml", "--stock=[1.0]"], "--stock 1 has the wrong length; leave it out"),
        (["fitted.toml", "--stock=[1.0]", "--set", "lifetime=3"], "give 2 numbers"),
        (["fitted.toml", "--set", "horizon=1"], "period 4 of an episode"),
    ],
)
def test_order_says_how_to_go_on(fitted, command, arguments, said):
    fitted(RISEN[:59], "--model", "moving")
    code, _, errors = command("perish", "order", *arguments)
    assert (code, said in errors) == (2, True), errors


@pytest.mark.parametrize("flags", [[], ["--replay"]])
def test_the_advice_on_demand_that_is_too_large_works(fitted, flags):
    values = 100_000 * RISEN
    code, _, errors = fitted(values, *flags)
    unit = int(re.search(r"add --unit (\d+)", errors)[1])
    assert code == 2
    assert fitted(values, *flags, "--unit", unit)[0] == 0
    assert load_problem("fitted.toml").max_order * unit > 4_000_000


def test_another_refusal_is_not_blamed_on_the_unit(fitted):
    errors = fitted(100 * RISEN, "--set", "discount=2")[2]
    assert ("discount" in errors, "--unit" in errors) == (True, False)


def test_the_picture_is_drawn_for_a_level_that_moves(fitted, tmp_path):
    assert fitted(np.append(RISEN, [np.nan, 40]), "--plot", "fit.png")[0] == 0
    assert (tmp_path / "fit.png").stat().st_size


def test_a_fitted_scenario_is_scored_and_bounded_but_not_solved():
    problem = fit(RISEN).problem(lifetime=2, horizon=5, holding_cost=50)
    scored = evaluate("tb", problem, episodes=300)
    assert scored.method == "simulated"
    assert 0 < lower_bound(problem).value < scored.cost
    assert guarantee(problem).conditions[0].holds is None
    with pytest.raises(NotApplicable, match="finite chain"):
        solve(problem)
