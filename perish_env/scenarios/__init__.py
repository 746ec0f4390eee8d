"""Scenarios: named problems, built in or in a user's file."""

import os
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from typing_extensions import Unpack

from perish_env.demand.spec import longest_forecast, own_processes, parse_demand
from perish_env.errors import PerishError, located, unknown_name
from perish_env.problem import DEFAULT_DEMAND, Problem, ProblemFields, merged
from perish_env.scenarios.families import families
from perish_env.scenarios.storage import Fields, read_fields, write_fields

__all__ = ["Scenario", "catalogue", "load_problem", "save_problem", "scenario_names"]

Scenario = str | os.PathLike[str] | Problem
"""A built-in name, the path of a scenario file, or a problem itself."""


@cache
def catalogue() -> dict[str, Fields]:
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
    its own kind of demand. If you give demand of another kind, `max_order` is derived again. So is
    `forecast_horizon`, if the scenario's own demand has no forecast to show.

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
    if "demand" in changes:
        _drop_what_suits_only_the_stored_demand(fields, changes["demand"])
    return Problem(**merged(fields, changes))


def _stored_fields(scenario: object) -> Fields:
    if not isinstance(scenario, str | os.PathLike):
        cause = f"scenario={scenario!r:.80} is not a scenario"
        raise PerishError(cause, "give a name, a file's path or a Problem")
    if scenario in catalogue():
        return dict(catalogue()[str(scenario)])
    path = Path(scenario)
    if path.suffix.lower() in (".toml", ".json") or os.path.isfile(path):
        return read_fields(path)
    raise unknown_name("scenario", str(scenario), catalogue())


def _drop_what_suits_only_the_stored_demand(fields: Fields, new_demand: object) -> None:
    """A saved file holds derived fields too, and cannot say which of them were chosen."""
    with located("demand"):
        new = parse_demand(new_demand)
    try:
        stored = parse_demand(fields.get("demand", DEFAULT_DEMAND))
    except PerishError:  # it is being replaced, so it need not be valid
        return
    if type(stored) is type(new):
        return
    fields.pop("max_order", None)
    if longest_forecast(stored) == 0:
        fields.pop("forecast_horizon", None)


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
    if not isinstance(problem, Problem):
        cause = f"problem={problem!r:.80} is not a Problem"
        raise PerishError(cause, "give load_problem(name) or env.unwrapped.problem")
    if processes := own_processes(problem.demand):
        raise PerishError(
            f"demand={type(processes[0]).__name__} is code, so no file can hold it",
            "pass the process as demand= wherever you need it",
        )
    lines = [comments] if isinstance(comments, str) else comments
    write_fields(Path(path), problem.to_dict(), lines)
