"""Finding every place that can be reached from an env or a policy."""

import io
import multiprocessing.connection
import socket
import sys
import sysconfig
import threading
from collections import deque
from collections.abc import Iterable, Iterator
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

from perish_baselines.core import Policy
from perish_baselines.evaluation.borrowing import places
from perish_baselines.evaluation.borrowing.places import ATOMS, Place
from perish_env import DemandProcess
from perish_env.model import Model, ModelLayout

_MAX_OBJECTS = 200_000
_LARGEST_ARRAY = 8_000_000  # entries; anything larger is taken to be weights or a replay buffer
_OUR_PACKAGES = ("perish_env", "perish_baselines", "perish_train")
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PLAIN_RECORDS = ("SimpleNamespace", "Namespace", "UserDict", "UserList")
_IMMUTABLE = (Model, ModelLayout, DemandProcess, ModuleType)
_HANDLES = (
    io.IOBase,
    socket.socket,
    threading.Thread,
    multiprocessing.connection.Connection,
    type(threading.Lock()),
    type(threading.RLock()),
)


class Found(NamedTuple):
    place: Place
    external: bool  # a function's closure or globals hold it, and no object's attribute does
    telling: bool = True  # a change in it says something about the policy's nature


def package_of(thing: type | FunctionType) -> str:
    """The top-level package that defines a class or a function."""
    return str(getattr(thing, "__module__", "")).partition(".")[0]


