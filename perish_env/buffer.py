"""One env's episodes, played from noise that is sampled ahead in blocks.

Sampling one period at a time would cost several numpy calls a step. Here a step is one kernel
call, which reads that period's row of a pre-sampled buffer.

A block holds several short episodes, or a stretch of one long episode. Blocks start small, so
that seeding every episode wastes little. Their sizes are part of what a seed means, so they must
never change.
"""

from typing import Protocol

import numpy as np

from perish_env.arrays import Floats, Ints, Observations
from perish_env.compiled import lean_kernel
from perish_env.layout import LARGEST_BACKLOG, State
from perish_env.noise import Noise, draw_noise, first_signals
from perish_env.problem import Problem
from perish_env.transition import (
    COST,
    DEMAND,
    FLOWS,
    HELD,
    ORDERED,
    OUTDATED,
    SHORTAGE,
    play_period,
)

Flows = tuple[float, float, float, float, float, float]  # in the order of `transition.FLOWS`

_LONGEST_BLOCK = 4096  # periods
_LONGEST_STRETCH = 256  # periods of one episode in a block

_FIRST_AGE = 1 + len(FLOWS)  # the shelf's first row in the kernel's scratch column


class EpisodeSource(Protocol):
    """What the single env needs to play its episodes. `BufferedEpisodes` documents the methods."""

    def start_episode(self, inventory: Floats) -> Observations: ...

    def observe(self, inventory: Floats) -> Observations: ...

    def play(self, inventory: Floats, order: float) -> tuple[Observations, Flows]: ...


class BufferedEpisodes:
    """Successive episodes of one problem, from one generator.

    The buffers have a row for each period of each episode in the block, and one more after each
    episode for its last observation. `_observations` lacks only the inventory, which is filled in
    as the episode is played.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rng = rng
        self._parameters = problem.parameters
        self._ages_on_arrival = problem.ages_on_arrival
        self._stretch = min(problem.horizon or _LONGEST_STRETCH, _LONGEST_STRETCH)
        self._scratch = np.zeros((_FIRST_AGE + problem.lifetime, 1))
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
        twin = object.__new__(BufferedEpisodes)
        vars(twin).update(vars(self), _episodes_started=number)
        return twin

    def observe(self, inventory: Floats) -> Observations:
        """The observation of the period to be played next."""
        observation = self._observations[self._row].copy()
        observation[: inventory.shape[1]] = np.minimum(inventory[0], LARGEST_BACKLOG)
        return observation

    def play(self, inventory: Floats, order: float) -> tuple[Observations, Flows]:
        """Advance `inventory` by one period, in place. Return the next observation and flows."""
        if self._row == self._end_row:
            self._draw(self._period_after_block, self._signal_after_block)
            self._row = 0
            self._end_row = self._periods_in_block
        flows = _play(
            self._parameters,
            self._ages_on_arrival,
            inventory,
            order,
            self._period,
            self._demand,
            self._life_noise,
            self._observations,
            self._row,
            self._scratch,
        )
        self._row += 1
        return self._observations[self._row].copy(), flows

    def _draw_episodes(self) -> None:
        if self._stretch == self.problem.horizon:
            grown = 4 * self._episodes_in_block + 1
            self._episodes_in_block = min(grown, _LONGEST_BLOCK // self._stretch)
        else:
            self._episodes_in_block = 1
        self._episodes_started = 0
        self._draw(0, first_signals(self.problem, self.rng, self._episodes_in_block))

    def _draw(self, first_period: int, first_signal: Floats) -> None:
        """Draw a stretch of one episode for each row of `first_signal`."""
        period = np.full(len(first_signal), first_period)
        noise = draw_noise(self.problem, self.rng, period, first_signal, self._stretch)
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


@lean_kernel
def _play(
    parameters: Floats,
    ages_on_arrival: Floats,
    inventory: Floats,
    order: float,
    period: Ints,
    demand: Floats,
    life_noise: Floats,
    observations: Observations,
    row: int,
    scratch: Floats,
) -> Flows:
    """Play the period in `row` of the buffers, and complete the observation in the next row.

    `scratch` is one column, which holds the order, the flows and the shelf.
    """
    orders = scratch[0]
    flows = scratch[1:_FIRST_AGE]
    shelf = scratch[_FIRST_AGE:]
    orders[0] = order
    play_period(
        parameters,
        ages_on_arrival,
        inventory,
        period[row : row + 1],
        orders,
        demand[row : row + 1],
        life_noise[row : row + 1],
        shelf,
        flows,
    )
    for column in range(inventory.shape[1]):
        observations[row + 1, column] = min(inventory[0, column], LARGEST_BACKLOG)
    return (
        flows[ORDERED, 0],
        flows[DEMAND, 0],
        flows[SHORTAGE, 0],
        flows[OUTDATED, 0],
        flows[HELD, 0],
        flows[COST, 0],
    )
