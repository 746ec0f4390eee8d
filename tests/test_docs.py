"""The examples in the README, the manual and examples/ are run."""

import importlib
import json
import re
import runpy
import shlex
import subprocess
import sys
from datetime import date, timedelta
from glob import glob
from pathlib import Path

import numpy as np
import pytest
import torch

import perish_baselines
from perish_baselines.benchmark.workers import pool
from perish_baselines.benchmark.workers.job import Outcome
from perish_baselines.policies.multi import evolution
from perish_env import load_problem
from perish_env.tasks import TASKS
from perish_train.learners import gradient
from perish_train.runs import curve, suite_run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]

# These follow a command's own flags. The last value of a flag counts, but each must still exist.
SMALL_PROBLEM = "--set horizon=4 --set lifetime=2"
SMALL_DCL = "--setting rounds=1 --setting situations=50 --setting epochs=1"
SMALL = {
    "perish-train dcl": SMALL_DCL,
    "perish-train ppo": f"{SMALL_PROBLEM} --steps 100",
    "perish-train fdpg": "--set horizon=4 --setting rounds=1 --setting situations=50",
    "perish-train sweep": f"{SMALL_PROBLEM} --scenarios markov --seeds 1",
    "perish-train suite": "--steps 200 --seeds 1",
    "perish-train generalist": "--set lifetime=2 --problems 2 --updates 2",
    "perish bench": SMALL_PROBLEM,
    "perish backtest": "--policies tb --model fixed",
    "perish reproduce": "demoor/m2-exp1 --cache optima --output optima.md",
    "python examples/ppo_jax.py": "--env-id PerishableRegimes-v0 --total-steps 200 --seeds 2",
    "python examples/ppo.py": "--total-steps 200 --iterations 2",
}
# One cheap problem stands for a track, or for a large scenario.
STAND_INS = {
    "core": "regimes",
    "delay": "regimes",
    "memory": "hidden-ages",
    "general": "m2-l0-fifo",
    "multi": "two-products",
    "blood-groups/full-3250": "hendrix/m2-exp1",
}


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)
        )
    ]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    for folder in ("examples", "results"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)


def says(claim, printed):
    """A claim is the whole of what was printed. "About 5%" allows 3% to 7%."""
    if claim.startswith("about "):
        claimed = float(claim.removeprefix("about ").rstrip("%"))
        return float(printed.rstrip("%")) == pytest.approx(claimed, rel=0.4)
    return printed == claim


def commands(code):
    """The words of each command in a block."""
    return [shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines()]


def shrunk(words):
    """Small commands that stand for this one."""
    name = " ".join(words[:2])
    arguments = []
    for word in words[2:]:
        arguments += sorted(glob(word)) if word.startswith("results/") else [word]
    arguments[:1] = [STAND_INS.get(word, word) for word in arguments[:1]]
    small = [*name.split(), *arguments, *SMALL.get(name, "").split()]
    if "--cluster" in words:  # only its flags are checked; test_workers.py starts a scheduler
        return [[*words, "--help"]]
    if "--learner" in words:
        return [[*small, "--steps", "200", "--seeds", "1", "--workers", "1"]]
    if name != "perish-train sweep":
        return [small]
    return [  # dcl has no steps, so each algorithm gets a sweep of its own
        [*small, "--algorithms", each, *(SMALL_DCL if each == "dcl" else "--steps 100").split()]
        for each in words[words.index("--algorithms") + 1].split(",")
    ]


@pytest.fixture
def quick(monkeypatch):
    """Start no worker process, search briefly, and score a family's agent on one test problem."""
    monkeypatch.setattr(
        pool, "_on_processes", lambda jobs, _: [Outcome(job, job.run()) for job in jobs]
    )
    monkeypatch.setattr(evolution, "_STEPS", 2)
    monkeypatch.setattr(gradient, "_IMITATION_STEPS", 2)
    monkeypatch.setattr(curve, "_PERIODS", 100)
    others = perish_baselines.suite_tasks("general")[1:]
    monkeypatch.setattr(suite_run, "TASKS", [task for task in TASKS if task not in others])
    tasks = perish_baselines.suite_tasks
    monkeypatch.setattr(perish_baselines, "suite_tasks", lambda *track: tasks(*track)[:1])
    monkeypatch.setattr(torch, "set_flush_denormal", lambda on: None)  # it would outlast the test


