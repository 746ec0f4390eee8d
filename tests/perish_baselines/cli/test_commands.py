import csv
import json
import re
import subprocess
import sys

import pytest

from folders import ROOT
from perish_baselines.reporting.tables import WRITERS, Column, Table
from perish_env import Problem, load_problem

SMALL = ["--set", "horizon=5", "--set", "demand={kind='poisson', mean=2}"]
BAKERY = [ROOT / "examples/synthetic_bakery.csv", "--where", "item=cake"]


@pytest.fixture
def report(command):
    def run(*arguments):
        code, out, errors = command("perish", *arguments, "--json")
        assert code == 0, errors
        return json.loads(out)

    return run


def test_bench_reports_exact_gaps(report):
    found = report(
        "bench", *SMALL, "--set", "demand.mean=3", "--policies", "tb,opt,base-stock,learned"
    )
    tb, opt, level = found["results"]
    assert Problem(**found["problem"]) == Problem(horizon=5, demand={"kind": "poisson", "mean": 3})
    assert tb["gap_percent"] == pytest.approx(100 * (tb["cost"] / opt["cost"] - 1))
    assert (tb["method"], tb["guarantee"], level["guarantee"]) == ("exact", 2, None)
    assert [skipped["policy"] for skipped in found["skipped"]] == ["learned"]


def test_bench_shows_a_base_stock_that_follows_a_signal_or_a_trend(report):
    def shown(*arguments):
        return {row["policy"] for row in report("bench", *arguments)["results"]}

    assert "base-stock-forecast" in shown("markov", "--set", "horizon=5")
    assert "base-stock-forecast" in shown("trend", "--set", "horizon=5")
    assert "base-stock-forecast" not in shown(*SMALL)


def test_bench_falls_back_on_tb_and_a_bound(report):
    found = report(
        "bench", "hospital", "--set", "horizon=14", "--policies", "opt,b", "--episodes", 50
    )
    (b,) = found["results"]
    assert (found["reference"], b["method"]) == ("tb", "simulated")
    assert b["gap_low"] < b["gap_percent"] < b["gap_high"]
    assert 0 < found["lower_bound"]["value"] < b["cost"]
    assert "out of reach" in found["skipped"][0]["reason"]


def test_bench_takes_a_pattern_and_writes_csv(command, tmp_path):
    command("perish", "bench", "demoor/m2-exp[12]", "--policies", "opt", "-o", tmp_path / "a.csv")
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    costs = {row["scenario"]: float(row["cost"]) for row in rows}
    assert costs == pytest.approx({"demoor/m2-exp1": 1603.5974, "demoor/m2-exp2": 1510.4701})


@pytest.mark.slow
def test_reproduce_has_the_papers_error_and_improvement(report):
    rows = report("reproduce", "paper")["results"][:4]
    assert [round(row["published_error_percent"], 1) for row in rows] == [10.4, 8.3, 0, 17.6]
    assert [round(row["error_percent"], 1) for row in rows] == [10.4, 8.3, 0, 18.3]
    assert [round(row["improvement_percent"], 1) for row in rows] == [6.7, 8.4, 15.5, 0]


def test_guarantee_never_says_fails(command, report):
    arguments = "guarantee", "markov", "--set", "holding_cost=2"
    assert report(*arguments)["factor"] is None
    text = command("perish", *arguments)[1]
    assert "not shown" in text
    assert "fail" not in text


def test_order_shows_where_the_curves_meet(report):
    found = report("order", "--stock", "1,1", "--forecast", "4,5,2", "--policies", "b")
    curves, order = found["marginal_costs"], found["orders"]["b"]
    gaps = [p - w for p, w in zip(curves["shortage"], curves["outdating"])]
    assert order == pytest.approx(gaps[0] / (gaps[0] - gaps[1]))


