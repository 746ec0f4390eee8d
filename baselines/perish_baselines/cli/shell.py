"""What the commands share: options, output, and one plain message for a user's mistake."""

import json
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from perish_baselines.reporting import WRITERS, Table, printable
from perish_baselines.reporting import bars as working
from perish_env.errors import PerishError, arguments_as_flags

if TYPE_CHECKING:
    from perish_env import Problem

__all__ = ["working"]

Scenario = Annotated[str, typer.Argument(help="A name from `perish scenarios`, or a file.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a field, as in lifetime=4."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Format = Annotated[str | None, typer.Option("--format", help="text, json, csv, markdown or latex.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write here, in the format of the suffix.")
]
Plot = Annotated[Path | None, typer.Option(help="Draw into a PNG, PDF or SVG file.")]
Policies = Annotated[str | None, typer.Option(help="Names or agents' paths, comma-separated.")]
Seed = Annotated[int, typer.Option(min=0, help="Of the simulated demand.")]

_SUFFIXES = {".json": "json", ".csv": "csv", ".md": "markdown", ".tex": "latex"}


def application(about: str) -> typer.Typer:
    return typer.Typer(
        help=about,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def run(app: typer.Typer) -> None:
    """Run a command. A `ValueError` is the user's to fix: it exits 2, with no traceback."""
    from perish_env.extras import MissingExtra

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), arguments_as_flags():
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
        try:
            app()
        except (PerishError, MissingExtra) as error:
            if os.environ.get("PERISH_TRACEBACK"):
                raise
            say(f"Error: {error}")
            sys.exit(2)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def listed(text: str) -> list[str]:
    """The parts of a comma-separated option."""
    if not (parts := [part.strip() for part in text.split(",") if part.strip()]):
        raise PerishError(f"{text!r} names nothing; give a comma-separated list")
    return parts


def assignments(pairs: Sequence[str] | None) -> dict[str, Any]:
    """KEY=VALUE pairs. A value is JSON, TOML or Python data, a comma-separated list, or text."""
    found = {}
    for pair in pairs or ():
        key, equals, text = pair.partition("=")
        if not (equals and key.strip() and text.strip()):
            raise PerishError(f"{pair!r} is not KEY=VALUE, as in lifetime=4")
        found[key.strip().replace("-", "_")] = _value(text.strip())
    return found


def _value(text: str) -> Any:
    import ast

    import tomlkit

    for parse in (json.loads, ast.literal_eval, lambda text: tomlkit.value(text).unwrap()):
        try:
            return parse(text)
        except (ValueError, SyntaxError, TypeError, RecursionError):
            continue
    return text


def changed(fields: dict[str, Any], changes: Sequence[str] | None) -> dict[str, Any]:
    """The fields that `--set` changes. A dotted key, such as demand.mean, reaches into `fields`."""
    found: dict[str, Any] = {}
    given = assignments(changes)
    if "demand.kind" in given:  # another kind has other parameters
        fields = fields | {"demand": {}}
    for key, value in given.items():
        *path, last = key.split(".")
        place = found
        for name in path:
            place = place.setdefault(name, fields.get(name))
            if not isinstance(place, dict):
                raise PerishError(f"--set {key}: {name} has no parts to set")
        place[last] = value
    return found


def problem(scenario: str, changes: Sequence[str] | None) -> "Problem":
    from perish_env import load_problem

    dotted = any("." in key for key in assignments(changes))
    return load_problem(
        scenario, **changed(load_problem(scenario).to_dict() if dotted else {}, changes)
    )


def matching(pattern: str) -> list[str]:
    """The scenarios that a pattern names. A name or a file stands for itself."""
    from perish_env import scenario_names

    if os.path.isfile(pattern) or not set("*?[") & set(pattern):
        return [pattern]
    if not (names := scenario_names(pattern)):
        raise PerishError(f"no scenario matches {pattern!r}; `perish scenarios` lists them")
    return names


def chosen_format(form: str | None, as_json: bool, output: Path | None) -> str:
    """Settle the format, and refuse a bad one or an unwritable file before any work is done."""
    if form is not None and form not in ("json", *WRITERS):
        raise PerishError(f"--format {form}: choose from json, {', '.join(WRITERS)}")
    if as_json and form not in (None, "json"):
        raise PerishError(f"--json and --format {form} disagree; give one")
    check_writable(output)
    by_suffix = _SUFFIXES.get(output.suffix.lower(), "text") if output else "text"
    return "json" if as_json else form or by_suffix


def check_writable(path: Path | None) -> None:
    if path is not None:
        nearest = next(folder for folder in path.absolute().parents if folder.exists())
        if path.is_dir() or not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise PerishError(f"cannot write {path}; give a file in a folder that you can write to")


def check_plot(path: Path | None) -> None:
    if path is not None:
        from perish_baselines.reporting import pictures

        pictures.check_path(path)
        check_writable(path)


def emit(
    data: Any, tables: Table | list[Table], form: str | None, output: Path | None = None
) -> None:
    """Print or save a result: `data` as JSON, else its tables."""
    if form == "json":
        text = json.dumps(data, indent=2) + "\n"
    else:
        text = "\n".join(
            map(WRITERS[form or "text"], tables if isinstance(tables, list) else [tables])
        )
    if output is None:
        sys.stdout.write(text)
    else:
        from perish_env.files import write_text

        write_text(output, text)
