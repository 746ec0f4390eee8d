import json

import pytest
from scipy import stats

from perish_env import Problem, load_problem, save_problem, scenario_names


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"lifetme": 3}, "did you mean 'lifetime'"),
        ({"holding_cost": -1}, "holding_cost=-1"),
        ({"shortage_cost": float("nan")}, "shortage_cost=nan"),
        ({"order_cost": 2000}, "below order_cost"),
        ({"outdating_cost": -1}, "outdating_cost=-1"),
        ({"discount": 0}, "discount=0"),
        ({"lifetime": 10**6}, "lifetime=1000000"),
        ({"initial_stock": [1, 2, 3]}, "give 2 numbers"),
        ({"demand": {"kind": "pmf", "pmf": [0.5, 0.4]}}, "sums to 0.9"),
        ({"demand": {"kind": "poison", "mean": 1}}, "did you mean 'poisson'"),
        ({"demand": {"kind": "poisson", "mean": 1e9}}, "mean"),
        ({"demand": {"kind": "negative_binomial", "mean": 4, "variance": 2}}, "variance=2"),
        ({"demand": stats.norm(1, 5), "continuous": True}, "negative"),
        ({"demand": stats.expon()}, "continuous=True"),
        ({"demand": stats.poisson(2), "forecast_horizon": 2}, "forecast_horizon=2"),
        ({"backlog": True, "max_position": 5}, "backlog with max_position"),
    ],
)
def test_a_mistake_is_named(fields, message):
    with pytest.raises(ValueError, match=message):
        Problem(**fields)


def test_derived_fields_follow_the_demand():
    problem = load_problem("platelets", demand=stats.poisson(40))
    assert (problem.forecast_horizon, problem.max_order) == (0, stats.poisson(40).isf(1e-6))
    assert load_problem(lifetime=5).forecast_horizon == 5


def test_the_families_are_complete():
    sizes = [len(scenario_names(f"{name}/*")) for name in ("demoor", "dynaplex", "mirjalili")]
    assert sizes == [32, 81, 2]


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_every_scenario_survives_a_file(tmp_path, suffix):
    for name in scenario_names():
        save_problem(load_problem(name), tmp_path / f"a.{suffix}", ["a\nlifetime = 9"])
        assert load_problem(tmp_path / f"a.{suffix}") == load_problem(name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_a_file_saved_on_windows_reads_alike(tmp_path, encoding, ending):
    text = ending.join(["# Brötchen", "Lifetime = 4", "[demand]", 'kind = "Poisson"', "mean = 3"])
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert load_problem(tmp_path / "a.toml") == Problem(
        lifetime=4, demand={"kind": "poisson", "mean": 3}
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps({"format": 99}), "upgrade"),
        ('{"a": 1, "A": 2}', "twice"),
        ("a = ", "not valid TOML"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_problem(tmp_path / "a.toml")