@pytest.mark.parametrize("extra", [pytest.param([], marks=pytest.mark.slow), ["--replay"]])
def test_a_fitted_scenario_can_be_benched(report, tmp_path, extra):
    found = report("fit", *BAKERY, "--forecast", "booked", "-o", tmp_path / "a.toml", *extra)
    assert found["demand"]["slope"] == pytest.approx(1, abs=0.15)
    assert load_problem(tmp_path / "a.toml").forecast_horizon == 3
    rows = report("bench", tmp_path / "a.toml", "--policies", "base-stock", "--episodes", 200)[
        "results"
    ]
    assert rows[0]["gap_low"] > 0


@pytest.mark.parametrize(
    "arguments",
    [
        ["bench", *SMALL, "--method", "simulate", "--plot"],
        ["order", "--set", "horizon=3", "--policies", "opt,tb", "--plot"],
        ["order", "example-2", "--policies", "b", "--plot-costs"],
        ["episode", "red-cells", "--plot"],
        ["fit", *BAKERY, "--column", "sold", "--plot"],
        ["backtest", *BAKERY, "--forecast", "booked", "--policies", "tb,b", "--plot"],
    ],
)
def test_pictures_are_drawn(command, tmp_path, arguments):
    from matplotlib.image import imread

    assert command("perish", *arguments, tmp_path / "a.png")[0] == 0
    assert 0.5 < imread(tmp_path / "a.png").mean() < 0.995


def test_a_bar_that_rounds_to_zero_has_no_minus_sign():
    from matplotlib.figure import Figure

    from perish_baselines.reporting.drawing import Bar, intervals

    axes = Figure().subplots()
    intervals(axes, [Bar("opt", -1e-12, -1e-12, -1e-12), Bar("mine", -0.5, -1, 0)], ".2f")
    assert [text.get_text() for text in axes.texts] == ["0.00", "-0.50"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bench", "platelet"], "did you mean 'platelets'"),
        (["bench", "--set", "lifetime"], "KEY=VALUE"),
        (["bench", "--set", "lifetime=-1"], "lifetime=-1"),
        (["bench", "--policies", "tbb"], "did you mean 'tb'"),
        (["bench", "--method", "guess"], "unknown method"),
        (["bench", "--plot", "a.gif"], ".png"),
        (["bench", "nothing/*"], "no scenario matches"),
        (["bench", "hospital", "--policies", "opt"], "out of reach"),
        (["order", "--stock", "1"], "give 2 numbers"),
        (["order", "--forecast", "1,2,99"], "forecast_2"),
        (["order", "--period", "7", "--forecast", "4,5,2"], "cannot be 4 in period 7"),
        (["fit", *BAKERY, "--where", "item=bread"], "twice"),
        (["fit", "absent.csv"], "cannot read"),
        (["fit", *BAKERY, "--column", "sold", "-o", BAKERY[0]], "would overwrite the data"),
        (["backtest", *BAKERY, "--column", "sold", "--split", "2030-01-01"], "--split"),
    ],
)
def test_a_mistake_exits_2_with_one_line(command, arguments, message):
    code, out, errors = command("perish", *arguments)
    errors = re.sub("^Compiling.*\n", "", errors)  # said if no earlier run has compiled
    assert (code, out, errors.count("\n")) == (2, "", 1)
    assert message in errors


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("text", r"=a_b|[x]%\x1b"),
        ("csv", r"'=a_b|[x]%\x1b"),
        ("markdown", r"=a\_b\|\[x\]%\\x1b"),
        ("latex", r"=a\_b\textbar{}{[}x]\%\textbackslash{}x1b"),
    ],
)
def test_text_stays_text(form, expected):
    assert expected in WRITERS[form](
        Table("", [Column("name", "Name")], [{"name": "=a_b|[x]%\x1b"}])
    )


def test_a_note_is_wrapped_unless_it_offers_a_flag():
    notes = ["word " * 30, "word " * 18 + "--where 'item=rye bread'"]
    lines = WRITERS["text"](Table("", [], [], notes)).strip().splitlines()
    assert (len(lines), lines[-1]) == (3, notes[-1])


def test_help_loads_nothing_heavy():
    code = "import sys, perish_train.cli; print({'numba', 'torch', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
