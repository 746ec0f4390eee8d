"""How every kernel is compiled, and how one is spread over the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")

_WORTH_A_THREAD = 2_000_000  # arithmetic operations


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, cached on disk wherever numba can write, else in memory."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install, and no writable home either
        return numba.njit(**options)(function)


def inline(function: Function) -> Function:
    """Compile a piece of a kernel into its callers, which spares a call per row."""
    return kernel(function, inline="always")


def cores() -> int:
    """The threads to use: `NUMBA_NUM_THREADS`, which defaults to the cores available."""
    return int(os.environ.get("NUMBA_NUM_THREADS", numba.config.NUMBA_DEFAULT_NUM_THREADS))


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


def spread(function: Callable[..., None], rows: int, effort: float, *arguments: Any) -> None:
    """Run `function(start, stop, *arguments)` over all rows, in threads if `effort` repays it."""
    if effort < _WORTH_A_THREAD or cores() == 1:
        function(0, rows, *arguments)
        return
    size = -(-rows // (4 * cores()))
    in_threads(lambda at: function(at, min(at + size, rows), *arguments), range(0, rows, size))
