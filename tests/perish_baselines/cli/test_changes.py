"""`--set` alters only what it names, and `-o` writes only where it points."""

import json

import pytest

from folders import ROOT
from perish_baselines.cli import shell
from perish_env import PerishError, Problem, load_problem, save_problem

BAKERY = ROOT / "examples/synthetic_bakery.csv"
CAKE = [BAKERY, "--where", "item=cake", "--forecast", "booked"]
LIMITS = ["--set", "forecast_horizon=1", "--set", "max_order=19"]
REPLAY = {
    "kind": "replay",
    "values": [2, 3, 1, 4, 2, 0, 3] * 8,
    "forecasts": [1, 2, 1, 3, 2, 0, 2] * 8,
    "model": {
        "kind": "forecast",
        "forecast_mean": 2,
        "forecast_variance": 3,
        "base": 0.5,
        "slope": 0.9,
    },
}


def flat(fields, prefix=""):
    """Each value under its dotted key."""
    found = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            found |= flat(value, f"{prefix}{name}.")
        else:
            found[prefix + name] = value
    return found


def differences(before, after):
    old, new = flat(before.to_dict()), flat(after.to_dict())
    return {key: new.get(key) for key in old | new if old.get(key) != new.get(key)}


@pytest.fixture(params=["toml", "json"])
def saved(request, tmp_path):
    path = tmp_path / f"saved.{request.param}"
    save_problem(Problem(demand=REPLAY, horizon=7, forecast_horizon=1, max_order=9), path)
    return str(path)


@pytest.fixture
def succeeds(command):
    def run(*arguments):
        code, out, errors = command("perish", *arguments)
        assert code == 0, errors
        return out

    return run


@pytest.mark.parametrize(
    "changes",
    [
        {"demand.part": "test"},
        {"demand.model.slope": 0.5},
        {"demand.part": "test", "demand.model.base": 2, "lifetime": 5},
        {"lifetime": 4},
        {"horizon": 14},
        {"backlog": True, "lead_time": 2},
        {"fixed_order_cost": 3},
        {"max_order": 30},
        {"forecast_horizon": 2},
    ],
)
def test_a_saved_scenario_changes_only_as_named(saved, changes):
    pairs = [f"{key}={value}" for key, value in changes.items()]
    assert differences(load_problem(saved), shell.problem(saved, pairs)) == changes


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        ("platelets", {"shortage_cost": 7}),
        ("demoor/m2-exp1", {"demand.demand.mean": 9}),
        ("mirjalili/m3-exp2", {"shelf_life.per_unit": [0, 0.1, 0.2]}),
    ],
)
def test_a_built_in_scenario_changes_only_as_named(scenario, changes):
    pairs = [f"{key}={value}" for key, value in changes.items()]
    assert differences(load_problem(scenario), shell.problem(scenario, pairs)) == changes


def test_a_max_order_that_was_never_given_follows_the_demand():
    found = shell.problem("example-1", ["demand.mean=40"])
    assert found.max_order == Problem(demand={"kind": "poisson", "mean": 40}).max_order == 73


@pytest.mark.parametrize("change", ["demand.kind=Replay", "demand.model.kind=forecast"])
def test_naming_the_same_kind_keeps_its_parameters(saved, change):
    assert shell.problem(saved, [change]) == load_problem(saved)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (["demand.kind=poisson", "demand.mean=3"], {"kind": "poisson", "mean": 3}),
        (["demand.mean=3", "demand.kind=poisson"], {"kind": "poisson", "mean": 3}),
        (["demand={kind='poisson', mean=2}", "demand.mean=3"], {"kind": "poisson", "mean": 3}),
        (
            ["demand.model.kind=poisson", "demand.model.mean=3"],
            REPLAY | {"model": {"kind": "poisson", "mean": 3}},
        ),
        (
            ["demand.kind=rounded", "demand.demand.kind=exponential", "demand.demand.mean=3"],
            {"kind": "rounded", "demand": {"kind": "exponential", "mean": 3}},
        ),
    ],
)
def test_another_kind_starts_from_no_parameters(changes, expected):
    fields = {"demand": json.loads(json.dumps(REPLAY)), "lifetime": 2}
    assert shell.changed(fields, changes) == {"demand": expected}
    assert fields == {"demand": REPLAY, "lifetime": 2}


