"""The kinds of place where a Python object can keep something that changes."""

import copy
import operator
import random
import warnings
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import GeneratorType
from typing import Any, NamedTuple

import numpy as np

from perish_baselines.core.exact_types import is_torch, package_of

ATOMS = (type(None), bool, int, float, complex, str, bytes, np.generic)
_WATCHED_ENTRIES = 4096  # of an array that is too large to copy


class Place(NamedTuple):
    """A place, with its content as it was when the `Place` was made.

    Attributes:
        put_back: None if the place can only be watched.
        growth: if the place has only grown, as a log or a counter does, this gives a function that
            adds the same again. Otherwise it gives None.
        values: those that its variables had.
        lend_iterators: replaces the iterators among those by copies. It takes `deepcopy`'s memo.
    """

    has_changed: Callable[[], bool]
    put_back: Callable[[], object] | None
    growth: Callable[[], Callable[[], object] | None] = lambda: None
    values: Collection[object] = ()
    lend_iterators: Callable[[dict[int, Any]], None] = lambda copies: None


def of_mapping(mapping: dict[Any, Any]) -> Place:
    def write(entries: dict[Any, Any]) -> None:
        mapping.clear()
        for key, value in entries.items():
            mapping[key] = value

    return _of_variables(lambda: dict(mapping), write)


def of_attribute(owner: object, name: str) -> Place:
    """A slot, or the `cell_contents` of a closure's cell."""

    def write(entries: dict[str, object]) -> None:
        if entries:
            object.__setattr__(owner, name, entries[name])
        else:
            object.__delattr__(owner, name)

    return _of_variables(partial(_attribute, owner, name), write)


def _attribute(owner: object, name: str) -> dict[str, object]:
    """The attribute under its name, or nothing while it is unset."""
    try:
        return {name: object.__getattribute__(owner, name)}
    except (AttributeError, ValueError):
        return {}


def of_global(namespace: dict[str, Any], name: str) -> Place:
    return _of_variables(lambda: {name: namespace.get(name)}, namespace.update)


def of_class(kind: type) -> Place:
    def write(entries: dict[str, object]) -> None:
        for name in _class_data(kind).keys() - entries.keys():
            delattr(kind, name)
        for name, value in entries.items():
            setattr(kind, name, value)

    return _of_variables(partial(_class_data, kind), write)


def _class_data(kind: type) -> dict[str, object]:
    """The data that a class itself holds, as against its methods."""
    return {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith("__") and not hasattr(type(member), "__get__")
    }


def _of_variables(read: Callable[[], dict[Any, Any]], write: Callable[[Any], object]) -> Place:
    """Any named values. What they refer to has places of its own."""
    old = read()

    def has_changed() -> bool:
        new = read()
        return _differ(old, new) or _differ(old.values(), new.values())

    def growth() -> Callable[[], object] | None:
        new = read()
        if not all(name in new and _same_or_counted_up(old[name], new[name]) for name in old):
            return None

        def grow_again() -> None:
            now = read()
            write(now | {name: _grown(now.get(name), old.get(name), new[name]) for name in new})

        return grow_again

    def lend_iterators(copies: dict[int, Any]) -> None:
        names = [name for name, value in old.items() if package_of(type(value)) == "itertools"]
        with suppress(TypeError), warnings.catch_warnings():  # not all of them can be copied
            warnings.simplefilter("ignore", DeprecationWarning)
            if names:
                write(old | {name: copy.deepcopy(old[name], copies) for name in names})

    return Place(has_changed, partial(write, old), growth, old.values(), lend_iterators)


def of_collection(collection: list[Any] | deque[Any] | set[Any]) -> Place:
    old = list(collection)
    add_all = collection.update if isinstance(collection, set) else collection.extend

    def refill(entries: list[Any]) -> None:
        collection.clear()
        add_all(entries)

    def growth() -> Callable[[], object] | None:
        new = list(collection)
        if isinstance(collection, set):
            return partial(add_all, new) if collection.issuperset(old) else None
        if len(new) < len(old) or not all(map(_same_or_counted_up, old, new)):
            return None

        def grow_again() -> None:
            now = list(collection)
            refill([*map(_grown, now, old, new), *now[len(old) :], *new[len(old) :]])

        return grow_again

    return Place(partial(_differ, old, collection), partial(refill, old), growth)


def of_array(array: Any) -> Place:
    """The numbers in a numpy array or a torch tensor."""
    if isinstance(array, np.ndarray):
        old = array.copy()
        return Place(lambda: old.tobytes() != array.tobytes(), partial(np.copyto, array, old))
    old = array.detach().clone()
    return Place(lambda: not array.equal(old), partial(array.data.copy_, old))


def of_large_array(array: Any) -> Place:
    flat = array.flat if isinstance(array, np.ndarray) else array.detach().view(-1)
    return _watched(lambda: repr(flat[:: len(flat) // _WATCHED_ENTRIES + 1].tolist()))


def of_iterator(iterator: Iterator[Any]) -> Place:
    """No iterator can be rewound, but most show how far they have come."""

    def position() -> object:
        if isinstance(iterator, GeneratorType):
            variables = iterator.gi_frame.f_locals if iterator.gi_frame else {}
            counters = [repr(value) for value in variables.values() if isinstance(value, ATOMS)]
            return iterator.gi_frame and iterator.gi_frame.f_lasti, counters
        sources: Iterable[object] = ()
        with suppress(TypeError), warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            sources = iterator.__reduce__()[1]  # the iterators that it draws from
        return repr(iterator), [operator.length_hint(each) for each in (iterator, *sources)]

    return _watched(position)


def of_generator(generator: Any) -> Place | None:
    """The state of a random generator from numpy, torch or the standard library; else None."""
    read: Callable[[], Any]
    write: Callable[[Any], object]
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        read, write = partial(getattr, bits, "state"), partial(setattr, bits, "state")
    elif isinstance(generator, np.random.RandomState):
        read, write = partial(generator.get_state, legacy=False), generator.set_state
    elif type(generator) is random.Random:
        read, write = generator.getstate, generator.setstate
    elif is_torch(generator, "Generator"):
        read, write = generator.get_state, generator.set_state
    else:
        return None
    old: Any = read()
    return Place(lambda: not _same_state(old, read()), partial(write, old))


def _watched(read: Callable[[], object]) -> Place:
    old = read()
    return Place(lambda: read() != old, None)


def _differ(old: Any, new: Any) -> bool:
    return len(old) != len(new) or any(map(operator.is_not, old, new))


def _same_or_counted_up(old: object, new: object) -> bool:
    if type(old) is int and type(new) is int:
        return new >= old
    return old is new or (type(old) is type(new) and isinstance(old, ATOMS) and bool(old == new))


def _grown(now: object, old: object, new: object) -> object:
    """The value `now`, after it has grown as `old` did to `new`."""
    return now + new - old if type(now) is int and type(old) is int and type(new) is int else new


def _same_state(old: Any, new: Any) -> bool:
    """Compare the nested dicts and arrays in which a generator gives its state."""
    if isinstance(old, dict):
        return all(_same_state(old[key], new[key]) for key in old)
    return bool((old == new).all() if hasattr(old, "shape") else old == new)
