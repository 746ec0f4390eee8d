"""Which inventories `StockModel` tracks: as many as are useful, and as the work allows."""

import math
from typing import NamedTuple

import numpy as np

from perish_baselines.theory.bound.sampling import INSTEAD, demand_sample
from perish_env import NotApplicable, Problem
from perish_env.model.arrays import Floats, Ints

STATE_WORK = 30  # what a state adds to a backup, in outcomes: its penalty, and moving its values

_MAX_COLUMNS = 12
_MAX_CAP = 2000
_SPLIT_WORK = 1.5  # in outcomes, with the run-off's own splits
_HEADROOM = 1.5  # of the cap, over the most that a unit's life was seen to sell
_TOO_LARGE = "the stock has too many states"


class Limits(NamedTuple):
    """The largest inventory position and the largest backlog that are tracked."""

    cap: int
    depth: int


def affordable_limits(problem: Problem, work: float) -> Limits:
    """The limits for a model whose backup takes at most about so many operations.

    Raises:
        NotApplicable: if the cap would be so low that passing it costs next to nothing.
    """
    layout = problem.layout
    if layout.inventory_size > _MAX_COLUMNS:
        raise NotApplicable(_TOO_LARGE, INSTEAD)
    life = problem.layout.order_life + 1
    demand = demand_sample(problem, life)
    windows = np.lib.stride_tricks.sliding_window_view(demand, life, axis=1)
    sold_in_a_life = windows.sum(axis=2)
    depth = 0
    if problem.backlog:
        waiting = life if problem.fixed_order_cost else problem.lead_time + 1
        # Demand that `max_order` cannot keep up with adds to the backlog.
        owed = np.cumsum(demand - problem.max_order, axis=1)
        behind = (owed - np.minimum.accumulate(owed.clip(max=0), axis=1)).max()
        depth = int(windows[..., :waiting].sum(axis=2).max() + behind) + 1

    in_stock = int(layout.initial_inventory.sum())
    reachable = highest_position(problem)
    useful = int(_HEADROOM * sold_in_a_life.max()) + 4
    highest = max(min(reachable, useful, _MAX_CAP), in_stock)
    lowest = max(min(reachable, int(sold_in_a_life.mean()) + 1), in_stock)
    if max(lowest, depth) > _MAX_CAP:
        raise NotApplicable(_TOO_LARGE, INSTEAD)
    for cap in range(highest, lowest - 1, -1):
        limits = Limits(cap, depth)
        if _work(problem, limits) <= work and Numbering(problem, limits).fits:
            return limits
    raise NotApplicable(_TOO_LARGE, INSTEAD)


def highest_position(problem: Problem) -> int:
    """A ceiling on the inventory position after any order."""
    layout = problem.layout
    orders = (problem.layout.order_life + 1) * problem.max_order
    return int(min(layout.max_position, layout.initial_inventory.sum() + orders))


def _work(problem: Problem, limits: Limits) -> float:
    """About how many operations one backup takes."""
    layout = problem.layout
    highs = [*_column_highs(problem), problem.max_order]
    by_total = _counts_by_total(highs, limits.cap + 2)  # the run-off passes the cap by 1
    share_on_shelf = (problem.layout.ages + 1) / len(highs)
    demands = share_on_shelf * np.arange(len(by_total)) + limits.depth + 1
    run_off = _counts_by_total(highs[:-1], limits.cap + 2)
    outcomes = (by_total + run_off) @ demands + STATE_WORK * 2 * run_off.sum()
    if problem.shelf_life is not None:  # a delivery's ages take the place of its column
        by_age = [limits.cap + 1] * problem.layout.ages
        splits = _counts_by_total(highs + by_age, limits.cap + 2)
        outcomes += _SPLIT_WORK * splits.sum() + STATE_WORK * 2 * by_total.sum()
    if problem.backlog:
        owing = _counts_by_total(highs[layout.ages :], limits.cap + limits.depth + 2)
        outcomes += limits.depth * owing.sum() * (limits.cap + limits.depth) / 2
    return float(outcomes)


def _counts_by_total(highs: list[int], totals: int) -> Floats:
    """How many vectors within `highs` have each sum below `totals`."""
    counts = np.zeros(totals)
    counts[0] = 1.0
    for high in highs:
        counts = np.cumsum(counts)
        counts[high + 1 :] -= counts[: max(totals - high - 1, 0)].copy()
    return counts


def _column_highs(problem: Problem) -> list[int]:
    return [int(high) for high in problem.layout.high[: problem.layout.unit_columns]]


def tracked_inventories(problem: Problem, limits: Limits) -> Floats:
    """Every inventory within the limits, shape (states, inventory_size)."""
    layout = problem.layout
    highs = _column_highs(problem)
    stocked = _vectors(highs, limits.cap)
    if not problem.backlog:
        return stocked
    parts = [np.column_stack([stocked, np.zeros(len(stocked))])]
    for backlog in range(1, limits.depth + 1):  # nothing is in stock while units are owed
        owing = _vectors([0] * layout.ages + highs[layout.ages :], limits.cap + backlog)
        parts.append(np.column_stack([owing, np.full(len(owing), backlog)]))
    return np.concatenate(parts)


def _vectors(highs: list[int], total: int) -> Floats:
    """Every vector of whole numbers within `highs` whose sum is at most `total`."""
    vectors = np.zeros((1, 0))
    for high in highs:
        room = total - vectors.sum(axis=1)
        row, value = np.nonzero(np.arange(min(high, total) + 1) <= room[:, None])
        vectors = np.column_stack([vectors[row], value])
    return vectors


class Numbering:
    """Reads an inventory as the digits of one number, its code.

    Attributes:
        fits: whether every code is exact as a float.
    """

    def __init__(self, problem: Problem, limits: Limits) -> None:
        most = limits.cap + limits.depth + 1
        bases = [min(high, most) + 1 for high in _column_highs(problem)]
        if problem.backlog:
            bases.append(limits.depth + 1)
        self.fits = math.prod(bases) < 2**53
        self._bases = np.array(bases, float)
        self._place_values = np.cumprod(self._bases) / self._bases

    def codes(self, inventories: Floats) -> Ints:
        return (inventories @ self._place_values).astype(np.int64)

    def inventories(self, codes: Ints) -> Floats:
        return codes[:, None] // self._place_values % self._bases
