"""The process's own random generators: those of `random`, `np.random` and torch.

If the policy or a wrapper draws from one, it is seeded, so that the score follows from the seed,
and it is put back afterwards. Otherwise it is never touched, since another thread may be using it.
"""

import random
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from perish_baselines.core.paths import POLICY_NOISE, generator
from perish_baselines.core.restoring.places import Place, of_generator

_WATCHED_EPISODES = 40
_SHORTEST_PAUSE = 0.02  # seconds
_LONGEST_PAUSE = 1.0


def process_generators() -> list[Any]:
    torch = sys.modules.get("torch")
    bound_methods: list[Any] = [random.random, np.random.random]
    found = [method.__self__ for method in bound_methods]
    return found if torch is None else [*found, torch.default_generator]


class ProcessGenerators:
    """Takes over the generators that scoring turns out to use, until `put_back`."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._generators = process_generators()
        self._found = {number: self._now(number) for number in range(len(self._generators))}
        self._watched = set(self._found)
        self._taken: set[int] = set()
        self._episodes = 0

    def play(self, episode: Callable[[], None]) -> None:
        """Play an episode. If it drew from a generator, seed that and play the episode again."""
        episode()
        self._episodes += 1
        if self._episodes > _WATCHED_EPISODES:
            return
        moved = {number for number in self._watched if self._found[number].has_changed()}
        if not moved:
            return

        # Another thread may have drawn. Ours moves with each episode, and stands still between.
        self._watched -= moved
        began = time.perf_counter()
        moved = self._moved_by(episode, moved)
        pause = np.clip(2 * (time.perf_counter() - began), _SHORTEST_PAUSE, _LONGEST_PAUSE)
        moved -= self._moved_by(lambda: time.sleep(pause), moved)
        if moved:
            self.take_over(moved)
            episode()

    def take_over(self, numbers: set[int] | None = None) -> None:
        """Seed these generators, or all of them."""
        for number in set(self._found) if numbers is None else numbers:
            chosen = self._generators[number]
            reseed = getattr(chosen, "manual_seed", chosen.seed)
            reseed(int(generator(self._seed, POLICY_NOISE, number).integers(2**32)))
            self._watched.discard(number)
            self._taken.add(number)

    def put_back(self) -> None:
        # A draw that came too late to be noticed is ours too, if there is no other thread.
        for number in self._taken | (self._watched if threading.active_count() == 1 else set()):
            if self._found[number].has_changed():
                self._found[number].put_back()  # type: ignore[misc]

    def _moved_by(self, work: Callable[[], None], numbers: set[int]) -> set[int]:
        before = {number: self._now(number) for number in numbers}
        work()
        return {number for number, place in before.items() if place.has_changed()}

    def _now(self, number: int) -> Place:
        place = of_generator(self._generators[number])
        assert place is not None
        return place
