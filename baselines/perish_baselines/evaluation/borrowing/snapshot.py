"""Noting the state of some objects, seeing whether it changed, and putting it back."""

from collections.abc import Iterator
from contextlib import contextmanager

from perish_baselines.core import POLICY_NOISE, generator
from perish_baselines.evaluation.borrowing.places import (
    generator_place,
    global_generators,
    only_grew,
    same_reading,
)
from perish_baselines.evaluation.borrowing.reach import Found, Reach


class Snapshot:
    """The present state of all that can be reached from `roots`, and of the global generators.

    Attributes:
        envs: the envs that were met, whether or not they were entered.
        is_complete: false if an iterator was met, which can be neither watched nor put back.
    """

    def __init__(self, *roots: object, enter_envs: bool = True) -> None:
        reach = Reach(roots, enter_envs)
        self.envs = reach.envs
        self.is_complete = not reach.has_iterator
        self._spaces = reach.spaces
        shared = filter(None, map(generator_place, global_generators()))
        found = [*(Found(place, external=False) for place in shared), *reach.found]
        self._readings = [(each, each.place.read()) for each in found]

    def drew_random_numbers(self) -> bool:
        return any(each.telling and each.place.reseed for each, _ in self._changes())

    def changed(self) -> bool:
        """Whether anything has changed, other than a generator of random numbers."""
        return any(each.telling and not each.place.reseed for each, _ in self._changes())

    def restore(self, keep_logs: bool = False) -> None:
        """Put everything back.

        With `keep_logs`, a list or a counter outside the objects stays as it is if it only grew.
        That is how people watch a function, and they would be surprised to find it empty.
        """
        for each, old in list(self._changes()):
            is_log = each.external and only_grew(old, each.place.read())
            if not (keep_logs and is_log):
                each.place.write(old)

    def reseed(self, seed: int) -> None:
        """Give every generator a new state that depends on `seed` alone."""
        seeds = generator(seed, POLICY_NOISE)
        for each, _ in self._readings:
            if each.place.reseed is not None:
                each.place.reseed(int(seeds.integers(2**32)))
        for space in self._spaces:  # a space makes its generator only when it is first needed
            space.seed(int(seeds.integers(2**31)))

    def _changes(self) -> Iterator[tuple[Found, object]]:
        for each, old in self._readings:
            if not same_reading(each.place, old, each.place.read()):
                yield each, old


@contextmanager
def borrowed(*objects: object, seed: int) -> Iterator[None]:
    """Make all their randomness follow from `seed` inside the block, and restore them after it."""
    snapshot = Snapshot(*objects)
    try:
        snapshot.reseed(seed)
        yield
    finally:
        snapshot.restore(keep_logs=True)


@contextmanager
def trial(*objects: object) -> Iterator[None]:
    """Leave no trace in the objects of what happens inside the block."""
    snapshot = Snapshot(*objects)
    try:
        yield
    finally:
        snapshot.restore()
