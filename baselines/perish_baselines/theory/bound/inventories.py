"""Which inventories `StockModel` tracks: as many as are useful, and as the work allows."""

import math
from typing import NamedTuple

import numpy as np

from perish_baselines.theory.bound.accounting import INSTEAD
from perish_env import NotApplicable, Problem
from perish_env.arrays import Floats, Ints
from perish_env.demand.summary import sample_paths

_MAX_COLUMNS = 12
_MAX_CAP = 2000
_PERIODS_SAMPLED = 20_000  # in all, to see how much a unit's life can sell
_LONGEST_PATH = 1000
_HEADROOM = 1.5  # of the cap, over the most that a unit's life was seen to sell
_TOO_LARGE = ("the stock has too many states", INSTEAD)


class Limits(NamedTuple):
    """The largest inventory position and the largest backlog that are tracked."""

    cap: int
    depth: int


def affordable_limits(problem: Problem, outcomes: float, largest_cap: int = _MAX_CAP) -> Limits:
    """The limits for a model of at most about so many outcomes.

    Raises:
        NotApplicable: if the cap would be so low that passing it costs next to nothing.
    """
    layout = problem.layout
    if layout.inventory_size > _MAX_COLUMNS:
        raise NotApplicable(*_TOO_LARGE)
    life = problem.lead_time + problem.lifetime
    periods = max(min(problem.horizon or _LONGEST_PATH, _LONGEST_PATH), life)
    demand = sample_paths(problem.process, periods, _PERIODS_SAMPLED // periods).demand
    windows = np.lib.stride_tricks.sliding_window_view(demand, life, axis=1)
    sold_in_a_life = windows.sum(axis=2)
    depth = 0
    if problem.backlog:
        waiting = life if problem.fixed_order_cost else problem.lead_time + 1
        depth = int(windows[..., :waiting].sum(axis=2).max()) + 1

    in_stock = int(layout.initial_inventory.sum())
    reachable = int(min(layout.max_position, in_stock + life * problem.max_order))
    useful = int(_HEADROOM * sold_in_a_life.max()) + 4
    highest = max(min(reachable, useful, largest_cap), in_stock)
    lowest = max(min(reachable, int(sold_in_a_life.mean()) + 1), in_stock)
    if max(lowest, depth) > largest_cap:
        raise NotApplicable(*_TOO_LARGE)
    for cap in range(highest, lowest - 1, -1):
        limits = Limits(cap, depth)
        if _outcome_count(problem, limits) <= outcomes and Numbering(problem, limits).fits:
            return limits
    raise NotApplicable(*_TOO_LARGE)


def _outcome_count(problem: Problem, limits: Limits) -> float:
    """About how many outcomes the model has, over all its choices."""
    layout = problem.layout
    highs = [*_column_highs(problem), problem.max_order]
    by_total = _counts_by_total(highs, limits.cap + 2)  # the run-off passes the cap by 1
    share_on_shelf = problem.lifetime / len(highs)
    demands = share_on_shelf * np.arange(len(by_total)) + limits.depth + 1
    run_off = _counts_by_total(highs[:-1], limits.cap + 2)
    outcomes = (by_total + run_off) @ demands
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
