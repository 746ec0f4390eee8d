"""Chance drawn ahead in blocks, which makes a step of the single env one kernel call."""

import numpy as np

from perish_env.batch import draw_periods
from perish_env.compiled import Array, kernel
from perish_env.layout import LARGEST_BACKLOG
from perish_env.problem import Problem
from perish_env.transition import advance

_BLOCK = 4096  # periods drawn at once, at most
_PERIOD, _LUCK, _DEMAND = range(3)


class Tape:
    """Successive episodes' demands and signals, from one generator.

    A block holds several short episodes or a stretch of a long one. Blocks start small, so that
    seeding every episode wastes little. The block sizes are part of what a seed means.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.stretch = min(problem.horizon or 256, 256)
        self.episodes = self.started = 0

    def start_episode(self, state: Array) -> Array:
        """Move to the next episode, and return its first observation."""
        if self.started == self.episodes:
            whole = self.stretch == self.problem.horizon
            self.episodes = min(4 * self.episodes + 1, _BLOCK // self.stretch) if whole else 1
            self.started = 0
            self._draw(0, np.array(self.problem.process.start(self.rng, self.episodes), float))
        self.row = self.started * (self.stretch + 1)
        self.end = self.row + self.stretch
        self.started += 1
        return self.observe(state)

    def observe(self, state: Array) -> Array:
        observation = self.views[self.row].copy()
        observation[: state.shape[1]] = np.minimum(state[0], LARGEST_BACKLOG)
        return observation

    def play(self, state: Array, order: float) -> tuple[Array, tuple[float, ...]]:
        """Advance `state` by one period; return the next observation and the kernel's flows."""
        if self.row == self.end:
            self._draw(self.next_period, self.next_signal)
            self.row = 0
        problem, row = self.problem, self.row
        flows = _play(
            problem.rules, problem.ages_on_arrival, state, order, self.chance, self.views, row
        )
        self.row = row + 1
        return self.views[row + 1].copy(), flows

    def _draw(self, first_period: int, signal: Array) -> None:
        count, layout = len(signal), self.problem.layout
        starts = np.full(count, first_period)
        demand, signals, luck = draw_periods(self.problem, self.rng, starts, signal, self.stretch)
        self.next_period, self.next_signal = first_period + self.stretch, signals[:, -1].copy()

        period = np.tile(first_period + np.arange(self.stretch + 1), count)
        shown = np.concatenate([signal[:, None], signals], axis=1)
        shown = shown.reshape(len(period), signal.shape[1])
        self.views = layout.observe(np.zeros((len(period), layout.width)), shown, period)
        chance = np.zeros((count, self.stretch + 1, _DEMAND + demand.shape[2]))
        chance[:, :-1, _LUCK], chance[:, :-1, _DEMAND:] = luck, demand
        self.chance = chance.reshape(len(period), -1)
        self.chance[:, _PERIOD] = period


@kernel
def _play(
    rules: Array, ages: Array, state: Array, order: float, chance: Array, views: Array, row: int
) -> tuple[float, ...]:
    now = chance[row : row + 1]
    period, demand, luck = now[:, _PERIOD], now[:, _DEMAND:], now[:, _LUCK]
    flows = advance(rules, ages, state, period, np.full(1, order), demand, luck)[:, 0]
    for entry in range(state.shape[1]):
        views[row + 1, entry] = min(state[0, entry], LARGEST_BACKLOG)
    return flows[0], flows[1], flows[2], flows[3], flows[4], flows[5]
