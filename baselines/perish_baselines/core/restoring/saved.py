"""Saving all that some objects hold, and putting it back."""

import math
import warnings
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from perish_baselines.core.exact_types import is_torch
from perish_baselines.core.restoring import places
from perish_baselines.core.restoring.contents import contents_of
from perish_baselines.core.restoring.generators import process_generators
from perish_baselines.core.restoring.places import ATOMS, Place

# These limits keep scoring quick beside a replay buffer.
_MOST_OBJECTS = 50_000
_MOST_OBJECTS_A_ROOT = 100  # on top of those, since a vector env has a root for each layer
_MOST_BYTES = 150_000_000  # of arrays
_MOST_ENTRIES = 2000  # of a container, or of containers within one another
_RECORD = 16  # a container with no more entries is only a record, such as one transition
_SAMPLED = 32  # entries of a container that has too many


class NotPutBack(UserWarning):
    """Something was seen to change, and could not be put back."""


class _Route(NamedTuple):
    """How an object was reached."""

    owner: str  # the type of the nearest object, for a warning
    room: float  # the entries that a container here may have, and still be entered
    is_in_code: bool = False  # a function or a class holds it, and no object's attribute does
    is_sampled: bool = False  # it stands for the other entries of a container with too many


class Saved:
    """The present state of the `roots`, and of all that they hold.

    Args:
        roots: where to start.
        others: objects that are not to be entered, as when they are saved already.
        whole: lift the limits on size, and enter the user's own modules too. Only a long list of
            tuples, such as a replay buffer, is still not entered.

    Attributes:
        objects: all that were met, and the `others`.
    """

    def __init__(
        self, roots: Collection[object], others: Iterable[object] = (), whole: bool = False
    ) -> None:
        met = {id(thing): thing for thing in (*others, *process_generators())}
        self.objects = met.values()
        self._whole = whole
        self._places: list[tuple[Place, _Route]] = []
        self._growth: list[Callable[[], object]] = []
        self._bytes_left = math.inf if whole else _MOST_BYTES
        room = math.inf if whole else _MOST_ENTRIES
        most = math.inf if whole else len(met) + _MOST_OBJECTS + _MOST_OBJECTS_A_ROOT * len(roots)

        # What code holds waits till last, so that it counts as an attribute if it is one too.
        in_objects = deque((root, _Route(type(root).__name__, room)) for root in roots)
        in_code: deque[tuple[object, _Route]] = deque()
        while (in_objects or in_code) and len(met) < most:
            thing, route = (in_objects or in_code).popleft()
            if id(thing) in met:
                continue
            met[id(thing)] = thing
            with suppress(Exception):  # any object can refuse to be read, in any way
                held, route = self._save(thing, route)
                waiting = in_code if route.is_in_code else in_objects
                waiting.extend((each, route) for each in held if not issubclass(type(each), ATOMS))
        self._unreached = {route.owner for _, route in [*in_objects, *in_code][:1]}

    def put_back(self, keep_logs: bool = False) -> set[str]:
        """Put everything back, and name the owners of what could not be.

        With `keep_logs`, a list or a counter in a function or a class stays as it is if it only
        grew. That is how people watch a function, and they would be surprised to find it empty.
        """
        failed = set(self._unreached)
        for place, route in self._places:
            try:
                is_kept = keep_logs and route.is_in_code
                if not place.has_changed() or (is_kept and place.growth()):
                    continue
                if place.put_back is not None:
                    place.put_back()
                if place.put_back is None or route.is_sampled:
                    failed.add(route.owner)
            except Exception:
                failed.add(route.owner)
        return failed

    def set_logs_aside(self) -> None:
        """Put back each list or counter that has only grown, and remember what it had gained."""
        for place, _ in self._places:
            if place.put_back and (grow_again := place.growth()) and place.has_changed():
                self._growth.append(grow_again)
                place.put_back()

    def return_logs(self) -> None:
        """Give the lists and counters all that was set aside, and then their latest gains."""
        self.set_logs_aside()
        while self._growth:
            self._growth.pop(0)()

    def lend_iterators(self) -> None:
        """No iterator can be rewound. So until `put_back`, their holders get copies of them."""
        copies: dict[int, Any] = {}
        for place, _ in self._places:
            place.lend_iterators(copies)

    def _save(self, thing: Any, route: _Route) -> tuple[Iterable[object], _Route]:
        """Save one object's own places. Return the objects that it holds, and their route."""
        if isinstance(thing, np.ndarray) or is_torch(thing, "Tensor"):
            self._save_array(thing, route)
            return (), route
        contents = contents_of(thing, self._whole)
        if contents.is_code is not None:
            is_named = not (contents.is_code or route.is_sampled)
            owner = type(thing).__name__ if is_named else route.owner
            route = route._replace(owner=owner, is_in_code=contents.is_code)
        self._places += [(place, route) for place in contents.places]
        entries, route = _entries_to_enter(contents.entries, route)
        return [*contents.parts, *entries], route

    def _save_array(self, array: Any, route: _Route) -> None:
        if isinstance(array, np.ndarray) and (array.dtype.hasobject or not array.flags.writeable):
            return
        if getattr(array, "is_meta", False):  # a tensor that has a shape, and no numbers
            return
        if array.nbytes > self._bytes_left:
            self._places.append((places.of_large_array(array), route))
        else:
            self._bytes_left -= array.nbytes
            self._places.append((places.of_array(array), route))


def _entries_to_enter(
    entries: Collection[object], route: _Route
) -> tuple[Collection[object], _Route]:
    """All of a container's entries or, if there are too many, a sample. Also their route."""
    count = len(entries)
    is_replay_buffer = count > _MOST_ENTRIES and isinstance(next(iter(entries)), tuple)
    if count > route.room or is_replay_buffer:
        stride = count // int(min(route.room, _SAMPLED)) + 1
        return list(entries)[::stride], route._replace(room=1, is_sampled=True)
    is_record = count <= _RECORD < route.room
    if count == 0 or is_record or route.room == math.inf:
        return entries, route
    return entries, route._replace(room=route.room // count)  # its entries share the room


@contextmanager
def restored(roots: Collection[object], others: Iterable[object] = ()) -> Iterator[Saved]:
    """Put the `roots` back after the block, but for their logs."""
    saved = Saved(roots, others)
    try:
        yield saved
    finally:
        _warn_of(saved.put_back(keep_logs=True))


@contextmanager
def untouched(thing: object) -> Iterator[None]:
    """Put back all of a thing after the block, logs too, and the process's random generators."""
    saved = Saved([thing], whole=True)
    generators = [places.of_generator(each) for each in process_generators()]
    saved.lend_iterators()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotPutBack)  # that of a `restored` inside the block
            yield
    finally:
        for place in filter(None, generators):
            if place.put_back and place.has_changed():
                place.put_back()
        _warn_of(saved.put_back())


def _warn_of(failed: set[str]) -> None:
    """Warn of what `Saved.put_back` has named."""
    if failed:
        warnings.warn(
            f"scoring could not put back all of the {' and the '.join(sorted(failed))}. The "
            "score does not depend on that; score a copy if the original must stay as it is",
            NotPutBack,
            stacklevel=3,
        )
