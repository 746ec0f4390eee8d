"""From a scenario's name and the `--set KEY=VALUE` flags to a problem.

A change alters only what it names. A dotted key, such as `demand.mean`, names one part of a field,
and the field's other parts stay as they were.
"""

import ast
import copy
import json
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from perish_env.errors import PerishError

if TYPE_CHECKING:
    from perish_env import Problem
    from perish_env.model import Model

Fields = dict[str, Any]
"""Names with values as the user typed them. `Problem` or a recipe checks the values."""


def matching(pattern: str) -> list[str]:
    """The scenarios that a pattern names. A name or a file stands for itself."""
    from perish_env import scenario_names

    has_wildcard = any(character in pattern for character in "*?[")
    if os.path.isfile(pattern) or not has_wildcard:
        return [pattern]
    names = scenario_names(pattern, several_products=False)
    names += scenario_names(pattern, several_products=True)
    if not names:
        raise PerishError(f"no scenario matches {pattern!r}", "`perish scenarios` lists them")
    return names


def problem(scenario: str, changes: Sequence[str] | None) -> "Model":
    """The problem of a built-in name, a file or a task's id, with the changes of `--set`."""
    from perish_baselines.core import env_if_task, plain_model_of, task_with_id
    from perish_env.scenarios import load_problem, model_class

    source = plain_model_of(env_if_task(scenario)) if task_with_id(scenario) else scenario
    fields: Fields = {}
    if any("." in key for key in assignments(changes)):  # only a dotted key needs the old value
        fields = load_problem(source).to_dict()
    return load_problem(source, **changed(fields, changes, model_class(source)))


def one_product(scenario: str, changes: Sequence[str] | None, command: str) -> "Problem":
    """As `problem`, for a command that handles one product only."""
    from perish_env import NotApplicable, Problem

    found = problem(scenario, changes)
    if not isinstance(found, Problem):
        cause = f"`perish {command}` is for one product, and {scenario} has several"
        raise NotApplicable(cause, "use `perish bench`, or the env's render()")
    return found


def changed(
    fields: Mapping[str, object], changes: Sequence[str] | None, model: "type[Model] | None" = None
) -> Fields:
    """The new value of each field that `--set` names, and of no other.

    The fields are those of `model`, which is `Problem` by default.

    A dotted key changes a copy of the field in `fields`. Later changes go on top of earlier ones.
    """
    from perish_env import Problem

    pairs = [_assignment(pair) for pair in changes or ()]
    named = dict.fromkeys(key.partition(".")[0] for key, _ in pairs)
    (model or Problem).check_keywords(named)
    found: Fields = {name: copy.deepcopy(fields.get(name)) for name in named}

    # Another kind of demand has other parameters. The old ones go before any new one is set, so
    # that `demand.mean=3` may come before `demand.kind=poisson`.
    for key, value in pairs:
        if key.endswith(".kind"):
            demand = _holder(found, key)
            if demand.get("kind") != str(value).lower():
                demand.clear()
    for key, value in pairs:
        _holder(found, key)[key.rpartition(".")[2]] = value
    return found


def _holder(fields: Fields, key: str) -> Fields:
    """The dict inside `fields` that holds the last part of a dotted key. It is made if absent."""
    holder = fields
    for name in key.split(".")[:-1]:
        if holder.get(name) is None:
            holder[name] = {}
        holder = holder[name]
        if not isinstance(holder, dict):
            raise PerishError(f"--set {key}: {name} has no parts to set", f"set {name} as a whole")
    return holder


def assignments(pairs: Sequence[str] | None) -> Fields:
    """Read KEY=VALUE pairs. Of two values for one key, the later counts."""
    return dict(_assignment(pair) for pair in pairs or ())


def _assignment(pair: str) -> tuple[str, object]:
    key, _, text = (part.strip() for part in pair.partition("="))
    if not (key and text):
        raise PerishError(
            f"{pair!r} is not KEY=VALUE", "give a key and its value, as in lifetime=4"
        )
    return key.replace("-", "_"), _value(text)


def _value(text: str) -> object:
    """Read JSON, Python or TOML data, or else leave it as text. To Python, `2,1` is a tuple."""
    import tomlkit
    from tomlkit.exceptions import TOMLKitError

    def parse_toml(text: str) -> object:
        return tomlkit.value(text).unwrap()

    for parse in (json.loads, ast.literal_eval, parse_toml):
        try:
            return parse(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError, TOMLKitError):
            continue
    return text
