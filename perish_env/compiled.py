"""How every kernel is compiled and cached, and how one is spread over the cores."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

if not os.environ.get("NUMBA_NUM_THREADS", "unset").strip():  # as a job script may leave it
    del os.environ["NUMBA_NUM_THREADS"]

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.dispatcher import Dispatcher

__all__ = ["cores", "in_threads", "inline", "kernel", "lean_kernel", "spread"]

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")

_WORTH_A_THREAD = 2_000_000  # arithmetic operations
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,  # no kernel is passed as a pointer, and it takes time to make
}


def kernel(function: Function) -> Function:
    """Compile a function on first use. It is cached on disk wherever numba can write."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = _FingerprintedCache(compiled)
    return compiled


def lean_kernel(function: Function) -> Function:
    """As `kernel`, for a function that makes no array and returns none.

    It needs no counting of references, so it compiles in much less time.
    """
    compiled = numba.njit(_nrt=False, **_OPTIONS)(function)
    compiled._cache = _FingerprintedCache(compiled)
    return compiled


def inline(function: Function) -> Function:
    """Compile a piece of a kernel into its callers, which spares a call for each row."""
    compiled = numba.njit(inline="always", **_OPTIONS)(function)
    compiled._cache = _FingerprintedCache(compiled)
    return compiled


class _FingerprintedCache(NullCache):
    """numba's disk cache, under a file name that changes with anything that the kernel uses.

    numba itself notices a change only in the kernel's own file. A kernel that calls another file's
    would go on running the old code after an upgrade, because pip leaves the cache behind.
    """

    def __init__(self, compiled: Dispatcher) -> None:
        self._compiled = compiled

    @cached_property
    def _on_disk(self) -> Any:
        # This waits for the first call, when all the names that the kernel uses are defined.
        description = "\n".join(_ingredients(self._compiled, visited=set()))
        digest = hashlib.sha256(description.encode()).hexdigest()
        original = self._compiled.py_func
        renamed = FunctionType(
            original.__code__, original.__globals__, closure=original.__closure__
        )
        renamed.__qualname__ = f"{original.__qualname__}-{digest[:16]}"
        try:
            return FunctionCache(renamed)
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
            logging.getLogger(__name__).debug("compiling %s", self._compiled.py_func.__qualname__)
        return overload

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # the disk is full or read-only, and the kernel runs all the same
            self._on_disk.save_overload(signature, result)


def _ingredients(value: Any, visited: set[int]) -> Iterator[str]:
    """Describe, as loaded in this process, all that numba would compile in from `value`.

    `visited` holds the ids of the kernels that are described already, so that recursion ends.
    """
    if isinstance(value, Dispatcher):
        yield from _kernel_ingredients(value, visited)
    elif isinstance(value, type):  # a dtype, or a named tuple, whose order is compiled in
        yield repr((value.__module__, value.__qualname__, getattr(value, "_fields", None)))
    elif isinstance(value, np.ndarray | np.generic):
        yield repr((value.dtype, value.tolist()))
    elif isinstance(value, tuple):
        yield repr((len(value), getattr(value, "_fields", None)))
        for entry in value:
            yield from _ingredients(entry, visited)
    elif isinstance(value, int | float | complex | str | bytes | np.dtype | None):
        yield repr(value)
    else:  # a library's module or function
        yield str(getattr(value, "__name__", ""))


def _kernel_ingredients(compiled: Dispatcher, visited: set[int]) -> Iterator[str]:
    function = compiled.py_func
    yield f"{function.__module__}.{function.__qualname__}"
    if id(compiled) in visited:
        return
    visited.add(id(compiled))
    yield repr(sorted(compiled.targetoptions.items()))
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    named_tuples = [each for each in function.__annotations__.values() if hasattr(each, "_fields")]
    for value in (function.__defaults__, *enclosed, *named_tuples):
        yield from _ingredients(value, visited)
    yield from _code_ingredients(function.__code__, function.__globals__, visited)


def _code_ingredients(
    code: CodeType, namespace: dict[str, Any], visited: set[int]
) -> Iterator[str]:
    yield code.co_code.hex()
    yield repr((code.co_names, code.co_varnames))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_ingredients(constant, namespace, visited)
        else:
            yield repr(constant)

    # A name may be a global, or an attribute of one of our modules that another name leads to.
    namespaces = [namespace]
    for each in namespaces:
        for name in code.co_names:
            value = each.get(name)
            yield from _ingredients(value, visited)
            is_ours = isinstance(value, ModuleType) and value.__name__.startswith("perish_")
            if is_ours and not any(vars(value) is known for known in namespaces):
                namespaces.append(vars(value))


def cores() -> int:
    """The threads to use: `NUMBA_NUM_THREADS`, which defaults to the cores available."""
    return int(os.environ.get("NUMBA_NUM_THREADS") or numba.config.NUMBA_DEFAULT_NUM_THREADS)


def in_threads(
    work: Callable[[Item], None], items: Sequence[Item], worthwhile: bool = True
) -> None:
    """Call `work` on each item. The threads end with the call, so forking afterwards is safe."""
    if not worthwhile or min(len(items), cores()) <= 1:
        for item in items:
            work(item)
        return
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(work, items))


def spread(function: Callable[..., None], rows: int, operations: float, *arguments: object) -> None:
    """Run `function(start, stop, *arguments)` over all rows, in threads if the work repays it."""
    if operations < _WORTH_A_THREAD or cores() == 1:
        function(0, rows, *arguments)
        return
    chunk = -(-rows // (4 * cores()))

    def work(start: int) -> None:
        function(start, min(start + chunk, rows), *arguments)

    in_threads(work, range(0, rows, chunk))
