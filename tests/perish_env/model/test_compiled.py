"""The disk cache of kernels: it is used, and never once what it holds is out of date."""

import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import perish_env
from perish_env.model import compiled

PLAY = """
import json
from perish_env import PerishableEnv, PerishableVectorEnv
from perish_env.single import step as single_step
from perish_env.single import transition

fields = {"demand": {"kind": "pmf", "pmf": [0, 0, 1]}, "shortage_cost": 10}
env, envs = PerishableEnv(**fields), PerishableVectorEnv(1, **fields)
env.reset(seed=0)
envs.reset(seed=0)
costs = [-env.step(0)[1], -envs.step([0])[1].item()]
compiled = any(each.stats.cache_misses for each in (single_step._play, transition.play_period))
print(json.dumps({"costs": costs, "compiled": compiled}))
"""

CALLER = """
import perish_toy.parts
from perish_env.model.compiled import kernel
from perish_toy.parts import SCALE, TABLE, Whole, difference, rounded

@kernel
def total(x):
    value = SCALE * difference(a=x, b=1.0) + TABLE[1] + rounded(x) + Whole(100 * x)
    return value + perish_toy.parts.factorial(3)
"""
PARTS = """
from math import floor as rounded
import numpy as np
from perish_env.model.compiled import kernel

SCALE = 2.0
TABLE = np.array([0.0, 5.0])
Whole = np.int64

@kernel
def difference(a, b, c=0.0):
    return a - b + c

@kernel
def factorial(n):
    return 1 if n == 0 else n * factorial(n - 1)
"""


def run(folder, code, **more_variables):
    """Run code in a new process that imports from `folder` first, and caches kernels there."""
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", code]
    return json.loads(subprocess.check_output(command, cwd=folder, env=variables | more_variables))


def rewrite(path, old, new):
    """Change a file, but neither its size nor its times, which is all that numba looks at."""
    before = path.stat()
    text = path.read_text("utf-8")
    assert (text.count(old), len(old)) == (1, len(new))
    path.write_bytes(text.replace(old, new).encode())
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_both_envs_run_the_new_dynamics_after_an_upgrade(tmp_path):
    package = tmp_path / "perish_env"
    source = Path(perish_env.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    assert run(tmp_path, PLAY) == {"costs": [20, 20], "compiled": True}
    assert run(tmp_path, PLAY) == {"costs": [20, 20], "compiled": False}

    # Release 0.1 left its kernels under numba's own file names, which have no fingerprint.
    for cached in list(package.rglob("*.nb?")):
        shutil.copy(cached, cached.with_name(re.sub(r"-[0-9a-f]{16}", "", cached.name)))
    rewrite(
        package / "single/transition.py", "[SHORTAGE_COST] * shortage", "[SHORTAGE_COST] + shortage"
    )
    assert run(tmp_path, PLAY) == {"costs": [12, 12], "compiled": True}


def test_a_kernel_follows_everything_that_it_takes_from_another_file(tmp_path, monkeypatch):
    def compiled_and_plain():
        """Import the package afresh, so that only the cache on disk could remember the past."""
        try:
            total = importlib.import_module("perish_toy.caller").total
            return [total(2.5), total.py_func(2.5)]
        finally:
            for name in ("perish_toy", "perish_toy.caller", "perish_toy.parts"):
                sys.modules.pop(name, None)

    package = tmp_path / "perish_toy"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
    (package / "parts.py").write_bytes(PARTS.encode())
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    assert compiled_and_plain() == [266, 266]
    for old, new, expected in [
        ("SCALE = 2.0", "SCALE = 4.0", 269),
        ("5.0])", "7.0])", 271),
        ("floor as", "ceil  as", 272),
        ("c=0.0", "c=1.0", 276),
        ("(a, b, c=1.0):\n    return a - b", "(b, a, c=1.0):\n    return b - a", 264),
        ("return 1 if", "return 2 if", 270),
        ("np.int64", "np.bool_", 21),
    ]:
        rewrite(package / "parts.py", old, new)
        assert compiled_and_plain() == [expected, expected]


def test_numba_still_has_the_private_names_that_we_use():
    assert hasattr(numba.njit(lambda: 0), "_cache"), "a dispatcher no longer has _cache"
    assert compiled.lean_kernel(lambda: 1)() == 1, "the option _nrt is gone"
    for method in ("load_overload", "save_overload", "flush"):
        assert hasattr(compiled.FunctionCache, method), f"numba's cache no longer has {method}"


TOY = """
from perish_env.model.compiled import kernel

@kernel
def double(x):
    return 2 * x
"""
USE_TOY = "import toy; print([toy.double(2), len(toy.double.stats.cache_misses)])"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again_and_mended(suffix, tmp_path):
    (tmp_path / "toy.py").write_text(TOY)
    assert run(tmp_path, USE_TOY) == [4, 1]
    [cached] = tmp_path.glob(f"__pycache__/*.{suffix}")
    for kept in (0, 40):
        cached.write_bytes(cached.read_bytes()[:kept])
        assert run(tmp_path, USE_TOY) == [4, 1]
    assert run(tmp_path, USE_TOY) == [4, 0]


def test_a_kernel_runs_on_a_full_disk(tmp_path):
    pytest.importorskip("resource")
    (tmp_path / "toy.py").write_text(TOY)
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); "
    assert run(tmp_path, no_room + USE_TOY) == [4, 1]


def test_an_empty_number_of_threads_is_as_none(tmp_path):
    code = (
        "import warnings; warnings.simplefilter('error', RuntimeWarning); "
        "from perish_env.model.compiled import cores; print(cores())"
    )
    assert run(tmp_path, code, NUMBA_NUM_THREADS="") == numba.config.NUMBA_DEFAULT_NUM_THREADS
