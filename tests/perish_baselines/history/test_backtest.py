"""`backtest`, its rule of thumb, and the replayed demand that it plays."""

import datetime as dt
import json

import gymnasium as gym
import numpy as np
import pytest

from perish_baselines import History, backtest, fit, read_history
from perish_baselines.history import replayed
from perish_baselines.history.backtest.run import block_totals
from perish_env import NotApplicable

MONDAY = dt.date(2024, 1, 1)
WEEK = np.array([0.8, 0.8, 0.9, 1.0, 1.2, 1.6, 0.7])
DAYS = np.arange(280)


def sales(level):
    return np.random.default_rng(0).poisson(level * WEEK[DAYS % 7]).astype(float)


def test_a_backtest_adds_up_by_hand():
    found = backtest(
        [4] * 28 + [4, 6, np.nan, 1, 4, 4, 4], "myopic", split=0.8, model="fixed", lifetime=1
    )
    row = found["myopic"]
    assert (found.test_periods, row["shortage"], row["waste"], row["cost"]) == (6, 2, 3, 3500)


@pytest.mark.parametrize("model", ["moving", "fixed"])
def test_a_backtest_sees_nothing_of_the_future(model):
    values = sales(6)
    settings = {"policies": ["tb", "base-stock"], "split": dt.date(2024, 5, 1), "model": model}
    found = backtest(History(values, MONDAY), **settings)
    assert found.test_from == "2024-05-06"
    again = backtest(History(values + 50 * (DAYS >= 126 + 30), MONDAY), **settings)
    assert found.fitted == again.fitted
    for name, costs in found.daily_costs.items():
        assert costs[:30].tolist() == again.daily_costs[name][:30].tolist()
        assert costs[30] < again.daily_costs[name][30]


def test_the_rule_of_thumb_orders_the_quantile_of_the_last_8_like_weekdays():
    values = sales(20) * 0.37
    values[[200, 230]] = np.nan
    expected = []
    for day in range(210, 280):
        like_days = [value for value in values[day % 7 : day : 7] if not np.isnan(value)]
        left = np.quantile(like_days[-8:], 2 / 3) - values[day]
        expected.append(0 if np.isnan(left) else max(500 * left, -1000 * left))
    found = backtest(values, ["rule-of-thumb"], lifetime=1)
    assert found.daily_costs["rule-of-thumb"] == pytest.approx(expected)


@pytest.mark.parametrize("fields", [{"lifetime": 3}, {"lifetime": 2, "lead_time": 2}])
def test_the_rule_of_thumb_is_faultless_on_a_pattern_that_repeats(fields):
    found = backtest(np.tile([3, 9, 0, 4, 12, 7, 1], 20), ["rule-of-thumb"], **fields)
    assert not found.daily_costs["rule-of-thumb"][fields.get("lead_time", 0) :].any()


@pytest.mark.parametrize(
    "level",
    [np.where(DAYS < 230, 15, 60), np.where(DAYS < 230, 60, 8), 10 * np.exp(DAYS / 120)],
    ids=["rises", "falls", "grows"],
)
@pytest.mark.parametrize("unit", [1, 0.37], ids=["whole", "fractional"])
def test_tb_and_b_follow_a_level_that_moves_in_the_test_part(level, unit):
    found = backtest(sales(level) * unit, ["tb", "b"], lifetime=1)
    assert max(found["tb"]["ratio"], found["b"]["ratio"]) < 0.8


def test_tb_beats_the_rule_of_thumb_on_real_series(shared):
    columns = {
        "aachen_platelets": ["Transfused"],
        "florist_tulips": ["SoldTulips"],
        "yaz_restaurant": ["calamari", "fish", "shrimp", "chicken", "koefte", "lamb", "steak"],
    }
    ratios = []
    for name, own_columns in columns.items():
        for column in own_columns:
            history = read_history(shared(f"data/{name}.csv"), column, fractional="keep")
            ratios.append(backtest(history, ["tb"], lifetime=1)["tb"]["ratio"])
    assert np.exp(np.log(ratios).mean()) <= 0.92
    assert max(ratios) <= 1.2


