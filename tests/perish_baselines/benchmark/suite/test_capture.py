"""A run is the learner as it was at the start, and a stored run is surely that learner's."""

import functools
import json
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch

from perish_baselines import optimality_gap, run_suite
from perish_baselines.benchmark.suite.capture import Capture

ORDER = 2


@cache
def gap_of(order):
    return optimality_gap(lambda observation: order, "PerishableRegimes-v0").percent


def gaps(learn, seeds=1, **keywords):
    result = run_suite("regimes", learn, name="mine", steps=9, seeds=seeds, **keywords)
    return [score.gap_percent for score in result.scores]


def write(path, text):
    path.write_text(textwrap.dedent(text))
    return path


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    monkeypatch.syspath_prepend("nowhere")  # so that the path is put back afterwards


class Settings:
    order = 2


def reads_a_class(run):
    return lambda observation: Settings.order


def reads_a_global(run):
    return lambda observation: ORDER


def reads_the_environment(run):
    return lambda observation: int(os.environ[f"RL_{'order'.upper()}"])


def reads_the_command_line(run):
    return lambda observation: int(sys.argv[1])


def given(run, weights):
    return lambda observation: int(weights[1000])


def middle(order, kind=np.array):
    return kind([0.0] * 1000 + [order] + [0.0] * 1000)


