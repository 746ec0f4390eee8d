"""Optional dependencies, which are imported only when they are needed."""

import sys
from importlib import import_module
from types import ModuleType

__all__ = ["MissingExtra", "require"]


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
    from importlib.metadata import requires

    packages = []
    for requirement in requires("perish-env") or []:
        package, _, marker = requirement.partition(";")
        if extra in marker:
            packages.append(f'"{package.strip()}"')
    return f"{sys.executable} -m pip install {' '.join(packages)}"
