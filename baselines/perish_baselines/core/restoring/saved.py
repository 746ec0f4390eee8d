"""Saving what can be reached from an env or a policy, within fixed limits, and putting it back."""

import io
import multiprocessing.connection
import socket
import sys
import sysconfig
import threading
import warnings
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import (
    BuiltinMethodType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from perish_baselines.core.exact_types import is_torch, package_of
from perish_baselines.core.policy import Policy
from perish_baselines.core.restoring import places
from perish_baselines.core.restoring.generators import process_generators
from perish_baselines.core.restoring.places import ATOMS, Place
from perish_env import DemandProcess
from perish_env.model import Model, ModelLayout

_MOST_OBJECTS = 50_000
_MOST_OBJECTS_A_ROOT = 100  # on top of those, since a vector env has a root for each layer
_MOST_BYTES = 150_000_000  # of arrays
_LARGE = 2000  # entries of a container, or of containers within one another
_SMALL = 16  # entries of a container that is only a record, such as one transition
_WATCHED = 32  # entries of a large container

_LIBRARIES = {
    *("perish_env", "perish_baselines", "perish_train", "gymnasium", "numpy", "torch", "jax"),
    *("stable_baselines3", "sb3_contrib", *sys.stdlib_module_names),
}
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PLAIN_RECORDS = ("SimpleNamespace", "Namespace", "UserDict", "UserList")
_IMMUTABLE = (Model, ModelLayout, DemandProcess, ModuleType)
_HANDLES = (
    *(io.IOBase, socket.socket, threading.Thread, multiprocessing.connection.Connection),
    *(type(threading.Lock()), type(threading.RLock())),
)


class _Path(NamedTuple):
    """How an object was reached."""

    owner: str  # the type of the nearest object, for a warning
    is_outside: bool = False  # a function or a class holds it, and no object's attribute does
    room: int = _LARGE  # the entries of a container that may still be entered
    is_watched: bool = False  # it lies in a large container, so it cannot all be put back


class Saved:
    """The present state of the `roots`, and of their attributes, entries, closures and globals.

    A large container is copied shallowly and not entered. Modules, a library's classes, and a
    library's objects that hold a file, a thread or a lock belong to the process, and are left out.

    Args:
        roots: where to start.
        others: objects that are not to be entered, as when they are saved already.

    Attributes:
        objects: all that were met, and the `others`.
    """

    def __init__(self, roots: Collection[object], others: Iterable[object] = ()) -> None:
        self._met = {id(thing): thing for thing in (*others, *process_generators())}
        self.objects = self._met.values()
        self._places: list[tuple[Place, _Path]] = []
        self._bytes_left = _MOST_BYTES
        self._inside = deque((root, _Path(type(root).__name__)) for root in roots)
        self._outside: deque[tuple[object, _Path]] = deque()  # wait, in case an attribute has them

        most = len(self._met) + _MOST_OBJECTS + _MOST_OBJECTS_A_ROOT * len(roots)
        while (self._inside or self._outside) and len(self._met) < most:
            thing, path = (self._inside or self._outside).popleft()
            if id(thing) not in self._met:
                self._met[id(thing)] = thing
                with suppress(Exception):  # any object can refuse to be read, in any way
                    self._visit(thing, path)

    def put_back(self, keep_logs: bool = False) -> set[str]:
        """Put everything back, and name the owners of what could not be.

        With `keep_logs`, a list or a counter outside the objects stays as it is if it only grew.
        That is how people watch a function, and they would be surprised to find it empty.
        """
        failed = {path.owner for _, path in [*self._inside, *self._outside][:1]}  # never reached
        for place, path in self._places:
            try:
                if not place.has_changed():
                    continue
                if keep_logs and path.is_outside and place.has_only_grown():
                    continue
                if place.put_back is not None:
                    place.put_back()
                if place.put_back is None or path.is_watched:
                    failed.add(path.owner)
            except Exception:
                failed.add(path.owner)
        return failed

    def _keep(self, place: Place, path: _Path, contents: Iterable[object] = ()) -> None:
        self._places.append((place, path))
        self._follow(contents, path)

    def _follow(self, things: Iterable[object], path: _Path) -> None:
        waiting = self._outside if path.is_outside else self._inside
        waiting.extend((thing, path) for thing in things if not issubclass(type(thing), ATOMS))

    def _follow_entries(self, entries: Collection[object], path: _Path) -> None:
        if len(entries) <= _SMALL < path.room or not entries:
            self._follow(entries, path)
        elif len(entries) <= path.room:
            self._follow(entries, path._replace(room=path.room // len(entries)))
        else:
            sample = list(entries)[:: len(entries) // min(path.room, _WATCHED) + 1]
            self._follow(sample, path._replace(room=1, is_watched=True))

    def _visit(self, thing: Any, path: _Path) -> None:
        outside = path._replace(is_outside=True)
        if isinstance(thing, _IMMUTABLE):
            return
        if isinstance(thing, np.ndarray) or is_torch(thing, "Tensor"):
            self._visit_array(thing, path)
        elif isinstance(thing, dict):
            self._keep(places.of_mapping(thing), path)
            self._follow_entries(thing.values(), path)
        elif isinstance(thing, list | deque | set):
            self._keep(places.of_collection(thing), path)
            self._follow_entries(thing, path)
        elif isinstance(thing, tuple):
            self._follow_entries(thing, path)
        elif (place := places.of_generator(thing)) is not None:
            self._keep(place, path)
        elif isinstance(thing, partial):
            self._follow([thing.func], path)
            self._follow([*thing.args, *thing.keywords.values()], outside)
        elif isinstance(thing, MethodType | BuiltinMethodType):
            self._follow([thing.__self__], path)
        elif isinstance(thing, FunctionType):
            self._visit_function(thing, outside)
        elif not isinstance(thing, type):
            self._visit_instance(thing, path)
        elif _is_users(thing):
            self._keep(places.of_class(thing), outside, places.class_data(thing).values())
            methods = [each for each in vars(thing).values() if type(each) is FunctionType]
            self._follow([*methods, *thing.__bases__], outside)

    def _visit_array(self, array: Any, path: _Path) -> None:
        if isinstance(array, np.ndarray) and (array.dtype.hasobject or not array.flags.writeable):
            return
        if array.nbytes > self._bytes_left:
            self._keep(places.of_large_array(array), path)
        else:
            self._bytes_left -= array.nbytes
            self._keep(places.of_array(array), path)

    def _visit_function(self, function: FunctionType, path: _Path) -> None:
        for cell in function.__closure__ or ():
            self._visit_attribute(cell, "cell_contents", path)
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        self._follow([*defaults, vars(function)], path)
        if not _is_users(function):
            return
        namespace = function.__globals__
        for name in namespace.keys() & set(_names_in(function.__code__)):
            read = partial(lambda name: {name: namespace.get(name)}, name)
            self._keep(places.of_variables(read, namespace.update), path, [namespace[name]])

    def _visit_attribute(self, owner: object, name: str, path: _Path) -> None:
        self._keep(places.of_attribute(owner, name), path, places.attribute(owner, name).values())

    def _visit_instance(self, thing: Any, path: _Path) -> None:
        kind = type(thing)
        package = package_of(kind)
        if package in sys.stdlib_module_names and kind.__name__ not in _PLAIN_RECORDS:
            if hasattr(kind, "__next__") and not isinstance(thing, _HANDLES):
                self._keep(places.of_iterator(thing), path._replace(owner=kind.__name__))
            return
        path = path._replace(owner=path.owner if path.is_watched else kind.__name__)
        path = path._replace(is_outside=False)
        attributes = vars(thing) if kind.__dictoffset__ else {}
        if package == "perish_baselines":  # only a policy changes, in the generator that rounds
            self._follow([attributes["_rng"]] if isinstance(thing, Policy) else [], path)
            return
        if not _is_users(kind):
            if hasattr(kind, "get_vec_normalize_env"):  # SB3 acts without its buffers or envs
                self._follow([attributes.get("policy"), attributes.get("action_space")], path)
                return
            is_env = isinstance(thing, gym.Env | gym.vector.VectorEnv) or hasattr(kind, "step_wait")
            has_handle = any(isinstance(each, _HANDLES) for each in attributes.values())
            if has_handle and not (is_env or callable(thing) or hasattr(kind, "predict")):
                return
        self._keep(places.of_mapping(attributes), path, [*attributes.values(), kind])
        for base in kind.__mro__:
            for member in vars(base).values() if "__slots__" in vars(base) else ():
                if isinstance(member, MemberDescriptorType):
                    self._visit_attribute(thing, member.__name__, path)


@contextmanager
def restored(roots: Collection[object], others: Iterable[object] = ()) -> Iterator[Saved]:
    """Put the `roots` back after the block, and warn of any part that could not be."""
    saved = Saved(roots, others)
    try:
        yield saved
    finally:
        if failed := saved.put_back(keep_logs=True):
            warnings.warn(
                f"scoring could not put back all of the {' and the '.join(sorted(failed))}. The "
                "score does not depend on that; score a copy if the original must stay as it is",
                stacklevel=2,
            )


def _is_users(definition: type | FunctionType) -> bool:
    """Whether a class or a function is the user's own code, and not a library's."""
    filename = getattr(sys.modules.get(definition.__module__), "__file__", None) or ""
    is_installed = filename.startswith(_LIBRARY_FOLDERS) or "site-packages" in filename
    return not is_installed and package_of(definition) not in _LIBRARIES


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
