"""A run folder and its record, `run.json`, which is always written last."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from typing_extensions import NotRequired, TypedDict

from perish_baselines.agents import AGENT_FILE
from perish_env.errors import PerishError, argument
from perish_env.extras import require
from perish_env.files import read_json, write_json
from perish_train.learners import MODEL_FILE, NORMALISER_FILE

FORMAT = 3
"""Version 2 is a run of the suite, and 3 adds its regrets and curves. Other runs are version 1."""
RECORD = "run.json"
CURVE_FILE = "curve.png"
SCENARIO_FILE = "scenario.toml"
LOGS = "tensorboard"
_LOCK = ".lock"


class Identity(TypedDict):
    """What makes two runs the same, as JSON data."""

    algorithm: str
    seed: int
    settings: dict[str, Any]  # the fields of the recipe
    problem: dict[str, Any]  # `Problem.to_dict()`
    env: NotRequired[str]  # the Gymnasium id that a run of the suite trains on


class CurvePoint(TypedDict):
    """The agent after one stage of training."""

    steps: int
    seconds: float  # of training so far
    cost: float | None  # None if it diverges, and in a run of the suite, whose `result` has it
    regret: NotRequired[float | None]  # paid so far, in a run of the suite


class RunRecord(Identity):
    """The content of `run.json`."""

    format: int
    versions: dict[str, str]
    curve: list[CurvePoint]  # a point for each stage that is done
    # Once the run is finished: a row of `perish bench --json`, or the suite's `steps` and `scores`.
    result: dict[str, Any] | None
    baselines: NotRequired[dict[str, float]]  # each one's cost on the curve's demand


class UnusableFolder(PerishError):
    """A folder holds something other than the run that was asked for."""


def format_for(identity: Identity) -> int:
    return FORMAT if "env" in identity else 1


def read_record(folder: Path) -> RunRecord:
    """The record of the run in `folder`."""
    path = folder / RECORD
    start_again = f"train again with {argument('overwrite', True)}"
    record = read_json(path, FORMAT, UnusableFolder(f"{path} is damaged", start_again))
    if missing := {*Identity.__required_keys__, "curve", "result"} - record.keys():
        raise UnusableFolder(f"{path} lacks {min(missing)!r}", start_again)
    return record


def write_record(folder: Path, record: RunRecord) -> None:
    write_json(folder / RECORD, record)


def earlier_record(folder: Path, wanted: Identity) -> RunRecord | None:
    """The record of this same run, if it has begun here.

    Raises:
        UnusableFolder: if anything else is in the way.
    """
    elsewhere = f"choose another {argument('out')}"
    if not (folder / RECORD).exists():
        if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
            raise UnusableFolder(f"{folder} holds files that are not a run", elsewhere)
        return None
    record = read_record(folder)
    as_stored = json.loads(json.dumps(wanted))  # tuples become lists
    for name in dict.fromkeys([*as_stored, "env"]):
        if record.get(name) != as_stored.get(name):
            raise UnusableFolder(
                f"{folder} holds a run with another {name.removesuffix('s')}",
                f"{elsewhere}, or replace it with {argument('overwrite', True)}",
            )
    return record


def checkpoint(folder: Path, stages: int) -> Path:
    """Where the learner is saved after this many stages."""
    return folder / f"checkpoint-{stages}"


def early_agent(folder: Path, steps: int) -> Path:
    """Where a run of the suite keeps its agent of so many steps, for the curve."""
    return folder / "curve" / f"{steps}.npz"


def drop_checkpoints(folder: Path, keep: Path | None = None) -> None:
    for path in set(folder.glob("checkpoint-[0-9]*")) - {keep}:
        shutil.rmtree(path)


def clear(folder: Path) -> None:
    """Remove what a run wrote, except its record, and nothing else."""
    drop_checkpoints(folder)
    shutil.rmtree(folder / LOGS, ignore_errors=True)
    for path in folder.glob("curve/[0-9]*.npz"):
        path.unlink()
    for name in (AGENT_FILE, MODEL_FILE, NORMALISER_FILE, CURVE_FILE, SCENARIO_FILE):
        (folder / name).unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second process out. The system frees the lock if this one is killed."""
    filelock = require("filelock", "train")
    elsewhere = f"choose another {argument('out')}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / _LOCK).acquire(timeout=0)
    except filelock.Timeout:
        raise PerishError(f"another process is training in {folder}", elsewhere) from None
    except OSError as error:
        raise PerishError(f"cannot write to {folder}: {error.strerror}", elsewhere) from None
    with lock:
        yield
