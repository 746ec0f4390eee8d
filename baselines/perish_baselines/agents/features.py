"""A network's inputs: one fixed affine map of the observation, clipped, derived from the problem.

Quantities are scaled by the spread of demand, and come with their running totals from the oldest
unit. The day of the cycle and the last periods of the horizon become steps from 0 to 1.
"""

from typing import NamedTuple

import numpy as np

from perish_env import Problem
from perish_env.arrays import Array
from perish_env.demand.summary import sample_paths

_STEPS = 30  # at most, for the cycle and for the horizon's end
_FAR = 30.0  # scaled quantities are clipped here


class Features(NamedTuple):
    """`clip(observation @ weight + bias, low, high)`."""

    weight: Array
    bias: Array
    low: Array
    high: Array

    def __call__(self, observations: Array) -> Array:
        return np.clip(observations @ self.weight + self.bias, self.low, self.high)

    @classmethod
    def of(cls, problem: Problem) -> "Features":
        layout = problem.layout
        demand, signals = sample_paths(problem.process, min(problem.horizon or 56, 364), 256)
        mean, spread = float(demand.mean()), float(demand.std()) or 1.0
        entry = np.eye(len(layout.names))
        columns = []  # weight, bias, low, high

        def quantity(weight: Array, centre: float, scale: float) -> None:
            columns.append((weight / scale, -centre / scale, -_FAR, _FAR))

        oldest_first = [*reversed(range(layout.ages)), *range(layout.ages, layout.unit_columns)]
        for count, place in enumerate(oldest_first, 1):
            quantity(entry[place], mean / 2, spread + mean / 4)
            if count > 1:
                quantity(entry[oldest_first[:count]].sum(axis=0), mean, spread + mean / 4)
        if problem.backlog:
            quantity(entry[layout.unit_columns], 0, spread)
        for place in range(layout.signal_size):
            values = signals[..., place]
            quantity(
                entry[layout.inventory_size + place], float(values.mean()), float(values.std()) or 1
            )
        days = min(layout.cycle - 1, _STEPS)
        for step in range(days):
            columns.append((entry[-2] * days / (layout.cycle - 1), -step, 0, 1))
        quantity(entry[-1], 0.5, 0.5)
        for step in range(1, min(layout.unit_columns + 4, problem.horizon or 0, _STEPS)):
            columns.append((-entry[-1] * (problem.horizon or 0), step + 1, 0, 1))
        weight, bias, low, high = (np.array(part, np.float32) for part in zip(*columns))
        return cls(weight.T.copy(), bias, low, high)
