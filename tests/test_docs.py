"""The examples in the README, the manual and examples/ are run."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from perish_env import load_problem

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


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
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("code", blocks("python"))
def test_python_runs_and_prints_what_it_says(code, capsys):
    exec(code, {"__name__": "example"})
    printed = capsys.readouterr().out
    assert all(said in printed for said in re.findall(r"# prints (.*)", code))


@pytest.mark.parametrize("code", [block for block in blocks("sh") if "perish " in block.values[0]])
def test_perish_commands_succeed(code, command):
    lines = [shlex.split(line, comments=True) for line in code.splitlines()]
    assert {command(*line)[0] for line in lines if line[0] == "perish"} <= {0}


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


@pytest.mark.slow
def test_the_examples_run():
    def output(name, *arguments):
        return subprocess.check_output([sys.executable, f"examples/{name}", *arguments], text=True)

    assert "TB: 6613.0 (exact), 8.33% above optimal" in output("train_ppo.py", "1")
    assert output("make_history.py").count("\n") == 2 + 2 * 728
