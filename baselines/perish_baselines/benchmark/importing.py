"""A policy in the user's own code, named as `module:name` or `path/to/file.py:name`."""

import importlib
import importlib.util
import os
import re
import sys
from pathlib import Path
from types import ModuleType

from perish_env.errors import PerishError, unknown_name

_DOTTED_NAME = r"[^\W\d]\w*(?:\.[^\W\d]\w*)*"
_IMPORT_PATH = re.compile(rf"(?:.+\.py|{_DOTTED_NAME}):{_DOTTED_NAME}")
_SOURCES: dict[Path, bytes] = {}  # of each file, as it was when it was imported


def is_import_path(text: str) -> bool:
    return _IMPORT_PATH.fullmatch(text) is not None


def imported_policy(import_path: str) -> object:
    """Import the module and return the object. An error in the user's code is raised as it is."""
    source, _, dotted_name = import_path.rpartition(":")
    found: object = _file(Path(source)) if source.endswith(".py") else _module(source)
    for name in dotted_name.split("."):
        if not hasattr(found, name):
            public = [each for each in dir(found) if not each.startswith("_")]
            raise unknown_name(f"name in {source}", name, public)
        found = getattr(found, name)
    return found


def _module(name: str) -> ModuleType:
    _look_in(os.getcwd())  # as `python -m` does; an installed command does not by itself
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise  # the module was found, and something that it imports was not
        fix = "run from its folder, or give path/to/file.py:name"
        raise PerishError(f"there is no module {name!r}", fix) from None


def _file(path: Path) -> ModuleType:
    if not path.is_file():
        raise PerishError(f"there is no file {path}", "give the path of a Python file")
    path = path.resolve()
    _look_in(str(path.parent))  # so that it can import its neighbours, as a script can
    source = path.read_bytes()
    name = path.stem
    while name in sys.modules and getattr(sys.modules[name], "__file__", None) != str(path):
        name += "_"
    if name in sys.modules and _SOURCES.setdefault(path, source) == source:
        return sys.modules[name]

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
    return module


def _look_in(folder: str) -> None:
    if folder not in sys.path:
        sys.path.insert(0, folder)
    importlib.invalidate_caches()
