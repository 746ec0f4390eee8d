"""How every kernel is compiled and cached, and how one is spread over the cores.

All that we use of numba's private names is in this file: the option `_nrt`, a dispatcher's
`_cache`, and the classes of `numba.core.caching`. tests/perish_env/model/test_compiled.py fails if
one goes.
"""

import hashlib
import logging
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar

if not os.environ.get("NUMBA_NUM_THREADS", "unset").strip():  # as a job script may leave it
    del os.environ["NUMBA_NUM_THREADS"]

import numba
from numba.core.caching import FunctionCache, NullCache

from perish_env.version import __version__

__all__ = ["cores", "in_threads", "inline", "kernel", "lean_kernel", "spread"]

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_A_THREAD = 2_000_000  # arithmetic operations
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,  # no kernel is passed as a pointer, and it takes time to make
}


def kernel(function: Function) -> Function:
    """Compile a function on first use. It is cached on disk wherever numba can write."""
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """As `kernel`, for a function that makes no array and returns none.

    It needs no counting of references, so it compiles in much less time.
    """
    return _compiled(function, _nrt=False)


def inline(function: Function) -> Function:
    """Compile a piece of a kernel into its callers, which spares a call for each row."""
    return _compiled(function, inline="always")


def _compiled(function: Function, **options: object) -> Function:
    compiled = numba.njit(**_OPTIONS, **options)(function)
    compiled._cache = _Cache(function)
    return compiled


@cache
def _digest(package: ModuleType) -> str:
    """A hash of all the source that a package's kernels can use: its own, and ours beneath it."""
    ours = ["perish_env", "perish_baselines", "perish_train"]
    beneath = ours[: ours.index(package.__name__)] if package.__name__ in ours else []
    digest = hashlib.sha256(__version__.encode())
    for name in beneath:
        digest.update(_digest(import_module(name)).encode())
    for folder in getattr(package, "__path__", ()):
        for path in sorted(Path(folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _Cache(NullCache):
    """numba's disk cache, under a file name that changes with any of the package's source.

    numba itself notices a change only in the kernel's own file. A kernel that calls another file's
    would go on running the old code after an upgrade, because pip leaves the cache behind.
    """

    def __init__(self, function: Any) -> None:
        package = sys.modules[function.__module__.partition(".")[0]]
        self._function = FunctionType(
            function.__code__, function.__globals__, closure=function.__closure__
        )
        self._function.__qualname__ = f"{function.__qualname__}-{_digest(package)}"

    @cached_property
    def _on_disk(self) -> Any:
        try:
            return FunctionCache(self._function)
        except RuntimeError:  # a read-only install, and no writable home either
            return NullCache()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            overload = self._on_disk.load_overload(signature, context)
        except Exception:  # a damaged file can fail in any way
            overload = None
            with suppress(OSError):
                self._on_disk.flush()
        if overload is None:  # the commands listen for this, to say why they are slow
            logging.getLogger(__name__).debug("compiling %s", self._function.__qualname__)
        return overload

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # the disk is full or read-only, and the kernel runs all the same
            self._on_disk.save_overload(signature, result)


def cores() -> int:
    """The threads to use: `NUMBA_NUM_THREADS`, which defaults to the cores available."""
    return int(os.environ.get("NUMBA_NUM_THREADS") or numba.config.NUMBA_DEFAULT_NUM_THREADS)


def in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], worthwhile: bool = True
) -> list[Result]:
    """Call `work` on each item. The threads end with the call, so forking afterwards is safe."""
    if not worthwhile or min(len(items), cores()) <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(work, items))


def spread(function: Callable[..., None], rows: int, operations: float, *arguments: object) -> None:
    """Run `function(start, stop, *arguments)` over all rows, in threads if the work repays it."""
    if operations < _WORTH_A_THREAD or cores() == 1:
        function(0, rows, *arguments)
        return
    chunk = -(-rows // (4 * cores()))

    def work(start: int) -> None:
        function(start, min(start + chunk, rows), *arguments)

    in_threads(work, range(0, rows, chunk))
