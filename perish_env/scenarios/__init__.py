"""Scenarios: named problems, built in or in a user's file."""

import os
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any

from typing_extensions import Unpack

from perish_env.errors import PerishError, unknown_name
from perish_env.problem import Problem, ProblemFields, merged
from perish_env.scenarios.families import families
from perish_env.scenarios.storage import read_fields, write_fields

__all__ = ["Scenario", "catalogue", "load_problem", "save_problem", "scenario_names"]

Scenario = str | os.PathLike[str] | Problem
"""A built-in name, the path of a scenario file, or a problem itself."""


@cache
def catalogue() -> dict[str, dict[str, Any]]:
    """Each built-in scenario's fields, with its `description`."""
    return read_fields(Path(__file__).with_name("catalogue.toml")) | families()


def scenario_names(pattern: str = "*") -> list[str]:
    """List the built-in scenarios.

    Args:
        pattern: a shell pattern that the names must match.

    Returns:
        The names, in the catalogue's order. The list is empty if none matches.

    Example:
        >>> from perish_env import scenario_names
        >>> scenario_names("platelets*")
        ['platelets', 'platelets-2500', 'platelets-5000']
    """
    return [name for name in catalogue() if fnmatchcase(name, pattern)]


def load_problem(scenario: Scenario = "platelets", **changes: Unpack[ProblemFields]) -> Problem:
    """Load a scenario's problem, with some of its fields changed.

    A change alters only what it names, with one exception. A name or a file sets `max_order` for
    its own kind of demand. If you give demand of another kind, `max_order` is derived again, and
    so is a `forecast_horizon` of 0.

    Args:
        scenario: a built-in name, the path of a TOML or JSON file, or a `Problem`.
        **changes: keywords of `Problem`.

    Returns:
        The problem.

    Raises:
        PerishError: if the name is unknown, the file cannot be read, or a field is not allowed.

    Example:
        >>> from perish_env import load_problem
        >>> load_problem("platelets-2500", lifetime=4).shortage_cost
        2500.0
    """
    if isinstance(scenario, Problem):
        return scenario.replace(**changes) if changes else scenario
    fields = _stored_fields(scenario)
    fields.pop("description", None)
    if "demand" in changes and _kind(changes["demand"]) != _kind(fields.get("demand")):
        fields.pop("max_order", None)
        if fields.get("forecast_horizon") == 0:
            del fields["forecast_horizon"]
    return Problem(**merged(fields, changes))


def _stored_fields(scenario: object) -> dict[str, Any]:
    if not isinstance(scenario, str | os.PathLike):
        cause = f"scenario={scenario!r:.80} is not a scenario"
        raise PerishError(cause, "give a name, a file's path or a Problem")
    if scenario in catalogue():
        return dict(catalogue()[str(scenario)])
    path = Path(scenario)
    if path.suffix.lower() in (".toml", ".json") or os.path.isfile(path):
        return read_fields(path)
    raise unknown_name("scenario", str(scenario), catalogue())


def _kind(demand: object) -> str:
    """The `kind` of a demand in any of its forms. None is the default demand."""
    if demand is None:
        return "compound_poisson"
    if isinstance(demand, Mapping):
        return str(demand.get("kind")).strip().lower()
    return getattr(demand, "kind", "scipy" if hasattr(demand, "ppf") else "custom")


def save_problem(
    problem: Problem, path: str | os.PathLike[str], comments: Iterable[str] = ()
) -> None:
    """Write a problem, with all its fields, as a scenario file.

    Args:
        problem: the problem.
        path: where to write. The file is JSON if the name ends in .json, and otherwise TOML.
        comments: lines to put at the top of a TOML file.

    Raises:
        PerishError: if the demand is a user's own process, or the file cannot be written.

    Example:
        >>> from perish_env import Problem, load_problem, save_problem
        >>> save_problem(Problem(lifetime=4), "mine.toml")
        >>> load_problem("mine.toml").lifetime
        4
    """
    fields = problem.to_dict()
    if fields["demand"]["kind"] == "custom":
        raise PerishError(
            f"demand={fields['demand']['class']} is code, so no file can hold it",
            "pass the process as demand= wherever you need it",
        )
    write_fields(Path(path), fields, comments)
