"""Optima that are kept on disk, so that a long table resumes where it was interrupted.

Each optimum is a small JSON file of its own, so several processes can share a folder. The file's
name is a digest of the problem and of the package's version, and the file repeats both in full.
"""

import hashlib
import json
import math
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

from perish_baselines.solver import MAX_BYTES, solve
from perish_env import __version__
from perish_env.errors import PerishError, argument
from perish_env.files import read_json, write_json
from perish_env.model import Model

_FORMAT = 1


class _Damaged(PerishError):
    """A saved optimum cannot be read, so the problem is solved again."""


class OptimalCost(NamedTuple):
    """The fields of a `Solution` that are kept."""

    cost: float
    error: float


def default_folder() -> Path:
    """`perish-env/optima` in the user's cache folder."""
    cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(cache) / "perish-env" / "optima"


class SavedOptima:
    """The optima in one folder, which is made when the first is saved."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def check_writable(self) -> None:
        """Refuse a folder that cannot be made or written to, before any work is done."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise PerishError(
                f"cannot save optima in {self.folder}: {error.strerror}",
                f"give {argument('cache')} a folder that you can write to",
            ) from None

    def path(self, problem: Model) -> Path:
        """The file that holds this problem's optimum, or would."""
        digest = hashlib.sha256(json.dumps(_key(problem), sort_keys=True).encode()).hexdigest()
        return self.folder / f"{digest[:24]}.json"

    def find(self, problem: Model) -> OptimalCost | None:
        """The saved optimum, or None if its file is missing, damaged or of another problem."""
        path = self.path(problem)
        if not os.path.isfile(path):
            return None
        try:
            saved = read_json(path, _FORMAT, _Damaged(f"{path} is damaged"))
        except _Damaged:
            return None
        if any(saved.get(name) != value for name, value in _key(problem).items()):
            return None
        for name in OptimalCost._fields:
            if not (isinstance(saved.get(name), float) and math.isfinite(saved[name])):
                return None
        return OptimalCost(saved["cost"], saved["error"])

    def solve(self, problem: Model, max_bytes: float = MAX_BYTES) -> OptimalCost:
        """Solve the problem to the solver's usual tolerance, and save its optimum."""
        solution = solve(problem, max_bytes=max_bytes)
        optimum = OptimalCost(solution.cost, solution.error)
        content = {"format": _FORMAT, **optimum._asdict(), **_key(problem)}
        write_json(self.path(problem), content)
        return optimum


def _key(problem: Model) -> dict[str, object]:
    return {"version": __version__, "problem": problem.to_dict()}
