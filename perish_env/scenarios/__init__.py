"""Scenarios: named problems, built in or in a user's file."""

import os
import warnings
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any, overload

from typing_extensions import TypeAliasType, Unpack

from perish_env.demand.spec import longest_forecast, own_processes, parse_demand
from perish_env.errors import PerishError, located, unknown_name
from perish_env.model import Model
from perish_env.model.env import SomeModel, check_keywords
from perish_env.multi import MultiFields, MultiProblem
from perish_env.scenarios.general import general_scenarios
from perish_env.scenarios.several import multi_scenarios
from perish_env.scenarios.storage import Fields, read_fields, write_fields
from perish_env.scenarios.testbeds import testbed_scenarios
from perish_env.single.fields import DEFAULT_DEMAND, ProblemFields, merged
from perish_env.single.problem import Problem
from perish_env.tasks import TASKS

__all__ = [
    "Scenario",
    "catalogue",
    "load_problem",
    "model_class",
    "problem_for_env",
    "problem_from",
    "save_problem",
    "scenario_names",
]

Scenario = TypeAliasType("Scenario", str | os.PathLike[str] | Model)
"""A built-in name, the path of a scenario file, or a problem itself."""


@cache
def catalogue() -> dict[str, Fields]:
    """Each built-in scenario's fields, with its `description`."""
    listed = read_fields(Path(__file__).with_name("catalogue.toml"))
    return listed | testbed_scenarios() | general_scenarios() | multi_scenarios()


def scenario_names(pattern: str = "*", *, several_products: bool | None = None) -> list[str]:
    """List the built-in scenarios. All the names in one list belong to the same env.

    Args:
        pattern: a shell pattern that the names must match.
        several_products: False for those of `Perishable-v0`, and True for those of
            `PerishableMulti-v0`. The default is the first, unless the pattern matches none of them.

    Returns:
        The names, in the catalogue's order. The list is empty if none matches.

    Examples:
        >>> from perish_env import scenario_names
        >>> scenario_names("platelets*")
        ['platelets', 'platelets-2500', 'platelets-5000']
        >>> scenario_names("blood-groups/full-*")
        ['blood-groups/full-3250', 'blood-groups/full-650']
    """
    names = [name for name in catalogue() if fnmatchcase(name, pattern)]
    of_one = [name for name in names if "products" not in catalogue()[name]]
    of_several = [name for name in names if "products" in catalogue()[name]]
    if several_products is None:
        return of_one or of_several
    return of_several if several_products else of_one


@overload
def load_problem(scenario: MultiProblem, **changes: Unpack[MultiFields]) -> MultiProblem: ...


@overload
def load_problem(
    scenario: Scenario = "platelets", **changes: Unpack[ProblemFields]
) -> Problem | Any: ...


@overload
def load_problem(scenario: Scenario, **changes: Unpack[MultiFields]) -> MultiProblem: ...


def load_problem(scenario: Scenario = "platelets", **changes: Any) -> Model:
    """Load a scenario's problem, with some of its fields changed.

    A change alters only what it names, with one exception. A name or a file sets `max_order` for
    its own kind of demand. If you give demand of another kind, `max_order` is derived again. So is
    `forecast_horizon`, if the scenario's own demand has no forecast to show.

    Args:
        scenario: a built-in name, the path of a TOML or JSON file, or a problem.
        **changes: keywords of `Problem`, or of `MultiProblem` for a scenario of several products.

    Returns:
        The problem. It is a `MultiProblem` if the scenario has `products`.

    Raises:
        PerishError: if the name is unknown, the file cannot be read, or a field is not allowed.

    Examples:
        >>> from perish_env import load_problem
        >>> load_problem("platelets-2500", lifetime=4).shortage_cost
        2500.0
    """
    if isinstance(scenario, Model):
        return scenario.replace(**changes) if changes else scenario
    return _built(_stored_fields(scenario), changes)


def model_class(scenario: Scenario) -> type[Model]:
    """The class of a scenario's problem, which is not built."""
    return type(scenario) if isinstance(scenario, Model) else _class_of(_stored_fields(scenario))


def problem_for_env(
    model: type[SomeModel], scenario: Scenario, fields: Mapping[str, Any]
) -> SomeModel:
    """As `load_problem`, for an env that runs only one model."""
    stored = None if isinstance(scenario, Model) else _stored_fields(scenario)
    found = type(scenario) if stored is None else _class_of(stored)
    if not issubclass(found, model):
        has_several = issubclass(found, MultiProblem)
        name = "this scenario" if stored is None else repr(str(scenario))
        raise PerishError(
            f"{name} has {'several products' if has_several else 'one product'}",
            f"make it with {'PerishableMulti-v0' if has_several else 'Perishable-v0'}",
        )
    check_keywords(found, fields)
    if scenario != "platelets":  # the default
        _warn_if_a_task_overrides(fields)
    problem = load_problem(scenario, **fields) if stored is None else _built(stored, fields)
    assert isinstance(problem, model)
    return problem


def problem_from(fields: Mapping[str, Any]) -> Model:
    """The problem whose `to_dict` gave these fields."""
    return _built(dict(fields), {})


def _warn_if_a_task_overrides(fields: Mapping[str, Any]) -> None:
    """Gymnasium mixes an id's keywords with the caller's, who may also have changed a few."""
    for task in TASKS:
        own = {name: value for name, value in task.keywords.items() if name != "hidden"}
        if "scenario" in own or not own.keys() <= fields.keys():
            continue
        unchanged = [name for name in own if repr(fields[name]) == repr(own[name])]
        if 2 * len(unchanged) > len(own):
            warnings.warn(
                f"`scenario` has no effect on {', '.join(own)}, which this task's id sets; to play "
                "the scenario, make Perishable-v0",
                stacklevel=3,
            )
            return


def _class_of(fields: Fields) -> type[Model]:
    return MultiProblem if "products" in fields else Problem


def _built(fields: Fields, changes: Mapping[str, Any]) -> Model:
    fields.pop("description", None)
    if _class_of(fields) is MultiProblem:
        return MultiProblem(**{**fields, **changes})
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
    if any(task.id == str(scenario).removeprefix("perish_env:") for task in TASKS):
        fix = "pass the env that gym.make gives for it, or score it with perish suite"
        raise PerishError(f"{scenario} is the id of a task, and not a scenario", fix)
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
    problem: Model, path: str | os.PathLike[str], comments: Iterable[str] = ()
) -> None:
    """Write a problem, with all its fields, as a scenario file.

    Args:
        problem: the problem.
        path: where to write. The file is JSON if the name ends in .json, and otherwise TOML.
        comments: lines to put at the top of a TOML file.

    Raises:
        PerishError: if the demand is a user's own process, or the file cannot be written.

    Examples:
        >>> from perish_env import Problem, load_problem, save_problem
        >>> save_problem(Problem(lifetime=4), "mine.toml")
        >>> load_problem("mine.toml").lifetime
        4
    """
    if not isinstance(problem, Problem | MultiProblem):
        cause = f"problem={problem!r:.80} is not a Problem"
        raise PerishError(cause, "give load_problem(name) or env.unwrapped.problem")
    if processes := own_processes(problem.demand):
        raise PerishError(
            f"demand={type(processes[0]).__name__} is code, so no file can hold it",
            "pass the process as demand= wherever you need it",
        )
    lines = [comments] if isinstance(comments, str) else comments
    write_fields(Path(path), problem.to_dict(), lines)
