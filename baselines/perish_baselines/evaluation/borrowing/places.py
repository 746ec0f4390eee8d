"""The kinds of place where a Python object can keep something that changes."""

import random
import sys
from collections import deque
from collections.abc import Callable
from functools import partial
from types import CellType
from typing import Any, NamedTuple

import numpy as np

ATOMS = (type(None), bool, int, float, complex, str, bytes, np.generic)


class Place(NamedTuple):
    """Something that can be read now, and written back later.

    A reading is a shallow copy: a dict, a list, a set or an array. A variable reads as a dict of
    one entry, or of none while it is unset.
    """

    read: Callable[[], Any]
    write: Callable[[Any], object]
    reseed: Callable[[int], object] | None = None  # set for a generator of random numbers


def mapping_place(mapping: dict[Any, Any]) -> Place:
    def write(items: dict[Any, Any]) -> None:
        mapping.clear()
        for key, value in items.items():
            mapping[key] = value

    return Place(lambda: dict(mapping), write)


def collection_place(collection: list[Any] | deque[Any] | set[Any]) -> Place:
    def write(items: Any) -> None:
        collection.clear()
        if isinstance(collection, set):
            collection.update(items)
        else:
            collection.extend(items)

    return Place(partial(set if isinstance(collection, set) else list, collection), write)


def attribute_place(owner: object, name: str) -> Place:
    """A slot, or the contents of a closure's cell."""

    def read() -> dict[str, object]:
        try:
            return {name: object.__getattribute__(owner, name)}
        except (AttributeError, ValueError):
            return {}

    def write(reading: dict[str, object]) -> None:
        if reading:
            object.__setattr__(owner, name, reading[name])
        else:
            object.__delattr__(owner, name)

    return Place(read, write)


def cell_place(cell: CellType) -> Place:
    return attribute_place(cell, "cell_contents")


def global_place(namespace: dict[str, Any], name: str) -> Place:
    return Place(lambda: {name: namespace.get(name)}, namespace.update)


def class_place(kind: type) -> Place:
    """The data that a class itself holds, as against its methods."""

    def read() -> dict[str, object]:
        members = vars(kind).items()
        return {name: each for name, each in members if _is_data(name, each)}

    def write(reading: dict[str, object]) -> None:
        now = read()
        for name in now.keys() - reading.keys():
            delattr(kind, name)
        for name, value in reading.items():
            if name not in now or now[name] is not value:
                setattr(kind, name, value)

    return Place(read, write)


def _is_data(name: str, member: object) -> bool:
    return not name.startswith("__") and not hasattr(type(member), "__get__")


def array_place(array: Any) -> Place:
    """The numbers in a numpy array or a torch tensor."""
    if isinstance(array, np.ndarray):
        return Place(array.copy, partial(np.copyto, array))

    def read() -> Any:
        as_bytes = array.detach().cpu().clone().reshape(-1).view(sys.modules["torch"].uint8)
        return as_bytes.numpy()

    def write(as_bytes: Any) -> None:
        torch = sys.modules["torch"]
        with torch.inference_mode():
            array.data.copy_(torch.from_numpy(as_bytes).view(array.dtype).reshape(array.shape))

    return Place(read, write)


def generator_place(generator: Any) -> Place | None:
    """The state of a generator from numpy, torch or the standard library; otherwise None."""
    torch = sys.modules.get("torch")
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        write = partial(setattr, bits, "state")
        return Place(lambda: bits.state, write, lambda seed: write(type(bits)(seed).state))
    if generator is np.random or isinstance(generator, np.random.RandomState):
        read = partial(generator.get_state, legacy=False)
        return Place(read, generator.set_state, generator.seed)
    if generator is random or type(generator) is random.Random:
        return Place(generator.getstate, generator.setstate, generator.seed)
    if torch is not None and isinstance(generator, torch.Generator):
        return Place(
            lambda: generator.get_state().numpy(),
            lambda state: generator.set_state(torch.from_numpy(state)),
            generator.manual_seed,
        )
    return None


def global_generators() -> list[Any]:
    torch = sys.modules.get("torch")
    return [np.random, random] + ([] if torch is None else [torch.default_generator])


def same_reading(place: Place, old: Any, new: Any) -> bool:
    """Whether nothing was changed in the place itself. What it refers to has its own places."""
    if place.reseed is not None:
        return _same_data(old, new)
    if isinstance(old, np.ndarray):
        return bool(old.tobytes() == new.tobytes())
    if isinstance(old, dict):
        return old.keys() == new.keys() and all(_same_object(old[key], new[key]) for key in old)
    if isinstance(old, list):
        return len(old) == len(new) and all(map(_same_object, old, new))
    return bool(old == new)


def only_grew(old: Any, new: Any) -> bool:
    """Whether entries were only added, and whole numbers only rose, as in a log or a counter."""
    if isinstance(old, list):
        return len(new) >= len(old) and all(map(_same_or_counted_up, old, new))
    if isinstance(old, dict):
        return all(key in new and _same_or_counted_up(old[key], new[key]) for key in old)
    return isinstance(old, set) and old <= new


def _same_or_counted_up(old: object, new: object) -> bool:
    return _same_object(old, new) or (type(old) is int and type(new) is int and new > old)


def _same_object(old: object, new: object) -> bool:
    return old is new or (type(old) is type(new) and isinstance(old, ATOMS) and bool(old == new))


def _same_data(old: Any, new: Any) -> bool:
    """Compare the nested dicts and arrays in which a generator gives its state."""
    if isinstance(old, dict):
        return all(_same_data(old[key], new[key]) for key in old)
    return bool(np.array_equal(old, new) if isinstance(old, np.ndarray) else old == new)
