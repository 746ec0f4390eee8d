"""A policy in the user's own code, named as `module:name` or `path/to/file.py:name`."""

import importlib
import importlib.util
import os
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from perish_env.errors import PerishError, unknown_name

_DOTTED_NAME = r"[^\W\d]\w*(?:\.[^\W\d]\w*)*"
_IMPORT_PATH = re.compile(rf"(?:.+\.py|{_DOTTED_NAME}):{_DOTTED_NAME}")
_SOURCES: dict[Path, bytes] = {}  # of each file, as it was when it was imported


def is_import_path(text: str) -> bool:
    return _IMPORT_PATH.fullmatch(text) is not None


def imported_policy(import_path: str) -> object:
    """Import the module and return the object. An error in the user's code is raised as it is."""
    source, _, dotted_name = import_path.rpartition(":")
    module, path = module_of(source)
    if path is not None:
        _import_file(module, path)
    return found_in(module, dotted_name)


def module_of(source: str) -> tuple[str, Path | None]:
    """The name under which a module or a file is imported, and the file if that was given."""
    if not source.endswith(".py"):
        _look_in(os.getcwd())  # as `python -m` does; an installed command does not by itself
        return source, None
    if not Path(source).is_file():
        raise PerishError(f"there is no file {Path(source)}", "give the path of a Python file")
    path = Path(source).resolve()
    _look_in(str(path.parent))  # so that it can import its neighbours, as a script can
    name = path.stem.replace(".", "_")
    while name in sys.modules and getattr(sys.modules[name], "__file__", None) != str(path):
        name += "_"
    return name, path


def found_in(module: str, dotted_name: str) -> Any:
    """The object that has this name in a module."""
    found = _module(module)
    for name in dotted_name.split("."):
        if not hasattr(found, name):
            public = [each for each in dir(found) if not each.startswith("_")]
            raise unknown_name(f"name in {module}", name, public)
        found = getattr(found, name)
    return found


def _module(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise  # the module was found, and something that it imports was not
        fix = "run from its folder, or give path/to/file.py:name"
        raise PerishError(f"there is no module {name!r}", fix) from None


def _import_file(name: str, path: Path) -> None:
    source = path.read_bytes()
    if name in sys.modules and _SOURCES.setdefault(path, source) == source:
        return

    # It is new, or has been edited since. Python's cached bytecode could miss a quick edit.
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        exec(compile(source, path, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    _SOURCES[path] = source


def _look_in(folder: str) -> None:
    if folder not in sys.path:
        sys.path.insert(0, folder)
    importlib.invalidate_caches()
