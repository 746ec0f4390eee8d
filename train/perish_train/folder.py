"""A run folder and its record, `run.json`, which is always written last."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from perish_baselines.agents import AGENT_FILE
from perish_env.errors import PerishError
from perish_env.extras import require
from perish_env.files import check_format, decode, read_bytes, write_text

FORMAT = 1
RECORD, MODEL_FILE, CURVE_FILE, SCENARIO_FILE = (
    "run.json",
    "model.zip",
    "curve.png",
    "scenario.toml",
)
LOGS, _LOCK = "tensorboard", ".lock"
_IDENTITY = ("algorithm", "seed", "settings", "problem")

Record = dict[str, Any]


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    text = decode(read_bytes(path, 10**8))
    try:
        record = json.loads(text)
        found = record["format"]
    except (ValueError, KeyError, TypeError):
        raise PerishError(f"{path} is damaged; train again with --overwrite") from None
    check_format(found, FORMAT, str(path))
    if missing := {*_IDENTITY, "curve", "result"} - record.keys():
        raise PerishError(f"{path} lacks {min(missing)!r}; train again with --overwrite")
    return record


def write_record(folder: Path, record: Record) -> None:
    write_text(folder / RECORD, json.dumps({"format": FORMAT, **record}, indent=2) + "\n")


def earlier_record(folder: Path, wanted: Record) -> Record | None:
    """The record of this same run, if it has begun here. Anything else in the way is an error."""
    if not (folder / RECORD).exists():
        if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
            raise PerishError(f"{folder} holds files that are not a run; choose another --out")
        return None
    record, wanted = read_record(folder), json.loads(json.dumps(wanted))
    for name in _IDENTITY:
        if record[name] != wanted[name]:
            raise PerishError(
                f"{folder} holds a run with another {name.rstrip('s')}; choose another --out, "
                "or replace it with --overwrite"
            )
    return record


def checkpoint(folder: Path, stages: int) -> Path:
    return folder / f"checkpoint-{stages}"


def drop_checkpoints(folder: Path, keep: Path | None = None) -> None:
    for path in set(folder.glob("checkpoint-[0-9]*")) - {keep}:
        shutil.rmtree(path)


def clear(folder: Path) -> None:
    """Remove what a run wrote, and nothing else."""
    drop_checkpoints(folder)
    shutil.rmtree(folder / LOGS, ignore_errors=True)
    for name in (AGENT_FILE, MODEL_FILE, CURVE_FILE, SCENARIO_FILE):
        (folder / name).unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second process out. The system frees the lock if this one is killed."""
    filelock = require("filelock", "train")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / _LOCK).acquire(timeout=0)
    except filelock.Timeout:
        raise PerishError(
            f"another process is training in {folder}; choose another --out"
        ) from None
    except OSError as error:
        raise PerishError(f"cannot write to {folder}: {error.strerror}") from None
    with lock:
        yield