class Reach:
    """Walks from some objects through their attributes, entries, closures and globals.

    It does not enter modules, a library's classes, or what belongs to the process at large:
    loggers, progress bars, and other holders of a file, a thread or a lock.

    Args:
        roots: where to start.
        enter_envs: whether to go inside an env that is met.

    Attributes:
        found: the places, in an order that depends only on the objects.
        envs, spaces: the envs and the Gymnasium spaces that were met.
        has_iterator: whether a generator or an iterator was met. Its place cannot be put back.
    """

    def __init__(self, roots: Iterable[object], enter_envs: bool = True) -> None:
        self.found: list[Found] = []
        self.envs: list[Any] = []
        self.spaces: list[gym.Space[Any]] = []
        self.has_iterator = False
        self._enter_envs = enter_envs
        self._roots = list(roots)
        self._owned = list(self._roots)  # still to visit
        self._external: list[object] = []  # likewise; they wait, in case an attribute holds them
        self._visited: dict[int, object] = {}
        while (self._owned or self._external) and len(self._visited) < _MAX_OBJECTS:
            external = not self._owned
            thing = self._external.pop() if external else self._owned.pop()
            if id(thing) not in self._visited:
                self._visited[id(thing)] = thing
                self._visit(thing, external)

    def _follow(self, things: Iterable[object], external: bool = False) -> None:
        waiting = self._external if external else self._owned
        waiting.extend(thing for thing in things if not issubclass(type(thing), ATOMS))

    def _visit(self, thing: Any, external: bool) -> None:
        if isinstance(thing, _IMMUTABLE):
            return
        if (place := places.generator_place(thing)) is not None:
            self.found.append(Found(place, external=False))
        elif isinstance(thing, np.ndarray) or _is_tensor(thing):
            self._visit_array(thing)
        elif isinstance(thing, dict):
            self.found.append(Found(places.mapping_place(thing), external))
            self._follow(thing.values(), external)
        elif isinstance(thing, list | deque | set):
            self.found.append(Found(places.collection_place(thing), external))
            self._follow(thing, external)
        elif isinstance(thing, tuple):
            self._follow(thing, external)
        elif isinstance(thing, partial):
            self._follow([thing.func])
            self._follow([*thing.args, *thing.keywords.values()], external=True)
        elif isinstance(thing, MethodType | BuiltinMethodType):
            self._follow([thing.__self__], external)
        elif isinstance(thing, type):
            self._visit_class(thing)
        elif isinstance(thing, FunctionType):
            self._visit_function(thing)
        else:
            self._visit_instance(thing)

    def _visit_array(self, array: Any) -> None:
        if isinstance(array, np.ndarray):
            can_change = array.flags.writeable and not array.dtype.hasobject
        else:
            can_change = not array.is_sparse
        if can_change and np.prod(array.shape) <= _LARGEST_ARRAY:
            self.found.append(Found(places.array_place(array), external=False))

    def _visit_function(self, function: FunctionType) -> None:
        variables = [places.cell_place(cell) for cell in function.__closure__ or ()]
        if _is_users(function.__code__.co_filename, package_of(function)):
            namespace = function.__globals__
            names = [name for name in _names_in(function.__code__) if name in namespace]
            variables += [places.global_place(namespace, name) for name in dict.fromkeys(names)]
        self.found += [Found(variable, external=True) for variable in variables]
        for variable in variables:
            self._follow(variable.read().values(), external=True)
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        self._follow([*defaults, vars(function)], external=True)

    def _visit_class(self, kind: type) -> None:
        """A user's class may hold data, and its methods may keep some in a closure or a global."""
        if not _is_users_class(kind):
            return
        place = places.class_place(kind)
        self.found.append(Found(place, external=True))
        self._follow(place.read().values(), external=True)
        methods = [each for each in vars(kind).values() if type(each) is FunctionType]
        self._follow([*methods, *kind.__bases__])

    def _visit_instance(self, thing: Any) -> None:
        kind = type(thing)
        package = package_of(kind)
        is_env = isinstance(thing, gym.Env | gym.vector.VectorEnv) or hasattr(kind, "step_wait")
        if is_env:
            self.envs.append(thing)
        if is_env and not self._enter_envs:
            return
        is_iterator = hasattr(kind, "__next__") and not isinstance(thing, _HANDLES)
        if is_iterator and package in sys.stdlib_module_names:
            self.has_iterator = True
        if package in sys.stdlib_module_names and kind.__name__ not in _PLAIN_RECORDS:
            return
        attributes = vars(thing) if kind.__dictoffset__ else {}
        if package == "perish_baselines" and not is_env:
            self._visit_ours(thing, attributes)
            return
        if "_vec_normalize_env" in attributes and not _is_users_class(kind):
            # An SB3 model. To act, it needs none of its buffers, loggers or training envs.
            self._follow([attributes.get("policy"), attributes.get("action_space")])
            return
        is_needed = is_env or callable(thing) or any(thing is root for root in self._roots)
        if not is_needed and any(isinstance(each, _HANDLES) for each in attributes.values()):
            return
        if isinstance(thing, gym.Space):
            self.spaces.append(thing)

        # SB3 keeps its latest distribution of actions, and never reads it again.
        if kind.__module__.endswith(".distributions") and not _is_users_class(kind):
            self.found.append(Found(places.mapping_place(attributes), False, telling=False))
            return
        slots = [places.attribute_place(thing, name) for name in _slots_of(kind)]
        self.found += [Found(slot, external=False) for slot in slots]
        for slot in slots:
            self._follow(slot.read().values())
        self._follow([attributes, kind])

    def _visit_ours(self, thing: object, attributes: dict[str, Any]) -> None:
        """Our policies and solutions change only their caches, and the generator that rounds."""
        if isinstance(thing, Policy):
            for value in attributes.values():
                if (place := places.generator_place(value)) is not None:
                    self.found.append(Found(place, external=False, telling=False))


def _is_tensor(thing: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(thing, torch.Tensor)


def _is_users(filename: str, package: str) -> bool:
    is_library = filename.startswith((*_LIBRARY_FOLDERS, "<frozen"))
    return not is_library and package not in _OUR_PACKAGES


def _is_users_class(kind: type) -> bool:
    package = package_of(kind)
    filename = getattr(sys.modules.get(kind.__module__), "__file__", None) or ""
    return package not in sys.stdlib_module_names and _is_users(filename, package)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _slots_of(kind: type) -> list[str]:
    bases = [base for base in kind.__mro__ if "__slots__" in vars(base)]
    members = [member for base in bases for member in vars(base).values()]
    return [member.__name__ for member in members if isinstance(member, MemberDescriptorType)]
