"""Episodes drawn in advance, so that any number of policies meet the same demand."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from perish_env.model import Model, Noise
from perish_env.model.arrays import Floats
from perish_env.single.layout import State

OrderRule = Callable[[State], Floats]
"""Gives the orders, shape (n, *order_shape), for a batch of states."""

# One seed gives each purpose a stream of its own, so nothing is tuned on the paths that score it.
EVALUATION, SEARCH, TRAINING, ROUNDING, POLICY_NOISE, STEPPING, RESETS = range(7)

# How a continuing task is cut off, in periods.
_WARM_UP = 100
_AVERAGED = 1000
_LONGEST_DISCOUNTED = 3000
_SMALLEST_DISCOUNT = 1e-4


def generator(seed: int, *purpose: int) -> np.random.Generator:
    """The stream of random numbers that a seed gives to one purpose."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))


def period_weights(problem: Model, stretch: int = 1) -> Floats:
    """What each simulated period counts for in a policy's cost, shape (periods,).

    A continuing task is cut off, after `stretch` times its usual length. Its average cost skips a
    warm-up. Its discounted cost charges what lies beyond the cut at the mean cost of the last whole
    cycles.
    """
    discount = problem.discount
    cycle = problem.layout.cycle
    if problem.horizon is not None:
        return discount ** np.arange(problem.horizon)
    if discount == 1:
        averaged = steady_periods(problem, stretch)
        warm_up = _WARM_UP + 4 * problem.layout.order_life
        if stretch > 1:  # the usual warm-up has proved too short
            warm_up += averaged // 2
        return np.append(np.zeros(warm_up), np.full(averaged, 1 / averaged))

    periods = min(math.ceil(math.log(_SMALLEST_DISCOUNT, discount)), stretch * _LONGEST_DISCOUNTED)
    periods = max(periods, 2 * cycle)
    weights = discount ** np.arange(periods)
    beyond_the_cut = discount**periods / (1 - discount)
    last_cycles = periods // 2 // cycle * cycle  # in periods
    weights[-last_cycles:] += beyond_the_cut / last_cycles
    return weights


def steady_periods(problem: Model, stretch: int) -> int:
    """How many of the last simulated periods stand for the long run. It is 0 if none need to."""
    cycle = problem.layout.cycle
    longest = stretch * _LONGEST_DISCOUNTED
    if problem.horizon is not None or problem.discount**longest <= _SMALLEST_DISCOUNT:
        return 0
    if problem.discount == 1:
        return stretch * cycle * math.ceil(_AVERAGED / cycle)
    return cycle * max(longest // 2 // cycle, 1)


class SamplePaths(NamedTuple):
    """All that is random in some episodes. The period comes first, so each is contiguous."""

    signal: Floats  # (periods + 1, episodes, entries): before each period, and after the last
    demand: Floats  # (periods, episodes, streams)
    life_noise: Floats  # (periods, episodes)

    @classmethod
    def draw(
        cls, problem: Model, rng: np.random.Generator, episodes: int, periods: int
    ) -> "SamplePaths":
        first = problem.first_signals(rng, episodes)
        noise = problem.draw_noise(rng, np.zeros(episodes, np.int64), first, periods)
        signal = np.concatenate([first[:, None], noise.next_signal], axis=1)
        by_episode = signal, noise.demand, noise.life_noise
        return cls(*(np.ascontiguousarray(part.swapaxes(0, 1)) for part in by_episode))

    @property
    def episodes(self) -> int:
        return self.demand.shape[1]

    def episode(self, number: int) -> "SamplePaths":
        return SamplePaths(*(part[:, number : number + 1] for part in self))

    def as_noise(self) -> Noise:
        """The paths after their first signal, with the episode first, as an env holds them."""
        return Noise(self.demand.swapaxes(0, 1), self.signal[1:].swapaxes(0, 1), self.life_noise.T)

    def play(
        self, problem: Model, rule: OrderRule, first_inventory: Floats | None = None
    ) -> Iterator[Floats]:
        """Each period's flows, shape (flow_count, episodes), when `rule` places the orders."""
        inventory = np.empty((self.episodes, problem.layout.inventory_size))
        inventory[:] = (
            problem.layout.initial_inventory if first_inventory is None else first_inventory
        )
        for number, (signal, demand, life_noise) in enumerate(zip(*self)):
            period = np.full(self.episodes, number)
            shown = signal[:, : problem.layout.signal_size]  # a replay's last entry is hidden
            state = State(inventory, np.ascontiguousarray(shown), period)
            yield problem.advance(state, rule(state), demand, life_noise)
