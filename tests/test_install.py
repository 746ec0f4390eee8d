"""The wheel, installed outside the checkout."""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Dependencies come from this environment, without its link to the checkout and without the extras.
START = """
import sys
sys.path += sys.argv.pop(1).split("|")
class WithoutExtras:
    def find_spec(name, *rest):
        if name in ("torch", "sb3_contrib", "stable_baselines3", "pandas"):
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, WithoutExtras)
from importlib.metadata import entry_points
(command,) = entry_points(group="console_scripts", name=sys.argv.pop(1))
command.load()()
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    place = tmp_path_factory.mktemp("install")
    build = [sys.executable, "-m", "build", "--no-isolation", "--wheel", "-o", place, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", place / "site"]
    subprocess.run([*install, *place.glob("*.whl")], check=True, capture_output=True)
    (place / "train.py").write_text("raise SystemExit('the user has a train.py')")
    for package in (place / "site").rglob("__init__.py"):  # blocks the cache, even for root
        subprocess.run(["rm", "-rf", package.parent / "__pycache__"], check=True)
        (package.parent / "__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(place / "train.py"))

    def run(*arguments):
        paths = f"{place / 'site'}|{sysconfig.get_path('purelib')}"
        command = [sys.executable, "-S", "-c", START, paths, *arguments]
        variables = os.environ | nowhere | {"PYTHONPATH": ""}
        return subprocess.run(command, cwd=place, env=variables, capture_output=True, text=True)

    return run


def test_bench_runs_without_torch_or_a_writable_cache(installed):
    done = installed("perish", "bench", "--policies", "learned", "--json")
    assert done.returncode == 0, done.stderr
    assert 0 < json.loads(done.stdout)["results"][0]["gap_percent"] < 0.1


@pytest.mark.parametrize(
    ("arguments", "package"),
    [(["perish-train", "ppo"], "stable-baselines3"), (["perish", "fit", "train.py"], "pandas")],
)
def test_a_missing_extra_gives_the_install_command(installed, arguments, package):
    done = installed(*arguments)
    assert done.returncode == 2
    assert "-m pip install" in done.stderr
    assert f'"{package}>=' in done.stderr
