"""The memory and the work that a region takes, from counts alone."""

from typing import NamedTuple

import numpy as np

from perish_baselines.solver.grid import grid_size
from perish_baselines.solver.keeping.region import Limits, Region
from perish_env import Problem


class KeptNeed(NamedTuple):
    """Each count is for one signal."""

    inventories: float
    shelves: int
    table_bytes: float  # to number the inventories, whatever the signals
    cells: float  # the pairs of an inventory and an order that is tried
    moves: float  # the entries of F that a backup updates, for each demand that it reads


def kept_need(problem: Problem, depth: int) -> KeptNeed:
    """The size of `KeptSpace(problem, depth)`."""
    region = Region.of(problem, depth)

    def count(limits: Limits, orders: int, with_shelf: bool) -> float:
        top = region.backlog + limits.position
        caps = np.minimum(np.append(limits.latest, top)[:orders], top)
        bounds = np.full(orders, limits.one_order)
        if with_shelf:
            return grid_size(np.append(bounds, top), np.append(caps, top))
        return grid_size(bounds, caps)

    due_later = len(region.states.latest)
    inventories = count(region.states, due_later, with_shelf=True)
    pipelines = count(region.states, due_later, with_shelf=False)
    return KeptNeed(
        inventories,
        shelves=region.backlog + region.states.position + 1,
        table_bytes=pipelines * (80 + 12 * due_later),
        cells=inventories + count(region.orders, due_later + 1, with_shelf=True),
        moves=count(region.orders, due_later, with_shelf=True),
    )
