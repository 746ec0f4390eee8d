"""A learner as it was at the start of `run_suite`. Every run trains that one, wherever it runs.

A learner that is named by a path is its source files, and each run imports it anew from their text.
One that is given as an object is put back before each run in this process, or is sent as a pickle.

A stored run is reused only under the same `key`: a digest of the source, and one of all that the
learner holds. What it reads from a file while it trains is in neither.
"""

import functools
import io
import pickle
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any, NamedTuple
from uuid import uuid4

import cloudpickle

from perish_baselines.benchmark.importing import found_in, is_import_path, module_of
from perish_baselines.benchmark.suite.digest import CachedFunction, Digest
from perish_baselines.benchmark.suite.referee import Learner
from perish_baselines.benchmark.suite.sources import Sources, file_hash, imports_in
from perish_baselines.core import ProcessGenerators, Saved
from perish_baselines.core.user_code import is_users_module
from perish_env import PerishError, __version__


class Key(NamedTuple):
    """What tells one learner from another. Each part is a few letters of a hash."""

    source: str  # its files, the libraries that they import, and our version
    values: str  # all that it holds


class Capture:
    """A learner, as it is now.

    Attributes:
        sources: its files, and those of the user's that they import.
        doubt: after `key`, why no stored run can surely be this learner's. Else None.
    """

    def __init__(self, learn: Learner | str) -> None:
        self.sources = Sources()
        self.doubt: str | None = None
        self._learner: Any = learn
        self._saved: Saved | None = None
        self._import_path: str | None = None
        if isinstance(learn, str) and is_import_path(learn):
            source, _, name = learn.rpartition(":")
            module, path = module_of(source)
            self._import_path = f"{module}:{name}"
            if path is not None:
                self.sources.add_file(module, path)
            self.sources.add_module(module)
        else:
            _checked(learn)

    @contextmanager
    def loaded(self) -> Iterator[Learner]:
        """The learner for one run."""
        with self.sources.imported(afresh=self._import_path is not None):
            if self._import_path is not None:
                yield _checked(found_in(*self._import_path.split(":")))
            elif isinstance(self._learner, bytes):
                yield pickle.loads(self._learner)
            else:
                if self._saved is not None:
                    _rewind(self._saved)
                yield self._learner

    @contextmanager
    def taking_turns(self) -> Iterator[None]:
        """Inside the block, no run in this process meets what an earlier one left in the learner.

        Afterwards its lists and counters hold what all the runs added, since people watch a run so.
        """
        if self._import_path is None:
            self._saved = Saved([self._learner], whole=True)
        try:
            yield
        finally:
            if self._saved is not None:
                self._saved.return_logs()

    def key(self) -> Key:
        """The key of the learner's stored runs.

        It also adds to `sources` the files of a learner that was given as an object.
        """
        digest = Digest(is_from_source=self._import_path is not None)
        with self._same_draws(), self.loaded() as learner:
            try:
                digest.dump(learner)
                for name in imports_in(digest.code):  # it may have been changed since its import
                    digest.dump(sys.modules.get(name) if is_users_module(name) else None)
                values = digest.hexdigest()
            except Exception as error:  # an object can refuse to be pickled in any way
                self.doubt = f"it holds something that cannot be compared ({error})"
                values = uuid4().hex
            for name in sorted(digest.modules):
                self.sources.add_loaded(name)
            for name in imports_in(digest.code):
                self.sources.add_module(name)
        texts, libraries = self.sources.texts.values(), self.sources.libraries.items()
        source = __version__, sorted(texts), sorted(libraries)
        self.sources.found_late.clear()  # the key covers them
        return Key(file_hash(repr(source).encode()), values[:12])

    @contextmanager
    def _same_draws(self) -> Iterator[None]:
        """A file that draws a network's first weights as it is imported is still one learner."""
        if "torch" in self.sources.libraries:
            import_module("torch")  # so that its generator is there to be seeded
        generators = ProcessGenerators(seed=0)
        if self._import_path is not None:
            generators.take_over()
        try:
            yield
        finally:
            generators.put_back()

    def pack(self) -> None:
        """Make it ready for other processes, which need none of the user's files."""
        if self._import_path is not None:
            return
        try:
            self._learner = _pickled(self._learner, self.sources.paths)
        except (TypeError, pickle.PicklingError) as error:
            own_module = getattr(self._learner, "func", self._learner).__module__
            try:
                self._learner = _pickled(self._learner, [own_module])
            except (TypeError, pickle.PicklingError):
                cause = f"the learner cannot be sent to another process: {error}"
                raise PerishError(cause, "give it as file.py:name, or use one worker") from None
            warnings.warn(
                f"a module that the learner uses cannot be sent as it is now ({error}), so workers "
                "import its source, without any change that was made since its import",
                stacklevel=3,
            )


def _rewind(learner: Saved) -> None:
    """Make a learner as it was when it was saved, for its next run."""
    learner.set_logs_aside()
    if failed := ", ".join(sorted(learner.put_back())):
        message = f"this run meets the learner's {failed} as the last one left it"
        warnings.warn(f"{message}; make that inside the learner", stacklevel=1)
    learner.lend_iterators()


def _checked(learner: Any) -> Learner:
    if not callable(learner):
        cause = f"{learner!r:.80} is not a learner"
        raise PerishError(cause, "give a function of a run, or its path as file.py:name")
    return learner


def _pickled(learner: Learner, modules: Iterable[str]) -> bytes:
    """With the code and the values of these modules, and only the names of others."""
    file = io.BytesIO()
    with ExitStack() as by_value:
        for name in (sys.modules.keys() & modules) - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            by_value.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        _Pickler(file).dump(learner)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    """It also sends a function under `functools.cache` as code, and not by its name."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CachedFunction) and is_users_module(thing.__module__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
