"""All that is random in an episode. No order enters here, so a seed gives every policy the same."""

from typing import NamedTuple

import numpy as np

from perish_env.arrays import Floats, Ints
from perish_env.problem import Problem

__all__ = ["Noise", "draw_noise", "first_signals"]


class Noise(NamedTuple):
    """What happens in some consecutive periods of n episodes, whatever is ordered."""

    demand: Floats  # (n, periods, streams)
    next_signal: Floats  # (n, periods, entries): the signal that follows each period
    life_noise: Floats  # (n, periods): uniform numbers that decide a delivery's ages


def first_signals(problem: Problem, rng: np.random.Generator, episodes: int) -> Floats:
    """Draw the signal that each episode starts with, shape (episodes, entries)."""
    return np.array(problem.process.start(rng, episodes), dtype=float)


def draw_noise(
    problem: Problem, rng: np.random.Generator, period: Ints, signal: Floats, periods: int
) -> Noise:
    """Draw `periods` periods for episodes that are now in `period` (n,) and show `signal`."""
    process = problem.process
    shape = len(period), periods
    demand, next_signal = process.sample(period, signal, rng.random((*shape, process.noise_size)))
    life_noise = np.zeros(shape) if problem.shelf_life is None else rng.random(shape)
    return Noise(demand, next_signal, life_noise)
