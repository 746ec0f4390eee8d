"""Telling whether a kept run was made by the learner that is asked for now."""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType
from typing import Any

import numpy as np

from perish_env import __version__


def fingerprint(learner: Any, is_from_a_file: bool, *more: object) -> str:
    """A hash of the learner's file, its code as it is loaded, and the values that it holds.

    A value that prints its address makes the hash differ in the next process, so nothing is reused.
    The lists and objects of a learner that `is_from_a_file` follow from it, and are left out.
    """
    parts = [__version__, *map(repr, more), *_described(learner, is_from_a_file, set())]
    with suppress(OSError, TypeError):  # there is no file, as in a notebook
        parts.append(inspect.getsource(inspect.getmodule(learner)))  # type: ignore[arg-type]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:12]


def _described(value: Any, only_constants: bool, met: set[int]) -> Iterator[str]:
    parts: list[Any] = []
    if isinstance(value, int | float | str | bytes | None):
        yield repr(value)
    elif id(value) in met:
        return
    elif inspect.isclass(value) or inspect.ismodule(value):
        yield f"{getattr(value, '__module__', '')}.{value.__name__}"
    elif isinstance(value, tuple):
        parts = list(value)
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_names, value.co_consts]
    elif isinstance(value, partial):
        parts = [value.func, value.args, *value.keywords.items()]
    elif inspect.ismethod(value):
        parts = [value.__func__, value.__self__]
    elif inspect.isfunction(value):
        met.add(id(value))
        parts = [value.__code__, value.__defaults__, *(value.__kwdefaults__ or {}).items()]
        held = inspect.getclosurevars(value)
        for name, each in sorted({**held.globals, **held.nonlocals}.items()):
            is_a_librarys = inspect.isfunction(each) and each.__module__ != value.__module__
            parts.append(each.__qualname__ if is_a_librarys and name in held.globals else each)
    elif not only_constants:
        met.add(id(value))
        parts = _contents(value)
    for part in parts:
        yield from _described(part, only_constants, met)


def _contents(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return [value.tobytes()]
    if isinstance(value, list):
        return value
    if isinstance(value, Mapping):
        return list(value.items())
    if type(value).__repr__ is object.__repr__ and hasattr(value, "__dict__"):
        return [type(value), vars(value)]
    return [repr(value)]
