"""Scenarios: named problems, built in or in a user's file."""

import os
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any

from perish_env.problem import Problem, overridden
from perish_env.scenarios.families import families
from perish_env.scenarios.storage import read_fields, write_fields
from perish_env.validation import unknown

Scenario = str | os.PathLike[str] | Problem


@cache
def catalogue() -> dict[str, dict[str, Any]]:
    """Each built-in scenario's fields, with its `description`."""
    return read_fields(Path(__file__).with_name("catalogue.toml")) | families()


def scenario_names(pattern: str = "*") -> list[str]:
    """The built-in scenarios that match a shell pattern such as "demoor/m2-*"."""
    return [name for name in catalogue() if fnmatchcase(name, pattern)]


def load_problem(scenario: Scenario = "platelets", **changes: Any) -> Problem:
    """The problem of a built-in name or of a TOML or JSON file, with some fields changed."""
    if isinstance(scenario, Problem):
        return scenario.replace(**changes) if changes else scenario
    if not isinstance(scenario, str | os.PathLike):
        raise ValueError(f"scenario={scenario!r:.80}: give a name, a file's path or a Problem")
    path = Path(scenario)
    if scenario in catalogue():
        fields = dict(catalogue()[str(scenario)])
    elif path.suffix.lower() in (".toml", ".json") or os.path.isfile(path):
        fields = read_fields(path)
    else:
        raise unknown("scenario", str(scenario), catalogue())
    fields.pop("description", None)
    return Problem(**overridden(fields, changes))


def save_problem(
    problem: Problem, path: str | os.PathLike[str], comments: Iterable[str] = ()
) -> None:
    """Write a scenario file: JSON if the path ends in .json, else TOML headed by `comments`."""
    fields = problem.to_dict()
    if fields["demand"]["kind"] == "custom":
        raise ValueError(f"demand={fields['demand']['class']} is code, so no file can hold it")
    write_fields(Path(path), fields, comments)