@pytest.fixture
def readers_files(code, command, quick):
    """Stand-ins for the files that the commands expect a reader to have."""
    days = [date(2017, 9, 1) + timedelta(day) for day in range(160)]
    units = np.random.default_rng(0).poisson(3, len(days))
    rows = [f"{day},{count}" for day, count in zip(days, units)]
    Path("aachen_platelets.csv").write_text("\n".join(["Date,Transfused", *rows]))
    if "agents/" in code:
        flags = "regimes --steps 200 --seeds 1 --out agents"
        assert command("perish-train", "suite", *flags.split())[0] == 0
        Path("agents/regimes/ppo-200/seed-0").rename("agents/regimes/seed-0")


@pytest.mark.parametrize("code", blocks("python"))
def test_python_runs_and_prints_what_it_says(code):
    printed = {}

    def record(*values):
        printed[sys._getframe(1).f_lineno] = " ".join(map(str, values))

    exec(code, {"__name__": "example", "print": record})
    lines = enumerate(code.splitlines(), 1)
    claims = {number: line.split("# prints ")[1] for number, line in lines if "# prints " in line}
    assert claims
    for number, claim in claims.items():
        assert says(claim, printed[number]), f"line {number} printed {printed[number]}"


@pytest.mark.parametrize("code", [block for block in blocks("sh") if "perish " in block.values[0]])
def test_perish_commands_succeed(code, command):
    lines = [words for words in commands(code) if words[0] == "perish"]
    assert lines
    for words in lines:
        status, _, errors = command(*words)
        assert status == 0, errors


@pytest.mark.parametrize("code", blocks("console"))
def test_long_commands_succeed_at_a_small_size(code, command, readers_files, monkeypatch, capsys):
    for words in [small for each in commands(code) for small in shrunk(each)]:
        if words[0] == "python":
            monkeypatch.setattr(sys, "argv", words[1:])
            runpy.run_path(words[1], run_name="__main__")
            assert "above opt" in capsys.readouterr().out
        else:
            status, _, errors = command(*words)
            assert status == 0, errors


@pytest.mark.parametrize("code", blocks("toml"))
def test_scenario_files_load(code):
    Path("a.toml").write_text(code)
    assert load_problem("a.toml") != load_problem()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.M)
            assert anchor in [heading.replace(" ", "-") for heading in headings]


def test_the_readme_table_is_what_bench_prints(command):
    table = re.search(r"```text\n(.*?)```", PAGES[0].read_text("utf-8"), re.S)[1]
    assert table in command("perish", "bench")[1]


def test_the_scoreboards_tables_are_those_of_the_result_files():
    script = runpy.run_path(str(ROOT / "docs/write_scoreboard.py"))
    page = (ROOT / "docs/scoreboard.md").read_text("utf-8")
    results = script["results_by_track"]()
    assert len(results) >= 4
    for track, result in results.items():
        assert f"(tables/{track}.md)" in page
        assert (ROOT / f"docs/tables/{track}.md").read_text("utf-8") == script["markdown"](result)


@pytest.mark.parametrize(
    "package", ["perish_env", "perish_env.jax", "perish_baselines", "perish_train"]
)
def test_the_api_page_lists_every_public_name(package):
    page = (ROOT / f"docs/api/{package}.rst").read_text("utf-8")
    listed = re.findall(r"^\.\. auto\w+:: (\w+)", page, re.M)
    assert sorted(listed) == sorted(importlib.import_module(package).__all__)


def test_the_tutorial_runs_and_its_agent_learns(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for cell in json.loads((ROOT / "docs/tutorial.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    agent, tb = names["gaps"]["PPO"], names["gaps"]["TB"]
    assert (agent.method, round(tb.percent, 2)) == ("exact", 8.33)
    assert agent.percent < tb.percent
    assert sum(agent.by_period) == pytest.approx(agent.percent)
    assert 0 < np.abs(names["errors"]).mean() < np.abs(names["true_values"]).mean() / 4


@pytest.mark.slow
def test_the_examples_run():
    def output(name, *arguments):
        return subprocess.check_output([sys.executable, f"examples/{name}", *arguments], text=True)

    assert "TB: 6613.0 (exact), 8.33% above optimal" in output("train_ppo.py", "1")
    assert output("make_history.py").count("\n") == 2 + 2 * 728
