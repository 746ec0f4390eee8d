"""Where a command's result goes, and in which format."""

import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from perish_baselines.reporting import WRITERS, Column, Table, as_latex_float, printable
from perish_env.errors import PerishError

if TYPE_CHECKING:
    from perish_baselines.benchmark.suite import SuiteResult

_FORMAT_OF_SUFFIX = {".json": "json", ".csv": "csv", ".md": "markdown", ".tex": "latex"}


def say(message: str) -> None:
    """Tell the user something on standard error, which keeps it out of a piped result."""
    print(printable(message), file=sys.stderr)


def chosen_format(form: str | None, as_json: bool, output: Path | None) -> str:
    """Settle the format, and refuse a bad one or an unwritable file before any work is done."""
    if form is not None and form not in ("json", *WRITERS):
        fix = f"choose from json, {', '.join(WRITERS)}"
        raise PerishError(f"--format {form} is not known", fix)
    if as_json and form not in (None, "json"):
        raise PerishError(f"--json and --format {form} disagree", "give one")
    check_writable(output)
    if as_json:
        return "json"
    if form is not None:
        return form
    if output is not None:
        return _FORMAT_OF_SUFFIX.get(output.suffix.lower(), "text")
    return "text"


def check_writable(path: Path | None) -> None:
    """Refuse a file that `perish_env.files` could not write."""
    if path is not None and not _is_writable(path):
        raise PerishError(f"cannot write {path}", "give a file in a folder that you can write to")


def _is_writable(path: Path) -> bool:
    # `os.path` answers False where `Path` raises, as for a folder that may not be entered.
    if os.path.isdir(path):
        return False
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device
        return os.access(path, os.W_OK)
    target = Path(os.path.realpath(path))  # a link stays, and the file that it names is replaced
    nearest = next(filter(os.path.exists, target.parents), target)  # the rest will be made
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK)


def check_plot(path: Path | None) -> None:
    """Refuse a picture's file before any work is done."""
    if path is not None:
        from perish_baselines.reporting import pictures

        pictures.check_path(path)
        check_writable(path)


def emit_suite(result: "SuiteResult", form: str, output: Path | None) -> None:
    """Print or save scores on the suite."""
    data = result.to_dict()
    tables = result.tables()
    if form == "csv":  # it holds one table, so that is the one with every score in it
        keys = [key for key in data["results"][0] if key != "curve"]
        tables = [Table("", [Column(key, key) for key in keys], data["results"])]
    if form == "latex":
        _put("\n".join(map(as_latex_float, tables)), output)
    else:
        emit(data, tables, form, output)


def emit(
    data: object, tables: Table | list[Table], form: str | None, output: Path | None = None
) -> None:
    """Print or save a result: `data` if the format is JSON, and otherwise its tables."""
    if isinstance(tables, Table):
        tables = [tables]
    if form == "json":
        text = json.dumps(data, indent=2) + "\n"
    else:
        write = WRITERS[form or "text"]
        text = "\n".join(write(table) for table in tables)
    _put(text, output)


def _put(text: str, output: Path | None) -> None:
    if output is None:
        sys.stdout.write(text)
    else:
        from perish_env.files import write_text

        write_text(output, text)
