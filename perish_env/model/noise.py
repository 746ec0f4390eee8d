"""All that is random in an episode. No order enters here, so a seed gives every policy the same."""

from typing import NamedTuple

import numpy as np

from perish_env.model.arrays import Floats
from perish_env.model.compiled import inline


class Noise(NamedTuple):
    """What happens in some consecutive periods of n episodes, whatever is ordered."""

    demand: Floats  # (n, periods, streams)
    next_signal: Floats  # (n, periods, entries): the signal that follows each period
    life_noise: Floats  # (n, periods): seeds for what a kernel draws, such as a delivery's ages


@inline
def seed_of(life_noise: float) -> np.uint64:
    """The 53 bits of a uniform number, as a seed for `uniform_at`."""
    return np.uint64(life_noise * 2.0**53)


@inline
def uniform_at(seed: np.uint64, number: int) -> float:
    """Output `number`, from 0, of the SplitMix64 generator, as a uniform number in [0, 1].

    So one seed serves any number of draws, and no draw changes with how many others are made.
    """
    bits = seed + np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) / 2.0**64)
