"""The places that each kind of object has, and the other objects that it holds."""

import io
import multiprocessing.connection
import socket
import sys
import threading
from collections import defaultdict, deque
from collections.abc import Collection, Sequence
from functools import partial
from types import BuiltinMethodType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any, NamedTuple

from perish_baselines.core.exact_types import package_of
from perish_baselines.core.policy import Policy
from perish_baselines.core.restoring import places
from perish_baselines.core.restoring.places import Place
from perish_baselines.core.user_code import is_users_module, own_globals
from perish_baselines.core.wrappers.layers import is_env
from perish_env import DemandProcess
from perish_env.model import Model, ModelLayout

HANDLES = (
    *(io.IOBase, socket.socket, threading.Thread, multiprocessing.connection.Connection),
    *(type(threading.Lock()), type(threading.RLock())),
)
"""What belongs to the process, and can be neither copied nor put back."""

_RECORDS = ("SimpleNamespace", "Namespace", "UserDict", "UserList")  # of the standard library


class Contents(NamedTuple):
    """What one object has."""

    places: Sequence[Place] = ()
    parts: Sequence[object] = ()  # its attributes or variables
    entries: Collection[object] = ()  # if it is a container; there may be millions
    is_code: bool | None = None  # true of a function or a class; None of a mere container


def contents_of(thing: Any, whole: bool) -> Contents:
    """The contents of anything but an array. `whole` is as for `Saved`."""
    if isinstance(thing, dict):
        factory = [thing.default_factory] if isinstance(thing, defaultdict) else []
        return Contents([places.of_mapping(thing)], factory, entries=thing.values())
    if isinstance(thing, list | deque | set):
        return Contents([places.of_collection(thing)], entries=thing)
    if isinstance(thing, tuple):
        return Contents(entries=thing)
    if isinstance(thing, Model | ModelLayout | DemandProcess):  # they never change
        return Contents()
    if (generator := places.of_generator(thing)) is not None:
        return Contents([generator])
    if isinstance(thing, partial):
        return Contents(parts=[thing.func, *thing.args, *thing.keywords.values()], is_code=True)
    if isinstance(thing, MethodType | BuiltinMethodType):
        return Contents(parts=[thing.__self__])
    if isinstance(thing, FunctionType):
        return _of_function(thing)
    if isinstance(thing, type):
        return _of_class(thing) if is_users_module(thing.__module__) else Contents()
    if isinstance(thing, ModuleType):
        if not (whole and is_users_module(thing.__name__, vars(thing).get("__file__"))):
            return Contents()
        return _of_variables([places.of_global(vars(thing), name) for name in _data_of(thing)])
    return _of_instance(thing, whole)


def _of_variables(variables: list[Place], *others: object, is_code: bool = True) -> Contents:
    values = [value for place in variables for value in place.values]
    return Contents(variables, [*values, *others], is_code=is_code)


def _data_of(module: ModuleType) -> list[str]:
    return [name for name in vars(module) if not name.startswith("__")]


def _of_function(function: FunctionType) -> Contents:
    """Its closure, its defaults, its attributes, and the globals that it mentions."""
    variables = [places.of_attribute(cell, "cell_contents") for cell in function.__closure__ or ()]
    variables += [places.of_global(function.__globals__, name) for name in own_globals(function)]
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return _of_variables(variables, *defaults, vars(function))


def _of_class(kind: type) -> Contents:
    methods = [member for member in vars(kind).values() if type(member) is FunctionType]
    return _of_variables([places.of_class(kind)], *methods, *kind.__bases__)


def _of_instance(thing: Any, whole: bool) -> Contents:
    """Its attributes, its slots and its class."""
    kind = type(thing)
    if package_of(kind) in sys.stdlib_module_names and kind.__name__ not in _RECORDS:
        is_iterator = hasattr(kind, "__next__") and not isinstance(thing, HANDLES)
        return Contents([places.of_iterator(thing)], is_code=False) if is_iterator else Contents()
    if package_of(kind) == "perish_baselines":  # only a policy changes, in how it rounds
        return Contents(parts=[vars(thing)["_rng"]] if isinstance(thing, Policy) else [])
    if not is_users_module(kind.__module__):
        if hasattr(kind, "get_vec_normalize_env") and not whole:  # SB3 acts without its buffers
            return Contents(parts=[thing.policy, thing.action_space], is_code=False)
        if _serves_the_process(thing):
            return Contents()

    variables = [places.of_mapping(vars(thing))] if kind.__dictoffset__ else []
    for base in kind.__mro__:
        members = vars(base).values() if "__slots__" in vars(base) else ()
        slots = [member for member in members if isinstance(member, MemberDescriptorType)]
        variables += [places.of_attribute(thing, slot.__name__) for slot in slots]
    return _of_variables(variables, kind, is_code=False)


def _serves_the_process(thing: Any) -> bool:
    """Whether a library's object is one such as a logger: it holds a handle, and is no policy."""
    has_handle = any(isinstance(each, HANDLES) for each in getattr(thing, "__dict__", {}).values())
    return has_handle and not (is_env(thing) or callable(thing) or hasattr(type(thing), "predict"))
