"""Varied observations for tests, from play with random orders."""

import numpy as np

from perish_baselines.core import SamplePaths, generator
from perish_env.single.layout import State
from perish_env.single.transition import advance


def observations(problem, count=64):
    """About `count` observations from the first periods of some episodes. Most orders are small."""
    rng = generator(0)
    periods = min(problem.horizon or 8, 8)
    paths = SamplePaths.draw(problem, rng, count // periods, periods)
    inventory = np.tile(problem.layout.initial_inventory, (paths.episodes, 1))
    batches = []
    for t in range(periods):
        period = np.full(paths.episodes, t)
        batches.append(problem.layout.observe(State(inventory, paths.signal[t], period)))
        orders = np.rint(rng.random(paths.episodes) ** 2 * problem.max_order)
        noise = paths.demand[t], paths.life_noise[t]
        advance(problem.parameters, problem.ages_on_arrival, inventory, period, orders, *noise)
    return np.concatenate(batches)