def test_the_last_change_wins():
    changes = ["demand.mean=1", "demand={kind='poisson', mean=2}", "demand.mean=3"]
    assert shell.problem("platelets", changes).to_dict()["demand"]["mean"] == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("scenario=markov", "unknown keyword 'scenario'"),
        ("demnd.mean=3", "did you mean 'demand'"),
        ("lifetime.days=3", "lifetime has no parts"),
        ("demand.demand.mean=3", "unknown keyword 'demand'"),
        ("demand={kind='poisson', mean=1, mean=2}", "is not a demand"),
        ("lifetime=", "KEY=VALUE"),
    ],
)
def test_a_bad_change_is_refused(change, message):
    with pytest.raises(PerishError, match=message):
        shell.problem("platelets", [change])


@pytest.mark.parametrize(
    ("flags", "changes"),
    [([], {"demand.slope": 0.5}), (["--replay"], {"demand.part": "test"})],
)
def test_fit_changes_only_what_is_named(succeeds, tmp_path, flags, changes):
    ((key, value),) = changes.items()
    plain, changed = tmp_path / "plain.toml", tmp_path / "changed.toml"
    succeeds("fit", *CAKE, *flags, *LIMITS, "-o", plain)
    succeeds("fit", *CAKE, *flags, *LIMITS, "-o", changed, "--set", f"{key}={value}")
    assert differences(load_problem(plain), load_problem(changed)) == changes


def test_order_sees_no_further_into_the_test_part(succeeds, tmp_path):
    path = tmp_path / "cake.toml"
    succeeds("fit", *CAKE, "--replay", *LIMITS, "-o", path)
    found = json.loads(
        succeeds("order", path, "--set", "demand.part=test", "--policies", "myopic", "--json")
    )
    assert [name for name in found["observation"] if "forecast" in name] == ["forecast_0"]
    assert found["marginal_costs"]["orders"][-1] == 19


def test_backtest_changes_only_what_is_named(succeeds, command):
    arguments = "backtest", *CAKE, *LIMITS, "--policies", "myopic", "--json"
    plain = json.loads(succeeds(*arguments))["problem"]
    changed = json.loads(succeeds(*arguments, "--set", "lifetime=2"))["problem"]
    assert (plain["forecast_horizon"], plain["max_order"]) == (1, 19)
    assert changed == plain | {"lifetime": 2}
    code, _, errors = command("perish", *arguments, "--set", "demand.part=train")
    assert (code, "takes its demand from the file" in errors) == (2, True)


@pytest.mark.parametrize("exists", [False, True])
@pytest.mark.parametrize(
    ("arguments", "name", "start"),
    [
        (["fit", *CAKE, "-o"], "a.toml", b"# Read"),
        (["backtest", *CAKE, "--policies", "myopic", "-o"], "a.csv", b"policy,cost"),
        (["episode", "--policy", "myopic", "--periods", 3, "--plot"], "a.png", b"\x89PNG"),
    ],
)
def test_writing_through_a_link_keeps_it(succeeds, tmp_path, arguments, name, start, exists):
    link, target = tmp_path / name, tmp_path / "kept" / "latest"
    target.parent.mkdir()
    if exists:
        target.write_text("old")
    link.symlink_to(target)
    succeeds(*arguments, link)
    assert link.is_symlink()
    assert target.read_bytes().startswith(start)


@pytest.mark.parametrize("flag", ["-o", "--plot"])
def test_a_link_to_the_data_is_not_written(command, tmp_path, flag):
    data, link = tmp_path / "sales.csv", tmp_path / "a.png"
    data.write_text("3\n4\n" * 9)
    link.symlink_to(data)
    code, _, errors = command("perish", "fit", data, flag, link)
    assert (code, "would overwrite the data" in errors) == (2, True)
    assert data.read_text() == "3\n4\n" * 9


def test_a_link_to_where_nothing_can_be_written_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "a.csv").symlink_to(tmp_path / "file" / "a.csv")
    with pytest.raises(PerishError, match="cannot write"):
        shell.check_writable(tmp_path / "a.csv")
