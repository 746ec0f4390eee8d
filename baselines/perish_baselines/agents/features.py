"""A network's inputs: one fixed affine map of the observation, clipped, derived from the problem.

Quantities are scaled by the spread of demand, and come with their running totals from the oldest
unit. The day of the cycle and the last periods of the horizon become steps from 0 to 1.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from perish_env import MultiProblem, Problem
from perish_env.demand.summary import sample_paths
from perish_env.model import Model, ModelLayout
from perish_env.model.arrays import Floats, Observations
from perish_env.single.layout import Layout

_MOST_STEPS = 30  # for the cycle, and for the horizon's end
_FAR = 30.0  # scaled quantities are clipped here

# The sample of demand and signals that sets the scales.
_EPISODES = 256
_CONTINUING_PERIODS = 56
_MOST_PERIODS = 364


class Features(NamedTuple):
    """`clip(observation @ weight + bias, low, high)`, all in float32."""

    weight: Floats  # (observation entries, inputs)
    bias: Floats  # (inputs,), as are the bounds
    low: Floats
    high: Floats

    def __call__(self, observations: Observations) -> Floats:
        return np.clip(observations @ self.weight + self.bias, self.low, self.high)

    @classmethod
    def of(cls, problem: Model) -> "Features":
        """The inputs for a new network on this problem."""
        if isinstance(problem, MultiProblem):
            inputs = [*_product_inputs(problem)]
        else:
            assert isinstance(problem, Problem)
            periods = min(problem.horizon or _CONTINUING_PERIODS, _MOST_PERIODS)
            demand, signals = sample_paths(problem.process, periods, _EPISODES)
            inputs = [*_inventory_inputs(problem.layout, demand)]
            inputs += _signal_inputs(problem.layout, signals)
        inputs += _clock_inputs(problem.layout)
        return cls.from_inputs(inputs)

    @classmethod
    def from_inputs(cls, inputs: Iterable[tuple[Floats, float, float, float]]) -> "Features":
        """From each input's weights on the observation, its bias, and its bounds for clipping."""
        weight, bias, low, high = (np.array(part, np.float32) for part in zip(*inputs))
        return cls(weight.T.copy(), bias, low, high)


class _Input(NamedTuple):
    weight: Floats  # (observation entries,)
    bias: float
    low: float
    high: float


def _sum_of(layout: ModelLayout, *columns: int) -> Floats:
    """The weights that add up some entries of the observation."""
    weight = np.zeros(len(layout.names))
    weight[list(columns)] = 1.0
    return weight


def _scaled(weight: Floats, centre: float, scale: float) -> _Input:
    return _Input(weight / scale, -centre / scale, -_FAR, _FAR)


def _spread(values: Floats) -> float:
    return float(values.std()) or 1.0


def _inventory_inputs(layout: Layout, demand: Floats) -> Iterator[_Input]:
    mean = float(demand.mean())
    spread = _spread(demand)
    scale = spread + mean / 4
    oldest_first = [*reversed(range(layout.ages)), *range(layout.ages, layout.unit_columns)]
    for count, column in enumerate(oldest_first, 1):
        yield _scaled(_sum_of(layout, column), mean / 2, scale)
        if count > 1:
            yield _scaled(_sum_of(layout, *oldest_first[:count]), mean, scale)
    for column in range(layout.unit_columns, layout.inventory_size):  # such as the backlog
        yield _scaled(_sum_of(layout, column), 0, spread)


def _product_inputs(problem: MultiProblem) -> Iterator[_Input]:
    """Each column, each product's position, and the position of all products together."""
    layout = problem.layout
    means = problem.demands.means().mean(axis=0)

    def scaled(columns: Sequence[int], mean: float) -> _Input:
        return _scaled(_sum_of(layout, *columns), mean / 2, np.sqrt(mean + 1) + mean / 4)

    for mean, own in zip(means, layout.columns):
        columns = range(own.start, own.stop)
        for column in columns:
            yield scaled([column], mean)
        if len(columns) > 1:
            yield scaled(columns, mean)
    yield scaled(range(layout.inventory_size), means.sum())


def _signal_inputs(layout: Layout, signals: Floats) -> Iterator[_Input]:
    for entry in range(layout.signal_size):
        values = signals[..., entry]
        weight = _sum_of(layout, layout.inventory_size + entry)
        yield _scaled(weight, float(values.mean()), _spread(values))


def _clock_inputs(layout: ModelLayout) -> Iterator[_Input]:
    cycle_day = _sum_of(layout, layout.names.index("cycle_day"))
    steps = min(layout.cycle - 1, _MOST_STEPS)
    for step in range(steps):
        yield _Input(cycle_day * steps / (layout.cycle - 1), -step, 0, 1)

    horizon_left = _sum_of(layout, layout.names.index("horizon_left"))
    yield _scaled(horizon_left, 0.5, 0.5)
    if layout.horizon is None:
        return
    # The end matters from a little before an order could outlive the horizon.
    for periods_left in range(1, min(layout.order_life + 4, layout.horizon, _MOST_STEPS)):
        yield _Input(-horizon_left * layout.horizon, periods_left + 1, 0, 1)  # 1 from then on
