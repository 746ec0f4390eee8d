"""Evaluation by simulation, on demand paths that depend on the seed alone."""

import numpy as np

from perish_baselines.core import EVALUATION, ROUNDING, SamplePaths, generator, period_weights
from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.result import TALLIES, Evaluation, tallies
from perish_baselines.reporting import task
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.layout import State

_NUMBERS_AT_ONCE = 16_000_000


def simulate(actor: Actor, problem: Problem, episodes: int, seed: int) -> Evaluation:
    weights, rounding = period_weights(problem), generator(seed, ROUNDING)
    counts = weights if problem.horizon is None else np.ones(len(weights))
    priced, counted, costs = np.zeros(len(TALLIES)), np.zeros(len(TALLIES)), []
    numbers = len(weights) * (3 + problem.layout.signal_size + problem.process.noise_size)
    size = max(_NUMBERS_AT_ONCE // (numbers + problem.layout.inventory_size), 1)

    def rule(now: State) -> Array:
        return actor.orders(problem.layout.observe(now), rounding)

    with task("Simulating") as report:
        done = 0
        for first in range(0, episodes, size):
            count = min(size, episodes - first)
            drawn = SamplePaths.draw(
                problem, generator(seed, EVALUATION, first), count, len(weights)
            )
            for paths in [drawn] if actor.batched else map(drawn.episode, range(count)):
                actor.begin()
                cost = np.zeros(paths.life_noise.shape[1])
                for period, flows in enumerate(paths.play(problem, rule)):
                    tally = tallies(flows)
                    cost += weights[period] * tally[0]
                    mean = tally.sum(axis=1) / episodes
                    priced += weights[period] * mean
                    counted += counts[period] * mean
                    done += len(cost)
                    if period % 8 == 0:
                        report(done / (episodes * len(weights)))
                costs.append(cost)
    return Evaluation._of(
        problem, priced, counted, np.concatenate(costs), (problem, seed, episodes)
    )
