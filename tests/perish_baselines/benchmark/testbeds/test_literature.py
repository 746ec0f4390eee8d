"""`perish reproduce --optima`: its table, its saved optima, and the page that it wrote."""

import csv
import json

import pytest

from folders import ROOT
from perish_baselines.benchmark.testbeds import literature, saved_optima
from perish_baselines.benchmark.testbeds.published import REFERENCE, best_costs
from perish_baselines.benchmark.testbeds.saved_optima import SavedOptima
from perish_env import PerishError, load_problem

PAGE = (ROOT / "docs/tables/optima.md").read_text("utf-8")
THREE = "dynaplex/m3-l0-cvr1-*"


@pytest.fixture
def optima(command, tmp_path):
    def run(choice, *flags):
        code, out, errors = command(
            "perish", "reproduce", choice, "--optima", "--cache", tmp_path, *flags
        )
        assert code == 0, errors
        return out

    return run


@pytest.fixture
def solved(monkeypatch):
    """The problems that reach the solver. A third is interrupted."""
    problems = []
    solve = saved_optima.solve

    def counted(problem, **keywords):
        problems.append(problem)
        if len(problems) == 3:
            raise KeyboardInterrupt
        return solve(problem, **keywords)

    monkeypatch.setattr(saved_optima, "solve", counted)
    return problems


def optima_on_the_page():
    lines = PAGE.split("## The table")[1].splitlines()
    rows = [line.strip("| ").split(" | ") for line in lines if line.startswith("|")]
    return {row[0]: float(row[1].strip() or "nan") for row in rows[2:]}


def test_a_row_has_the_optimum_the_published_cost_and_the_gap(optima):
    (row,) = json.loads(optima("platelet-adp/m5-k10-w80-a", "--json"))["results"]
    assert row["cost"] == pytest.approx(528.427, abs=5e-4)
    assert (row["published"], row["published_kind"]) == (584.7, "ADP, simulated")
    assert row["gap_percent"] == pytest.approx(10.649, abs=1e-3)


def test_a_reference_cost_is_not_called_published(optima, command):
    (row,) = json.loads(optima("demoor/m2-exp2", "--json"))["results"]
    assert row["published"] is None
    assert row["gap_percent"] is None
    table = command("perish", "reproduce", "mirjalili")[1]
    assert "Reference" in table
    assert "Published" not in table


def test_an_interrupted_run_resumes(optima, solved, command, tmp_path):
    assert command("perish", "reproduce", THREE, "--optima", "--cache", tmp_path)[0] != 0
    rows = json.loads(optima(THREE, "--json"))["results"]
    assert len(rows) == 3
    assert solved[3:] == [solved[2]]
    assert json.loads(optima(THREE, "--json"))["results"] == rows
    assert len(solved) == 4


@pytest.mark.parametrize(
    "change",
    [{"version": "0.0.1"}, {"problem": {}}, {"cost": "1"}, {"cost": float("nan")}, {"error": None}],
)
def test_a_saved_optimum_that_does_not_fit_is_not_used(change, tmp_path):
    saved = SavedOptima(tmp_path)
    problem = load_problem("dynaplex/m3-l0-cvr1-f1")
    assert saved.solve(problem) == saved.find(problem)
    assert saved.find(problem.replace(shortage_cost=101)) is None
    path = saved.path(problem)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    assert saved.find(problem) is None


@pytest.mark.parametrize(
    "content", [b"", b'{"format": 1, "co', b"[]", b"\xff\xfe\xfd", b"[" * 10**5]
)
def test_a_damaged_file_is_not_used(content, tmp_path):
    saved = SavedOptima(tmp_path)
    saved.path(load_problem()).write_bytes(content)
    assert saved.find(load_problem()) is None


def test_a_newer_format_is_refused(tmp_path):
    saved = SavedOptima(tmp_path)
    saved.path(load_problem()).write_text('{"format": 2}')
    with pytest.raises(PerishError, match="format=2"):
        saved.find(load_problem())


def test_mistakes_are_refused_before_any_work(command, solved, tmp_path):
    (tmp_path / "file").touch()
    mistakes = {
        "has no use": ["--cache", tmp_path],
        "cannot save optima": [THREE, "--optima", "--cache", tmp_path / "file"],
        "dynaplex": ["dynaplx", "--optima", "--cache", tmp_path],
        "markov": ["markov", "--optima", "--cache", tmp_path],
    }
    for message, arguments in mistakes.items():
        code, _, errors = command("perish", "reproduce", *arguments)
        assert code != 0
        assert message in errors
    assert solved == []


def test_the_page_is_what_the_command_writes(optima):
    written = optima("*/m3-k10-w5-*", "--format", "markdown")
    assert set(written.splitlines()) <= set(PAGE.splitlines())
    assert list(optima_on_the_page()) == literature.instances("all")


def test_the_page_agrees_with_the_reference_optima():
    optima = optima_on_the_page()
    assert optima["platelet-adp/m8-k100-w80-c"] == pytest.approx(1205.0, abs=0.1)
    for family in REFERENCE.values():
        for scenario, costs in family.items():
            assert optima[scenario] == pytest.approx(costs["opt"], rel=1e-5)


def test_no_dynaplex_optimum_is_beaten_by_the_simulated_policies(shared):
    optima = optima_on_the_page()
    best = best_costs()
    with shared("reference/dynaplex_unsolved.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 36
    for row in rows:
        learned = float(row["dcl_cost"])
        assert best[row["scenario"]].cost == learned
        assert optima[row["scenario"]] < learned + 3 * float(row["dcl_logged_error"])
        assert optima[row["scenario"]] < float(row["base_stock_cost"])
