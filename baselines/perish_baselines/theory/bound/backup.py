"""One Bellman backup of a `StockModel`, for a block of paths of signals at once."""

import numpy as np

from perish_baselines.theory.bound.stock import FREE, StockModel
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import lean_kernel


def backup(model: StockModel, pmfs: Floats, tomorrow: Floats) -> Floats:
    """The least cost to go from each state on each path, shape (states, paths).

    Args:
        model: the states and their choices.
        pmfs: (paths, demand), the distribution of today's demand on each path.
        tomorrow: (states, paths), the cost to go after today, already discounted.
    """
    paths = len(pmfs)
    probability = np.zeros((max(pmfs.shape[1], model.demands) + 1, paths))
    probability[: pmfs.shape[1]] = pmfs.T
    at_least = _sums_from(probability)  # P(demand ≥ d)
    excess = _sums_from(at_least[1:])  # E(demand - d)+

    values = np.full((model.size, paths), np.inf)
    scratch = np.empty(paths)
    _minimise(*model.choices, probability, at_least, excess, tomorrow, values, scratch)
    if model.deliveries is not None:
        _minimise_over_deliveries(*model.deliveries, values, scratch)
    values[FREE] = np.minimum(values[FREE], values[model.tracked].min(axis=0))
    return values


def _sums_from(terms: Floats) -> Floats:
    return np.ascontiguousarray(np.cumsum(terms[::-1], axis=0)[::-1])


@lean_kernel
def _minimise(
    state: Ints,
    outcome_count: Ints,
    slope: Floats,
    cost: Floats,
    successor: Ints,
    probability: Floats,
    at_least: Floats,
    excess: Floats,
    tomorrow: Floats,
    values: Floats,
    total: Floats,
) -> None:
    """Lower `values` to the expected cost of each of the `Choices`. `total` is scratch space."""
    paths = len(total)
    first = 0
    for choice in range(len(state)):
        last = outcome_count[choice] - 1
        after = successor[first + last]
        charge = cost[first + last]
        rate = slope[choice]
        for path in range(paths):
            beyond = at_least[last, path] * (charge + tomorrow[after, path])
            total[path] = beyond + rate * excess[last, path]
        for demand in range(last):
            after = successor[first + demand]
            charge = cost[first + demand]
            for path in range(paths):
                total[path] += probability[demand, path] * (charge + tomorrow[after, path])
        row = state[choice]
        for path in range(paths):
            values[row, path] = min(total[path], values[row, path])
        first += last + 1


@lean_kernel
def _minimise_over_deliveries(
    state: Ints,
    split_count: Ints,
    cost: Floats,
    probability: Floats,
    shelf: Ints,
    values: Floats,
    total: Floats,
) -> None:
    """Lower `values` to the expected cost of each of the `Deliveries`."""
    paths = len(total)
    first = 0
    for choice in range(len(state)):
        for path in range(paths):
            total[path] = cost[choice]
        for split in range(first, first + split_count[choice]):
            row = shelf[split]
            weight = probability[split]
            for path in range(paths):
                total[path] += weight * values[row, path]
        row = state[choice]
        for path in range(paths):
            values[row, path] = min(total[path], values[row, path])
        first += split_count[choice]
