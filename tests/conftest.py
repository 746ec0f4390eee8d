import gc
import sys
from pathlib import Path

import pytest

SHARED = Path(__file__).parents[2] / "shared"


def pytest_collection_finish():
    """Spare the garbage collector the objects that the imports made."""
    gc.freeze()


@pytest.fixture
def shared():
    """Find a file of other people's, which lives beside the checkout and not in it."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"{name} is not ours to commit, and {SHARED} does not hold it")
        return SHARED / name

    return find


@pytest.fixture
def command(monkeypatch, capsys):
    """Run `perish` or `perish-train` in this process; return its exit code, output and errors."""

    def run(program, *arguments):
        from perish_baselines.cli import main as perish
        from perish_train.cli import main as perish_train

        monkeypatch.setattr(sys, "argv", [program, *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            {"perish": perish, "perish-train": perish_train}[program]()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def read(tmp_path):
    """Save a text as a file, and read its history."""

    def run(text, *column, saved_as="utf-8", **arguments):
        from perish_baselines import read_history

        (tmp_path / "a.csv").write_bytes(text.encode(saved_as))
        return read_history(tmp_path / "a.csv", *column, **arguments)

    return run
