"""The user's source files as they were at one moment, and importing from them later."""

import dis
import hashlib
import importlib.abc
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import CodeType
from typing import Any

from perish_baselines.core.user_code import code_within, is_users_module


class Sources(importlib.abc.MetaPathFinder, importlib.abc.SourceLoader):  # type: ignore[misc]
    """Some of the user's modules, with all of the user's that they import, directly or not.

    A package is taken whole. A module whose name is only computed is taken when it is imported.

    Attributes:
        paths: of each module, by its name.
        texts: of each file, by its path.
        libraries: when each installed library that they import was installed, by its name.
        found_late: the `file_hash` of each file that was taken only on its import, by its path.
    """

    def __init__(self) -> None:
        self.paths: dict[str, str] = {}
        self.texts: dict[str, bytes] = {}
        self.libraries: dict[str, float] = {}
        self.found_late: dict[str, str] = {}

    def add_file(self, name: str, path: Path) -> None:
        """Add the module of this name, which is in this file."""
        if name in self.paths or path.suffix != ".py" or not path.is_file():
            return
        self.paths[name] = str(path)
        text = self.texts[str(path)] = path.read_bytes()
        with suppress(SyntaxError, ValueError):  # it fails when it is imported, if it ever is
            for imported in imports_in([compile(text, path, "exec")]):
                self.add_module(imported)

    def add_loaded(self, name: str) -> None:
        """Add a module that has been imported, with any package that it is in."""
        if getattr(sys.modules.get(name.partition(".")[0]), "__file__", None):
            self.add_module(name)
        if (file := getattr(sys.modules.get(name), "__file__", None)) is not None:
            self.add_file(name, Path(file))

    def add_module(self, name: str) -> None:
        """Add the top-level module or package of a dotted name, if it is the user's."""
        name = name.partition(".")[0]
        if name in self.paths or name in self.libraries or name in sys.stdlib_module_names:
            return
        spec = None
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(name)
        if spec is None:
            return
        folders = spec.submodule_search_locations or []
        if not is_users_module(name, spec.origin or next(iter(folders), None)):
            self.libraries[name] = (
                Path(str(spec.origin)).stat().st_mtime if spec.has_location else 0
            )
        elif spec.has_location and not folders:
            self.add_file(name, Path(str(spec.origin)))
        else:
            for folder in folders:
                for path in sorted(Path(folder).rglob("*.py")):
                    parts = [name, *path.relative_to(folder).with_suffix("").parts]
                    self.add_file(".".join(parts).removesuffix(".__init__"), path)

    @contextmanager
    def imported(self, afresh: bool) -> Iterator[None]:
        """Inside the block, these modules are imported from the texts here, and not from disk.

        With `afresh`, so are those that have been imported already. Afterwards each name stands for
        the module that it stood for before, or for none.
        """
        before = dict(sys.modules)
        for name in self.paths if afresh else ():
            sys.modules.pop(name, None)
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            for name in self.paths:
                sys.modules.pop(name, None)
            sys.modules.update({name: before[name] for name in self.paths if name in before})

    def find_spec(self, name: str, path: Any = None, target: object = None) -> ModuleSpec | None:
        if name not in self.paths:
            file = getattr(PathFinder.find_spec(name, path), "origin", None) or ""
            if not (file.endswith(".py") and is_users_module(name, file)):
                return None
            self.paths[name] = file
            self.texts[file] = Path(file).read_bytes()
            self.found_late[file] = file_hash(self.texts[file])
        return importlib.util.spec_from_file_location(name, self.paths[name], loader=self)

    def get_filename(self, name: str) -> str:
        return self.paths[name]

    def get_data(self, path: str) -> bytes:
        return self.texts[path] if path in self.texts else Path(path).read_bytes()


def file_hash(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:12]


def imports_in(code: Iterable[CodeType]) -> list[str]:
    """The names in the absolute imports of some code, also in those within its functions."""
    names = set()
    for inner in (inner for outer in code for inner in code_within(outer)):
        steps = [each for each in dis.get_instructions(inner) if each.opname != "EXTENDED_ARG"]
        for level, step in zip(steps, steps[2:]):  # an import's level comes two steps before it
            if step.opname == "IMPORT_NAME" and level.argval == 0:
                names.add(step.argval)
    return sorted(names)
