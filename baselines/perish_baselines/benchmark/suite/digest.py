"""A digest of an object and of all that it holds: a hash of its pickle.

Equal digests mean equal objects. A plain pickle would differ from one process to the next, and
would hold only the name of a function or a class. So those, and a few other kinds, are written here
by their content.
"""

import gc
import hashlib
import os
import random
import sys
from contextlib import suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from perish_baselines.core import is_torch, kind_of
from perish_baselines.core.restoring.contents import HANDLES
from perish_baselines.core.restoring.generators import process_generators
from perish_baselines.core.user_code import is_users_module, own_globals

CachedFunction: Any = type(cache(len))
_BY_CONTENT = (FunctionType, CachedFunction, CodeType, type, ModuleType, set, frozenset, *HANDLES)
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
_COMPILED = {("numba", "CPUDispatcher"), ("jaxlib", "PjitFunction")}
_COMMAND_LINE = {"argv", "parse_args", "parse_known_args"}  # the names by which code reads it
_MADE_BY_PYTHON = ("__dict__", "__weakref__", "__slotnames__", "__annotations__", "_abc_impl")


class Digest(cloudpickle.Pickler):
    """Hashes each object that is given to `dump`, which raises an error if one has no pickle.

    Args:
        is_from_source: whether the objects were just made by source that is hashed too. One that
            has no pickle then counts by its type, and so does a random generator.

    Attributes:
        code: of each function of the user's that was met.
        modules: the names of the user's modules that those and their classes are from.
    """

    def __init__(self, is_from_source: bool) -> None:
        self._hash = hashlib.sha256()
        super().__init__(SimpleNamespace(write=self._hash.update))
        self._is_from_source = is_from_source
        self._met: dict[int, tuple[int, object]] = {}
        self._texts: set[str] = set()
        self.code: list[CodeType] = []
        self.modules: set[str] = set()

    def hexdigest(self) -> str:
        """Of all that was dumped, and of the settings of the process that it may read.

        Those are the environment variables that it names, in full or by a prefix such as "RL_", and
        the command line, unless that is our own.
        """
        texts = {text for text in self._texts if len(text) > 2}
        prefixes = tuple(text for text in texts if text.endswith("_"))
        names = [name for name in sorted(os.environ) if name in texts or name.startswith(prefixes)]
        self.dump([(name, os.environ[name]) for name in names])
        if texts & _COMMAND_LINE and Path(sys.argv[0]).stem != "perish":
            self.dump(sys.argv[1:])
        return self._hash.hexdigest()

    def persistent_id(self, thing: Any) -> object:
        """What is written in place of a thing, or None if its own pickle will do."""
        if type(thing) is str:  # a pickle would also show which equal strings are one object
            self._texts.add(thing)
            return thing.encode(errors="surrogatepass")
        is_generator = isinstance(thing, _GENERATORS)
        if is_generator and (self._is_from_source or thing in process_generators()):
            return (type(thing),)  # it may start anywhere, and is still the same learner's
        if _is_compiled(thing):
            return type(thing), thing.__wrapped__
        if not (issubclass(type(thing), _BY_CONTENT) or is_torch(thing, "Tensor")):
            return None
        if id(thing) in self._met:
            return self._met[id(thing)][0]
        self._met[id(thing)] = len(self._met), thing
        return self._content_of(thing)

    def reducer_override(self, thing: Any) -> Any:
        if not self._is_from_source or type(thing) in self.dispatch_table:
            return NotImplemented
        try:
            return thing.__reduce_ex__(self.proto)
        except Exception:
            return type(thing), ()

    def _content_of(self, thing: Any) -> object:
        if isinstance(thing, FunctionType):
            return self._content_of_function(thing)
        if isinstance(thing, CachedFunction):  # its function, and the results that it has kept
            is_own = is_users_module(thing.__module__)
            return gc.get_referents(thing) if is_own else (thing.__module__, thing.__qualname__)
        if isinstance(thing, CodeType):
            return thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames
        if isinstance(thing, type):
            if not is_users_module(thing.__module__):
                return thing.__module__, thing.__qualname__
            self.modules.add(thing.__module__)
            members = {key: each for key, each in vars(thing).items() if key not in _MADE_BY_PYTHON}
            return thing.__qualname__, thing.__bases__, members
        if isinstance(thing, ModuleType):
            if not is_users_module(thing.__name__, vars(thing).get("__file__")):
                return (thing.__name__,)
            self.modules.add(thing.__name__)
            return {key: each for key, each in vars(thing).items() if not key.startswith("__")}
        if isinstance(thing, set | frozenset):
            return type(thing), sorted(thing, key=repr)
        if isinstance(thing, HANDLES):
            return (type(thing),)
        numbers = thing.detach().cpu()
        as_array = (numbers.float() if "bfloat" in str(thing.dtype) else numbers).numpy()
        return str(thing.dtype), thing.requires_grad, as_array

    def _content_of_function(self, function: FunctionType) -> object:
        module, name = str(function.__module__), function.__qualname__
        if is_users_module(module):
            self.modules.add(module)
            self.code.append(function.__code__)
        else:
            with suppress(KeyError, AttributeError):
                if attrgetter(name)(sys.modules[module]) is function:
                    return module, name
        mentioned = {each: function.__globals__[each] for each in own_globals(function)}
        defaults = function.__defaults__, function.__kwdefaults__
        return name, function.__code__, defaults, function.__closure__, vars(function), mentioned


def _is_compiled(thing: Any) -> bool:
    """Whether it holds only a function, as `__wrapped__`, and what follows from that function."""
    if isinstance(thing, FunctionType) and hasattr(thing, "__wrapped__"):
        return str(thing.__globals__.get("__name__")).startswith("torch._dynamo")
    return kind_of(thing) in _COMPILED