@pytest.mark.parametrize("model", ["moving", "fixed"])
@pytest.mark.parametrize("closed", [[5, 6], [0, 1], [2, 3, 6]])
def test_closed_days_have_no_demand_and_their_waste_counts(closed, model):
    values = np.where(np.isin(DAYS % 7, closed), np.nan, sales(20))

    def always_25(observation):
        return 25

    found = backtest(History(values, MONDAY), ["tb", always_25], model=model, lifetime=2)
    waste = 0
    old = 0
    for demand in np.nan_to_num(values[210 : 210 + found.test_periods]):
        waste += max(old - demand, 0)
        old = max(25 - max(demand - old, 0), 0)
    assert found.results[1]["waste"] == waste
    assert found.demand == np.nansum(values[210:])
    assert 0 < found["tb"]["waste"] < waste


def test_a_sunday_that_opens_now_and_then_is_closed_on_the_others():
    values = np.where((DAYS % 7 == 6) & ~np.isin(DAYS, [48, 55, 230]), np.nan, sales(20))
    found = backtest(History(values, MONDAY), ["tb"], lifetime=1)
    replay = np.array(found.problem.to_dict()["demand"]["values"])
    assert replay.tolist() == np.nan_to_num(values[:-1]).tolist()
    assert found.daily_costs["tb"][6] == 0  # nothing is ordered for a closed Sunday


def test_a_replay_shows_learners_the_estimates_that_the_fit_ends_with():
    values = sales(np.where(DAYS < 150, 15, 60))
    values[100:110] = np.nan
    replay = replayed(History(values, MONDAY), 210, "moving")
    demand = replay.fields["demand"] | {"part": "test"}
    env = gym.make("Perishable-v0", scenario=replay.problem(demand=demand, horizon=70))
    shown = dict(zip(env.unwrapped.observation_names, env.reset(seed=0)[0]))
    fitted = fit(values[:210], model="moving").demand
    assert shown["level"] == pytest.approx(fitted["level"], rel=1e-4)
    assert [shown[f"pattern_{day}"] for day in range(7)] == pytest.approx(fitted["pattern"], 1e-4)
    assert [-env.step(0)[1] / 1000 for _ in range(70)] == values[210:].tolist()


@pytest.mark.parametrize("name", ["opt", "base-stock"])
def test_a_policy_that_cannot_follow_the_level_plans_with_a_fixed_process(name):
    found = backtest(sales(2), [name], lifetime=2)
    assert found.results == backtest(sales(2), [name], model="fixed", lifetime=2).results
    assert f"{name} cannot follow the level" in found.notes[-1]


def test_the_command_gives_what_the_function_does(command, tmp_path):
    path = tmp_path / "sold.csv"
    path.write_text("sold\n" + "\n".join(map(str, sales(8))))
    arguments = "--policies", "tb", "--set", "lifetime=2", "--plot", tmp_path / "a.png", "--json"
    printed = json.loads(command("perish", "backtest", path, *arguments)[1])
    found = backtest(path, ["tb"], lifetime=2)
    assert printed["results"] == found.results
    assert "rule-of-thumb" in str(found)
    assert (tmp_path / "a.png").stat().st_size


def test_block_intervals_widen_with_dependence():
    noise = np.random.default_rng(0).normal(size=(7000, 1))
    independent = block_totals(noise, 0).std()
    repeated = block_totals(np.repeat(noise[:1750], 4, 0), 0).std()
    assert (independent, repeated) == pytest.approx((7000**0.5, 2 * 7000**0.5), rel=0.15)


def test_a_backtest_with_no_policy_that_applies_says_why():
    with pytest.raises(NotApplicable, match=r"^learned: ") as refusal:
        backtest([4] * 35, ["learned"], split=0.8)
    assert refusal.value.fix
