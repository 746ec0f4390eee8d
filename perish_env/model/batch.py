"""Many episodes of one problem, advanced together. Neither class checks its orders."""

from collections.abc import Sequence

import numpy as np

from perish_env.model.arrays import Bools, Floats, Observations
from perish_env.model.interface import Model
from perish_env.model.layout import State
from perish_env.model.noise import Noise


class Batch:
    """Episodes that all draw from one generator, and advance in one kernel call.

    Attributes:
        inventory, signal, period: the parts of each episode's `State`.
    """

    def __init__(self, problem: Model, count: int, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rng = rng
        self._layout = problem.layout
        self.inventory = np.tile(problem.layout.initial_inventory, (count, 1))
        self.signal = problem.first_signals(rng, count)
        self.period = np.zeros(count, np.int64)
        self._one_period = np.ones(count, np.int64)  # NumPy adds an array faster than a Python int

    def draw_from(self, rng: np.random.Generator) -> None:
        """Take the future from this generator."""
        self.rng = rng

    def restart(self, rows: Bools, inventory: Floats) -> None:
        """Begin a new episode from `inventory` in each row where the mask is true."""
        count = int(np.count_nonzero(rows))
        chosen = slice(None) if count == len(rows) else rows  # a slice is much faster
        self.inventory[chosen] = inventory
        self.signal[chosen] = self.problem.first_signals(self.rng, count)
        self.period[chosen] = 0

    def observe(self) -> Observations:
        return self._layout.observe(State(self.inventory, self.signal, self.period))

    def next_noise(self) -> Noise:
        """The noise of the coming period."""
        return self.problem.draw_noise(self.rng, self.period, self.signal, 1)

    def step(self, orders: Floats) -> Floats:
        """Play one period, and return the flows, shape (flow_count, count)."""
        noise = self.next_noise()
        state = State(self.inventory, self.signal, self.period)
        flows = self.problem.advance(state, orders, noise.demand[:, 0], noise.life_noise[:, 0])
        self.signal = noise.next_signal[:, 0]
        self.period += self._one_period
        return flows


class SeparateBatch:
    """Episodes that each have a generator of their own, and so play as single envs would.

    It has the methods of `Batch`, but loops over the episodes in Python.
    """

    def __init__(self, problem: Model, count: int, length: int, rng: np.random.Generator) -> None:
        """An episode that has played `length` periods stands still until it is restarted.

        Until a row is seeded, its generator is a child of `rng`.
        """
        self.problem = problem
        self._length = length
        self._episodes = [problem.episodes(child) for child in rng.spawn(count)]
        self.inventory = np.tile(problem.layout.initial_inventory, (count, 1))
        self.period = np.zeros(count, np.int64)
        self._observations = np.zeros((count, len(problem.layout.names)), np.float32)

    def draw_from(self, rng: np.random.Generator) -> None:
        for episodes, child in zip(self._episodes, rng.spawn(len(self._episodes))):
            episodes.draw_from(child)

    def seed(self, rows: Bools, seeds: Sequence[int | None]) -> None:
        """Give a new generator to each row where the mask is true and the seed is not None."""
        for row in np.flatnonzero(rows).tolist():
            if seeds[row] is not None:
                rng = np.random.default_rng(seeds[row])
                self._episodes[row] = self.problem.episodes(rng)

    def restart(self, rows: Bools, inventory: Floats) -> None:
        self.inventory[rows] = inventory
        self.period[rows] = 0
        for row in np.flatnonzero(rows):
            self._observations[row] = self._episodes[row].start_episode(inventory[None])

    def observe(self) -> Observations:
        return self._observations.copy()

    def step(self, orders: Floats) -> Floats:
        flows = np.zeros((self.problem.flow_count, len(orders)))
        for row in np.flatnonzero(self.period < self._length):
            inventory = self.inventory[row : row + 1]
            observation, flows[:, row] = self._episodes[row].play(inventory, orders[row])
            self._observations[row] = observation
        self.period += 1
        return flows
