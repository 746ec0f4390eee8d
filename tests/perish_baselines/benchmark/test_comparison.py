"""What `bench` says where there is no optimum, while it works, and when it is interrupted."""

import csv
import json
import logging
from dataclasses import replace

import numpy as np
import pytest

from perish_baselines import LowerBound, bench
from perish_baselines.benchmark import POLICIES, default_policies
from perish_baselines.reporting import bars, progress, task
from perish_env import Problem, load_problem
from perish_env.model.compiled import kernel

NO_OPTIMUM = ["autoregressive", "--set", "horizon=4", "--set", "lifetime=2", "--episodes", 4000]
SMALL = ["markov", "--set", "horizon=3"]


@pytest.fixture(scope="module")
def table():
    return bench(load_problem("autoregressive", horizon=4, lifetime=2), ["base-stock", "myopic"])


def test_a_range_runs_from_the_best_known_cost_to_the_bound(command):
    arguments = "perish", "bench", *NO_OPTIMUM, "--policies", "base-stock,tb"
    found = json.loads(command(*arguments, "--json")[1])
    best = min(row["cost"] for row in found["results"])
    bound = found["lower_bound"]["value"]
    assert bound < best == found["best_known_cost"]
    text = command(*arguments)[1]
    as_csv = csv.DictReader(command(*arguments, "--format", "csv")[1].splitlines())
    for row, line in zip(found["results"], as_csv, strict=True):
        ends = 100 * (row["cost"] / best - 1), 100 * (row["cost"] / bound - 1)
        assert (row["gap_at_least"], row["gap_at_most"]) == pytest.approx(ends)
        assert (float(line["gap_at_least"]), float(line["gap_at_most"])) == pytest.approx(ends)
        assert "{:.2f} to {:.2f}".format(*ends) in text


def test_tb_is_a_known_cost_even_if_it_has_no_row(table):
    alone = replace(table, gaps={"base-stock": table["base-stock"]})
    assert alone.gap_range("base-stock").at_least == pytest.approx(table["base-stock"].percent)


def test_a_bound_of_zero_leaves_the_range_open(table):
    unbounded = replace(table, lower_bound=LowerBound(0.0, 0.0, 0.0))
    assert unbounded.gap_range("myopic").at_most is None
    assert "or more" in repr(unbounded)


def test_a_cost_below_the_bound_is_called_sampling_error(table):
    crossed = replace(table, lower_bound=LowerBound(1.01 * table.best_known_cost, 0.0, 0.0))
    at_least, at_most = crossed.gap_range("base-stock")
    assert at_least == at_most > 0
    assert "raise episodes" in " ".join(repr(crossed).split())


def test_there_is_no_range_beside_an_optimum():
    exact = bench(load_problem("markov", horizon=3), ["tb"])
    assert (exact.best_known_cost, exact.gap_range("tb")) == (None, None)


def test_a_guarantee_that_the_table_refutes_is_withdrawn():
    demand = {"kind": "autoregressive", "mean": 200, "correlation": 0.5}
    found = bench(Problem(demand=demand, horizon=10), ["tb", "base-stock"], episodes=4000)
    assert found["tb"].evaluation.cost > 2 * found["base-stock"].evaluation.cost
    assert found.guarantees == {}


def test_the_defaults_have_the_rules_that_are_strongest():
    assert "b-nearest" in default_policies(Problem())
    assert "pil" in default_policies(Problem(lead_time=1))
    assert "bsp-low-ew" in default_policies(Problem(issuing="lifo"))
    assert not {"b-nearest", "pil"} & {*default_policies(load_problem("example-2"))}


def test_lookahead_takes_the_place_of_a_missing_optimum():
    found = bench(load_problem("autoregressive", horizon=6, lifetime=2, fixed_order_cost=20))
    assert found.gap_range("lookahead").at_least == 0
    assert "lookahead" not in bench(load_problem("markov", horizon=2)).gaps


def press_ctrl_c(problem, seed):
    raise KeyboardInterrupt


def press_ctrl_c_in_a_kernel(problem, seed):
    raise SystemError("returned a result with an exception set") from KeyboardInterrupt()


@pytest.mark.parametrize("interrupt", [press_ctrl_c, press_ctrl_c_in_a_kernel])
def test_an_interrupted_bench_prints_its_rows(interrupt, command, monkeypatch, tmp_path):
    monkeypatch.setitem(POLICIES, "pb", interrupt)
    earlier = tmp_path / "earlier.json"
    earlier.write_text("{}")
    code, out, _ = command("perish", "bench", *SMALL, "--policies", "opt,tb,pb,b", "-o", earlier)
    found = json.loads(out)
    assert (code, found["interrupted"], earlier.read_text()) == (130, True, "{}")
    assert [row["policy"] for row in found["results"]] == ["opt", "tb"]
    assert found["notes"] == ["Interrupted before pb, b."]
    assert command("perish", "bench", *SMALL, "--policies", "pb")[:2] == (130, "")


def test_an_interrupted_pattern_keeps_its_earlier_scenarios(command, monkeypatch):
    makers = iter([POLICIES["b"], press_ctrl_c])
    monkeypatch.setitem(POLICIES, "pb", lambda problem, seed: next(makers)(problem, seed))
    code, out, _ = command("perish", "bench", "demoor/m2-exp[12]", "--policies", "pb", "--json")
    assert (code, [row["scenario"] for row in json.loads(out)["results"]]) == (
        130,
        ["demoor/m2-exp1"],
    )


def test_long_work_gives_the_time_left_and_its_advice_once(monkeypatch, capsys):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

    clock = Clock()
    monkeypatch.setattr(progress, "time", clock)
    with bars("lower --episodes"), task("Scoring") as outer:
        clock.now = 2
        outer(0.5)
        assert capsys.readouterr().err == ""
        with task("Simulating") as inner:
            for clock.now, share in ((14, 0.02), (26, 0.4)):
                inner(share)
    assert capsys.readouterr().err.splitlines() == [
        "Scoring: 50%, about 10 min left; Simulating: 2%, about 10 min left",
        "To shorten this, lower --episodes.",
        "Scoring: 50%, about 36 s left; Simulating: 40%, about 36 s left",
    ]


def test_a_command_that_compiles_says_so_once(command, monkeypatch, tmp_path):
    command("perish", "bench", *SMALL, "--policies", "b")
    assert command("perish", "bench", *SMALL, "--policies", "b")[2] == ""

    def compile_two_kernels(problem, seed):
        monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
        doubled = kernel(lambda value: 2 * value)
        assert doubled(1) == doubled(np.float64(1)) == 2
        return POLICIES["b"](problem, seed)

    monkeypatch.setitem(POLICIES, "pb", compile_two_kernels)
    code, _, errors = command("perish", "bench", *SMALL, "--policies", "pb")
    assert (code, errors.count("Compiling")) == (0, 1)
    assert not logging.getLogger("perish_env.model.compiled").handlers
