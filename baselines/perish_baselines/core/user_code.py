"""Telling the user's own code from that of installed libraries."""

import re
import sys
import sysconfig
from collections.abc import Iterator
from types import CodeType, FunctionType

_LIBRARIES = {  # wherever they are installed
    *("perish_env", "perish_baselines", "perish_train", "gymnasium", "numpy", "torch", "jax"),
    *("stable_baselines3", "sb3_contrib", *sys.stdlib_module_names),
}
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PACKAGES = re.compile("(site|dist)-packages")


def is_users_module(name: str, filename: str | None = None) -> bool:
    """Whether a module is the user's own. Without a `filename`, it is looked up by its name."""
    filename = filename or getattr(sys.modules.get(name), "__file__", None) or ""
    is_installed = filename.startswith(_LIBRARY_FOLDERS) or bool(_PACKAGES.search(filename))
    return name == "__main__" or not (is_installed or name.partition(".")[0] in _LIBRARIES)


def own_globals(function: FunctionType) -> list[str]:
    """The names of the global variables that a function of the user's mentions. Else none."""
    namespace = function.__globals__
    if not is_users_module(str(namespace.get("__name__")), namespace.get("__file__")):
        return []
    mentioned: set[str] = set()
    for code in code_within(function.__code__):
        texts = [each for each in code.co_consts if isinstance(each, str)]  # as in globals()["x"]
        mentioned.update(code.co_names, texts)
    return sorted(mentioned & namespace.keys())


def code_within(code: CodeType) -> Iterator[CodeType]:
    """Some compiled code, and that of the functions and classes which it defines."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_within(constant)
