"""One env's episodes, played from noise that is sampled ahead in blocks.

Sampling one period at a time would cost several numpy calls a step. Here a step is one kernel
call, which reads that period's row of a pre-sampled buffer.

A block holds several short episodes, or a stretch of one long episode. Blocks start small, so
that seeding every episode wastes little. Their sizes are part of what a seed means, so they must
never change.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from perish_env.model.arrays import Floats, Ints, Observations
from perish_env.model.layout import LARGEST_SHOWN, ModelLayout, State
from perish_env.model.noise import Noise

Flows = Sequence[float] | Floats
"""The flows of one period of one episode."""

_LONGEST_BLOCK = 4096  # periods
_LONGEST_STRETCH = 256  # periods of one episode in a block


class NoiseSource(Protocol):
    """The part of a `Model` that fills a buffer."""

    @property
    def layout(self) -> ModelLayout: ...

    def first_signals(self, rng: np.random.Generator, episodes: int) -> Floats: ...

    def draw_noise(
        self, rng: np.random.Generator, period: Ints, signal: Floats, periods: int
    ) -> Noise: ...


class Block(NamedTuple):
    """A row for each period of some episodes, and one more after each for its last observation."""

    observations: Observations  # without the inventory, which is filled in as a period is played
    period: Ints
    signal: Floats  # with any hidden entry
    demand: Floats
    life_noise: Floats

    @classmethod
    def of(
        cls, layout: ModelLayout, first_period: int, first_signal: Floats, noise: Noise
    ) -> "Block":
        """The rows of n episodes that show `first_signal`, (n, entries), and then meet `noise`."""
        episodes, periods, streams = noise.demand.shape
        rows = episodes * (periods + 1)
        period = np.tile(first_period + np.arange(periods + 1), episodes)
        signal = np.concatenate([first_signal[:, None], noise.next_signal], axis=1)
        signal = signal.reshape(rows, first_signal.shape[1])
        no_inventory = np.zeros((rows, layout.inventory_size))
        observations = layout.observe(State(no_inventory, signal, period))

        demand = np.zeros((episodes, periods + 1, streams))
        demand[:, :-1] = noise.demand
        life_noise = np.zeros((episodes, periods + 1))
        life_noise[:, :-1] = noise.life_noise
        return cls(observations, period, signal, demand.reshape(rows, streams), life_noise.ravel())


class BufferedEpisodes:
    """Successive episodes of one problem. A model's subclass writes `play`.

    Attributes:
        rng: the generator that the noise is drawn from.
        next_episode: rows that the next episode is to follow, unless it gets another generator.
    """

    next_episode: Block | None = None

    def __init__(self, problem: NoiseSource, rng: np.random.Generator) -> None:
        self.problem = problem
        self._horizon = problem.layout.horizon
        self._stretch = min(self._horizon or _LONGEST_STRETCH, _LONGEST_STRETCH)
        self._row = 0  # of the period to be played next
        self.draw_from(rng)

    def draw_from(self, rng: np.random.Generator) -> None:
        """Drop all that was sampled ahead. The present stays, and `rng` gives the future."""
        self.rng = rng
        self.next_episode = None
        self._episodes_in_block = 0
        self._episodes_started = 0
        self._end_row = self._row  # where this episode's rows run out

    def start_episode(self, inventory: Floats) -> Observations:
        """Move to the next episode, whose `inventory` is (1, size), and return its observation."""
        if self.next_episode is not None:
            self._follow(self.next_episode)
            self.next_episode = None
            return self.observe(inventory)
        if self._episodes_started == self._episodes_in_block:
            self._draw_episodes()
        self._row = self._episodes_started * (self._stretch + 1)
        self._end_row = self._row + self._stretch
        self._episodes_started += 1
        return self.observe(inventory)

    def present(self) -> tuple[int, Floats]:
        """The period to be played next, and its signal."""
        return int(self._period[self._row]), self._signal[self._row].copy()

    def move_to(self, period: int, signal: Floats) -> None:
        """Make this period and signal the present, with nothing sampled ahead."""
        nothing = Noise(np.empty((1, 0, 0)), np.empty((1, 0, len(signal))), np.empty((1, 0)))
        self._follow(Block.of(self.problem.layout, period, signal[None], nothing))

    def _follow(self, block: Block) -> None:
        """Play these rows of one episode next. What comes after them is drawn."""
        self._episodes_in_block = 0
        self._episodes_started = 0
        self._load(block)

    def observe(self, inventory: Floats) -> Observations:
        """The observation of the period to be played next."""
        observation = self._observations[self._row].copy()
        observation[: inventory.shape[1]] = np.minimum(inventory[0], LARGEST_SHOWN)
        return observation

    def play(self, inventory: Floats, order: Any) -> tuple[Observations, Flows]:
        """Advance `inventory` by one period, in place. Return the next observation and the flows.

        It plays `_row` of the block and then moves to the next. If `_row` is `_end_row`, it calls
        `_draw_more` first.
        """
        raise NotImplementedError

    def _draw_more(self) -> None:
        """Go on with an episode whose rows have run out."""
        period, signal = self.present()
        self._draw(period, signal[None])

    def _draw_episodes(self) -> None:
        if self._stretch == self._horizon:
            grown = 4 * self._episodes_in_block + 1
            self._episodes_in_block = min(grown, _LONGEST_BLOCK // self._stretch)
        else:
            self._episodes_in_block = 1
        self._episodes_started = 0
        self._draw(0, self.problem.first_signals(self.rng, self._episodes_in_block))

    def _draw(self, first_period: int, first_signal: Floats) -> None:
        """Draw a stretch of one episode for each row of `first_signal`."""
        period = np.full(len(first_signal), first_period)
        noise = self.problem.draw_noise(self.rng, period, first_signal, self._stretch)
        self._load(Block.of(self.problem.layout, first_period, first_signal, noise))

    def _load(self, block: Block) -> None:
        self._observations, self._period, self._signal, self._demand, self._life_noise = block
        self._row = 0
        self._end_row = len(block.period) - 1
