"""One env's episodes, played from noise that is sampled ahead in blocks.

Sampling one period at a time would cost several numpy calls a step. Here a step is one kernel
call, which reads that period's row of a pre-sampled buffer.

A block holds several short episodes, or a stretch of one long episode. Blocks start small, so
that seeding every episode wastes little. Their sizes are part of what a seed means, so they must
never change.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from perish_env.arrays import Floats, Ints, Observations
from perish_env.model.layout import LARGEST_BACKLOG, ModelLayout, State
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


class EpisodeSource(Protocol):
    """What the single env needs to play its episodes. `BufferedEpisodes` documents the methods."""

    def start_episode(self, inventory: Floats) -> Observations: ...

    def observe(self, inventory: Floats) -> Observations: ...

    def play(self, inventory: Floats, order: Any) -> tuple[Observations, Flows]: ...


class BufferedEpisodes:
    """Successive episodes of one problem, from one generator. A model's subclass writes `play`.

    The buffers have a row for each period of each episode in the block, and one more after each
    episode for its last observation. `_observations` lacks only the inventory, which is filled in
    as the episode is played.
    """

    def __init__(self, problem: NoiseSource, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rng = rng
        self._horizon = problem.layout.horizon
        self._stretch = min(self._horizon or _LONGEST_STRETCH, _LONGEST_STRETCH)
        self._episodes_in_block = 0
        self._episodes_started = 0
        self._row = 0  # of the period to be played next
        self._end_row = 0  # where this episode's rows run out

    def start_episode(self, inventory: Floats) -> Observations:
        """Move to the next episode, whose `inventory` is (1, size), and return its observation."""
        if self._episodes_started == self._episodes_in_block:
            self._draw_episodes()
        self._row = self._episodes_started * (self._periods_in_block + 1)
        self._end_row = self._row + self._periods_in_block
        self._episodes_started += 1
        return self.observe(inventory)

    def load(self, first_signal: Floats, noise: Noise) -> None:
        """Take this noise, of n episodes, as the block, in place of a fresh draw."""
        self._fill(0, first_signal, noise)
        self._episodes_in_block = len(first_signal)
        self._episodes_started = 0

    def before_episode(self, number: int) -> "BufferedEpisodes":
        """A copy that shares the block, and whose next episode is this one."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _episodes_started=number)
        return twin

    def observe(self, inventory: Floats) -> Observations:
        """The observation of the period to be played next."""
        observation = self._observations[self._row].copy()
        observation[: inventory.shape[1]] = np.minimum(inventory[0], LARGEST_BACKLOG)
        return observation

    def play(self, inventory: Floats, order: Any) -> tuple[Observations, Flows]:
        """Advance `inventory` by one period, in place. Return the next observation and the flows.

        It plays `_row` of the buffers and then moves to the next. If `_row` is `_end_row`, it calls
        `_draw_more` first.
        """
        raise NotImplementedError

    def _draw_more(self) -> None:
        """Go on with an episode whose rows have run out."""
        self._draw(self._period_after_block, self._signal_after_block)
        self._row = 0
        self._end_row = self._periods_in_block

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
        self._fill(first_period, first_signal, noise)

    def _fill(self, first_period: int, first_signal: Floats, noise: Noise) -> None:
        episodes, periods, streams = noise.demand.shape
        rows = episodes * (periods + 1)
        self._periods_in_block = periods
        self._period_after_block = first_period + periods
        self._signal_after_block = noise.next_signal[:, -1].copy()

        period = np.tile(first_period + np.arange(periods + 1), episodes)
        signal = np.concatenate([first_signal[:, None], noise.next_signal], axis=1)
        signal = signal.reshape(rows, first_signal.shape[1])
        layout = self.problem.layout
        no_inventory = np.zeros((rows, layout.inventory_size))
        self._observations = layout.observe(State(no_inventory, signal, period))

        self._period = period
        demand = np.zeros((episodes, periods + 1, streams))
        demand[:, :-1] = noise.demand
        self._demand = demand.reshape(rows, streams)
        life_noise = np.zeros((episodes, periods + 1))
        life_noise[:, :-1] = noise.life_noise
        self._life_noise = life_noise.ravel()
