"""Imports put off until use, so that importing a package or asking for `--help` stays quick."""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any


def exports(package: str, homes: dict[str, str], extra: str | None = None) -> Callable[[str], Any]:
    """Return a module `__getattr__` that fetches each name from its home module."""

    def fetch(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home = f"{package}.{homes[name]}"
        return getattr(require(home, extra) if extra else import_module(home), name)

    return fetch


class MissingExtra(ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install the extra that brings it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtra(
            f"{error.name} is not installed; it comes with the {extra!r} extra. "
            f"Run: {_install_command(extra)}"
        ) from None


def _install_command(extra: str) -> str:
    """Name the extra's own packages: that works however this one, not on PyPI, was installed."""
    import sys
    from importlib.metadata import requires

    lines = [line.partition(";") for line in requires("perish-env") or []]
    wanted = [f'"{name.strip()}"' for name, _, marker in lines if extra in marker]
    return f"{sys.executable} -m pip install {' '.join(wanted)}"
