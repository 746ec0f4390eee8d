"""Smoothed demand, against SciPy's distributions and textbook recursions."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import signal, stats

from perish_env import PerishError, Problem, load_problem, save_problem
from perish_env.demand import by_moments
from perish_env.demand.summary import sample_paths

PROBABILITIES = (np.arange(20_000) + 0.5) / 20_000
PATTERN = [0.8, 0.9, 1.0, 1.1, 1.4, 1.8, 0.0]
WEEKLY = {"kind": "smoothed", "level": 30, "pattern": PATTERN, "carry": 0.2}


def problem_of(**demand):
    return Problem(demand={"kind": "smoothed"} | demand, continuous=demand.get("fractional", False))


def estimates_along(values, **demand):
    """Each entry of the signal, before each value of a record."""
    process = problem_of(**demand).process
    signals = process.signals_of(np.arange(len(values)), np.array(values, float), None)
    return dict(zip(process.signal_bounds, signals.T))


@pytest.mark.parametrize(("mean", "variance"), [(0.2, 0.5), (4, 4.0001), (9, 60)])
def test_small_counts_are_negative_binomial(mean, variance):
    expected = stats.nbinom(mean**2 / (variance - mean), mean / variance).ppf(PROBABILITIES)
    assert by_moments.quantiles(mean, variance, True, PROBABILITIES).tolist() == expected.tolist()


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize(("mean", "variance"), [(12, 3), (40, 200), (5000, 4e6)])
def test_other_demand_is_nearly_gamma(mean, variance, whole):
    found = by_moments.quantiles(mean, variance, whole, PROBABILITIES)
    assert (found.mean(), found.var()) == pytest.approx((mean, variance), rel=0.01)
    gamma = stats.gamma(mean**2 / variance, scale=variance / mean).ppf(PROBABILITIES)
    assert np.abs(found - gamma)[200:-200].max() < 0.03 * variance**0.5 + 0.55 * whole


@pytest.mark.parametrize("variance", [1, 20, 500])
def test_wild_demand_keeps_its_mean(variance):
    found = by_moments.quantiles(1, variance, False, PROBABILITIES)
    assert found.mean() == pytest.approx(1, rel=0.01)


def test_the_first_day_has_the_documented_moments():
    demand = {"level": 50, "pattern": [1.5, 0.5], "deviation": 6, "power": 0.5, "pause": 0.25}
    process = problem_of(**demand, surprise=2, carry=0.3, fractional=True).process
    first = sample_paths(process, 1, 40_000).demand[:, 0]
    deviation = 6 * 1.5**0.25
    sold = first[first > 0]
    assert len(sold) / len(first) == pytest.approx(0.75, abs=0.01)
    assert sold.mean() == pytest.approx(75 + 0.3 * 2 * deviation, abs=0.15)
    assert sold.std() == pytest.approx(deviation, rel=0.02)


def test_with_ordinary_errors_the_level_is_simple_exponential_smoothing():
    values = 100 + 5 * np.resize([1, -1, 0.9, -0.8, 1.1, -1.2], 200) + np.arange(200) / 50
    level = estimates_along(values, level=1, level_rate=0.2, fractional=True)["level"]
    expected, _ = signal.lfilter([0.2], [1, -0.8], values[50:-1], zi=[0.8 * level[50]])
    assert level[51:] == pytest.approx(expected)


def test_with_ordinary_errors_a_weekday_moves_as_in_holt_and_winters():
    process = problem_of(
        level=100, pattern=[0.5, 1.5], deviation=10, level_rate=0.2, pattern_rate=0.3
    ).process
    start = process.start(np.random.default_rng(0), 1)
    demand, after = process.sample(np.zeros(1, np.int64), start, np.full((1, 1, 2), 0.8))
    error = demand.item() - 50
    level = 100 + 0.2 * error
    factor = 0.5 + 0.3 * (1 - 0.2) * error / level
    found = dict(zip(process.signal_bounds, after[0, 0]))
    means = found["level"] * np.array([found["pattern_0"], found["pattern_1"]])
    assert error > 0
    assert means == pytest.approx([level * 1.5, level * factor])
    assert found["pattern_0"] + found["pattern_1"] == pytest.approx(2)


def test_with_a_fixed_level_it_is_an_autoregression():
    demand = {"level": 100, "deviation": 8, "level_rate": 0, "carry": 0.6, "persistence": 0.6}
    last = sample_paths(problem_of(**demand, fractional=True).process, 20, 20_000).demand[:, -3:]
    assert last[:, 0].std() == pytest.approx(8 / (1 - 0.6**2) ** 0.5, rel=0.02)
    assert np.corrcoef(last.T)[0] == pytest.approx([1, 0.6, 0.36], abs=0.02)


def test_a_freak_day_or_a_holiday_barely_moves_the_level_and_a_lasting_change_does():
    def level_after(last):
        usual = np.random.default_rng(0).poisson(50, 100)
        return estimates_along([*usual, *last, 0], level=50)["level"][-1]

    assert level_after([5000]) == pytest.approx(level_after([]), rel=0.03)
    assert level_after([0] * 14) == level_after([])
    assert level_after([np.nan] * 14) == level_after([])
    assert level_after([200] * 14) == pytest.approx(200, rel=0.15)
    assert level_after([10] * 14) == pytest.approx(10, abs=5)


def test_estimates_come_from_earlier_values_alone():
    values = np.random.default_rng(0).poisson(30 * np.resize(PATTERN, 60)).astype(float)
    before = estimates_along(values, **WEEKLY)
    for day in (0, 5, 15, 16, 40):
        after = estimates_along(np.append(values[:day], values[day:] * 3 + 1), **WEEKLY)
        for name, entries in before.items():
            assert after[name][: day + 1].tolist() == entries[: day + 1].tolist()


@pytest.mark.parametrize(
    "demand",
    [
        WEEKLY,
        WEEKLY | {"fractional": True, "level": 0.01, "spread": 3},
        WEEKLY | {"level": 0.3, "level_rate": 1, "pattern_rate": 1, "carry": -0.9},
        WEEKLY | {"level": 20_000, "spread": 30, "level_rate": 0.5, "power": 2},
        WEEKLY | {"level": 0, "pause": 1},
        WEEKLY | {"forecast_mean": 5, "base": 2},
    ],
)
def test_long_paths_stay_within_the_observation_space(demand):
    continuous = demand.get("fractional", False)
    process = Problem(demand=demand, continuous=continuous, max_order=10).process
    values, signals = sample_paths(process, 700, 40)
    low, high = np.array(list(process.signal_bounds.values())).T
    assert ((low <= signals) & (signals <= high)).all()
    assert (values >= 0).all()
    assert continuous or not (values % 1).any()
    assert not values[:, 6::7].any()


def test_many_periods_at_once_are_one_period_many_times():
    process = Problem(demand=WEEKLY | {"forecast_mean": 5}).process
    rng = np.random.default_rng(0)
    current = process.start(rng, 3)
    noise = rng.random((3, 20, process.noise_size))
    demand, signals = process.sample(np.zeros(3, np.int64), current, noise)
    for period in range(20):
        today, after = process.sample(np.full(3, period), current, noise[:, period : period + 1])
        current = after[:, 0]
        assert today[:, 0].tolist() == demand[:, period].tolist()
    assert current.tolist() == signals[:, -1].tolist()


def test_gymnasium_accepts_the_env():
    check_env(gym.make("Perishable-v0", demand=WEEKLY).unwrapped, skip_render_check=True)


def test_only_a_file_that_needs_it_has_the_new_format(tmp_path):
    replay = {"kind": "replay", "values": [3] * 80}
    end = {"periods": 9, "next_date": "2024-01-10", "last_demand": 4}
    for version, fields in [
        (1, {"demand": replay}),
        (2, {"demand": WEEKLY}),
        (2, {"demand": replay | {"model": WEEKLY}}),
        (2, {"history_end": end}),
    ]:
        save_problem(Problem(**fields), tmp_path / "a.toml")
        assert (tmp_path / "a.toml").read_text().startswith(f"format = {version}")
        assert load_problem(tmp_path / "a.toml") == Problem(**fields)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"pattern": [0, 0]}, "make one of them positive"),
        ({"slope": 1}, "give forecast_mean"),
        ({"pattern": 1, "forecast_mean": [1, 2]}, "pattern has none"),
        ({"fractional": True}, "continuous"),
        ({"level": 1e6}, "larger units"),
    ],
)
def test_refusals(changes, named):
    with pytest.raises(PerishError, match=named):
        Problem(demand=WEEKLY | changes)