CHANGES = {
    "class": lambda order, patch: patch.setattr(Settings, "order", order) or reads_a_class,
    "global": lambda order, patch: patch.setitem(globals(), "ORDER", order) or reads_a_global,
    "variable": lambda order, patch: patch.setenv("RL_ORDER", str(order)) or reads_the_environment,
    "flag": lambda order, patch: patch.setattr(sys, "argv", ["", order]) or reads_the_command_line,
    "tensor": lambda order, patch: partial(given, weights=middle(order, torch.tensor)),
    "named partial": lambda order, patch: functools.update_wrapper(
        partial(given, weights=middle(order)), given
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_stored_run_is_reused_only_while_all_that_it_reads_is_the_same(
    change, tmp_path, monkeypatch, capsys
):
    for order in (2, 5, 2):
        assert gaps(CHANGES[change](order, monkeypatch), out=tmp_path) == [gap_of(order)]
    said = capsys.readouterr().err
    assert said.count("a value that the learner holds has changed") == 1
    assert said.count("1 finished runs are taken") == 1
    assert vars(sys.modules[__name__]) is globals()


def test_a_learner_that_cannot_be_compared_is_trained_again_with_the_reason(tmp_path, capsys):
    learner = partial(lambda run, numbers: lambda observation: 2, numbers=(n for n in range(3)))
    assert gaps(learner, out=tmp_path) == gaps(learner, out=tmp_path) == [gap_of(2)]
    assert "holds something that cannot be compared" in capsys.readouterr().err


def test_another_seeds_file_is_not_taken(tmp_path, capsys):
    def learn(run):
        return lambda observation: 2 + run.seed

    expected = gaps(learn, 2, out=tmp_path)
    first, second = sorted(tmp_path.rglob("*.json"))
    shutil.copy(first, second)
    assert gaps(learn, 2, out=tmp_path) == expected == [gap_of(2), gap_of(3)]
    assert "another run's" in capsys.readouterr().err


def test_no_run_meets_what_an_earlier_one_left_and_logs_end_up_whole():
    table, seeds, weights, calls = {}, [], np.zeros(1), 0

    def learn(run):
        nonlocal calls
        order = 2 + len(table) + len(seeds) + int(weights[0]) + calls
        table[run.seed], weights[0], calls = "seen", 1, calls + 1
        seeds.append(run.seed)
        return lambda observation: order

    assert gaps(learn, 3) == [gap_of(2)] * 3
    assert (list(table), seeds, calls) == ([0, 1, 2], [0, 1, 2], 3)


EDITS_ITS_OWN_FILES = """
    from pathlib import Path

    def learn(run):
        if run.seed == 0:
            for path in Path(__file__).parent.glob("*.py"):
                path.write_text(path.read_text().replace("ORDER = " + "1", "ORDER = " + "3"))
        import late_helper
        return lambda observation: ORDER + late_helper.ORDER

    ORDER = 1
"""


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_files_that_are_saved_during_a_run_count_only_for_the_next(workers, tmp_path, capsys):
    learner = f"{write(tmp_path / 'edited.py', EDITS_ITS_OWN_FILES)}:learn"
    write(tmp_path / "late_helper.py", "ORDER = 1")
    options = {"out": tmp_path / "runs", "workers": workers}
    assert gaps(learner, 3, **options) == [gap_of(2)] * 3
    assert gaps(learner, 1, **options) == [gap_of(6)]
    write(tmp_path / "late_helper.py", "ORDER = 2")
    assert gaps(learner, 1, **options) == [gap_of(5)]
    assert capsys.readouterr().err.count("the learner's source") == 2


IMPORTS_BY_NAME = """
    import importlib

    def learn(run):
        order = importlib.import_module("plug" + "_in".lower()).ORDER
        return lambda observation: order
"""


def test_a_module_whose_name_is_computed_is_compared_too(tmp_path, capsys):
    learner = f"{write(tmp_path / 'by_name.py', IMPORTS_BY_NAME)}:learn"
    for order in (2, 2, 5):
        write(tmp_path / "plug_in.py", f"ORDER = {order}")
        assert gaps(learner, out=tmp_path / "runs") == [gap_of(order)]
    said = capsys.readouterr().err
    assert (said.count("are taken"), said.count("a file that it imported has changed")) == (1, 1)


HOLDS_ALL_SORTS = """
    import dataclasses, enum, functools, json, logging, pathlib, threading, typing
    import numba, numpy as np, torch

    NAMES, LOCK, LOG = {"a", "b", "c", "d"}, threading.Lock(), logging.getLogger("mine")
    NUMBERS = (n for n in range(3)), np.random.default_rng(), np.random.rand, torch.rand(2)

    class Mode(enum.Enum):
        FAST = 1

    class Point(typing.NamedTuple):
        x: int = 0

    @dataclasses.dataclass
    class Options:
        mode: Mode = Mode.FAST
        rates: list = dataclasses.field(default_factory=list)

    @numba.njit
    def twice(x):
        return 2 * x

    @torch.compile(backend="eager")
    def thrice(x):
        return 3 * x

    @functools.cache
    def order():
        return json.loads(pathlib.Path(__file__).with_name("config.json").read_text())["order"]

    order()

    def learn(run, options=Options()):
        NAMES, LOCK, LOG, NUMBERS, Point, twice, thrice
        return lambda observation: order()
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_files_key_is_the_same_in_another_process_unless_a_value_differs(tmp_path):
    learner = f"{write(tmp_path / 'sorts.py', HOLDS_ALL_SORTS)}:learn"
    write(tmp_path / "config.json", json.dumps({"order": 2}))
    program = f"from {Capture.__module__} import Capture; print(Capture({learner!r}).key())"
    elsewhere = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    key = Capture(learner).key()
    assert elsewhere.stdout.strip() == str(key)
    write(tmp_path / "config.json", json.dumps({"order": 5}))
    changed = Capture(learner).key()
    assert (changed.source == key.source, changed.values == key.values) == (True, False)


SCRIPT = """
    import functools, os, pathlib, time
    import numba, numpy as np
    from perish_baselines import run_suite

    numba.njit(parallel=True)(lambda x: (x + x).sum())(np.ones(9))

    @functools.cache
    def order():
        return 3

    def learn(run):
        pathlib.Path(f"{os.getpid()}.pid").write_text(str(numba.get_num_threads()))
        time.sleep(PAUSE)
        return lambda observation: order()

    result = run_suite("regimes", learn, steps=9, seeds=2, workers=2)
    print(result.scores[1].gap_percent)
"""


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_its_workers_share_the_cores(tmp_path):
    script = write(tmp_path / "script.py", SCRIPT.replace("PAUSE", "0"))
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert float(done.stdout) == gap_of(3)
    share = max(len(os.sched_getaffinity(0)) // 2, 1)
    assert {int(path.read_text()) for path in tmp_path.glob("*.pid")} == {share}


@pytest.mark.slow
def test_the_workers_of_a_killed_run_end(tmp_path):
    script = write(tmp_path / "script.py", SCRIPT.replace("PAUSE", "300"))
    parent = subprocess.Popen([sys.executable, script], cwd=tmp_path)
    while len(files := list(tmp_path.glob("*.pid"))) < 2:
        assert parent.poll() is None
        time.sleep(0.1)
    workers = [psutil.Process(int(Path(file).stem)) for file in files]
    parent.send_signal(signal.SIGKILL)
    parent.wait()
    alive = psutil.wait_procs(workers, timeout=5)[1]
    assert [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE] == []
