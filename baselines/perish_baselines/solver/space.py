"""Every state of a problem, numbered, and the transition kernel tabulated on them.

*Stocks* are sorted by their total, so those that fit beside a pipeline under `max_position` come
first, and state number = `pipeline_start[pipeline] + stock`. *Shelves* are sorted with the fresh
units last, so a delivery of q leads to shelf `shelf_of[stock] + q`. A backlog is a line of
negative stocks, and of negative shelves, before the empty one.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from perish_baselines.solver.arrivals import splits
from perish_baselines.solver.grid import Grid, grid_size, runs
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.transition import age_shelf, end_of_period_cost, issue, ordering_cost


class Shelves(NamedTuple):
    """What the backup kernel knows about each shelf."""

    total: Array
    less_oldest: Array  # the shelf after one unit is issued; shelf 0 leads to itself
    less_newest: Array
    closing_cost: Array
    leftover: Array  # tomorrow's stock
    spread_start: Array  # with a random life: where a fresh delivery really lands, as CSR
    spread_shelf: Array
    spread_chance: Array


class Block(NamedTuple):
    """States whose pipelines agree but for the delivery due today. They are backed up together."""

    room: int  # under `max_position`, for the shelf and today's order
    today: Array  # (pipelines, 2): first state and number of stocks, by the delivery due today
    tomorrow: Array  # first state of tomorrow's pipeline, by today's order


def _bounds(problem: Problem) -> tuple[Array, Array, Array]:
    """The largest stock by age, the largest pipeline, and the largest shelf, oldest first."""
    layout = problem.layout
    high = layout.high.astype(np.int64)
    stock, delivery = high[: layout.ages], int(min(layout.largest_delivery, layout.max_position))
    shelf = np.append(stock, stock[-1:] if layout.ages else delivery)
    if problem.shelf_life is not None and layout.ages:
        shelf[-1] += delivery
    return stock, high[layout.ages : layout.unit_columns], shelf[::-1]


class Size(NamedTuple):
    """Counts, made without building anything."""

    states: float
    shelves: float
    cells: float  # of a block: shelves, times orders if those go into the pipeline
    choices: float  # states times orders
    spreads: float

    @classmethod
    def of(cls, problem: Problem, depth: int) -> "Size":
        stock, pipeline, shelf = _bounds(problem)
        cap, delivery = problem.layout.max_position, int(shelf[-1])
        line, pipelines = float(depth), grid_size(pipeline, cap) if depth else 0
        ways = math.comb(delivery + len(shelf), len(shelf)) if problem.shelf_life else 0
        return cls(
            grid_size(np.append(stock, pipeline), cap) + line * pipelines,
            grid_size(shelf, cap) + line,
            grid_size(np.append(shelf, pipeline[:1]), cap) + line * (delivery + 1),
            grid_size(np.append(shelf, pipeline), cap) + line * pipelines,
            grid_size(stock, cap) * float(min(ways, 10**30)) if ways else 0.0,
        )


class StateSpace:
    """The states of a problem, with backlogs down to `depth`."""

    def __init__(self, problem: Problem, depth: int) -> None:
        self.problem, self.depth = problem, depth
        cap = problem.layout.max_position
        stock_bounds, pipeline_bounds, shelf_bounds = _bounds(problem)
        self._stocks, self._pipelines = Grid(stock_bounds, cap), Grid(pipeline_bounds, cap)
        self._by_total = np.argsort(self._stocks.totals, kind="stable")
        self._place = depth + np.argsort(self._by_total)
        self._debts = np.arange(-depth, 0)
        self.stock_total = np.append(self._debts, self._stocks.totals[self._by_total])
        self._fitting = np.searchsorted(self.stock_total, cap - self._pipelines.totals, "right")
        self._pipeline_start = np.cumsum(self._fitting) - self._fitting
        self.size = int(self._fitting.sum())

        grid = Grid(shelf_bounds, cap)
        stocks = self._stocks.rows[self._by_total]
        bare = np.column_stack([stocks[:, ::-1], np.zeros(len(stocks), np.int32)])
        self.shelf_of = depth + np.append(self._debts, grid.find(bare))
        self.shelves = self._tabulate(grid, bare)
        self.order_costs = ordering_cost(problem.parameters, np.arange(problem.max_order + 1.0))
        self.blocks = list(self._blocks(int(min(cap, 2**40))))

    def find(self, state: Array) -> Array:
        """The number of each row of `state`, which must be within the bounds and the cap."""
        layout = self.problem.layout
        stock = self._place[self._stocks.find(state[:, : layout.ages])]
        if self.depth:
            stock = np.where(state[:, -1] > 0, np.maximum(self.depth - state[:, -1], 0), stock)
        pipeline = self._pipelines.find(state[:, layout.ages : layout.unit_columns])
        return self._pipeline_start[pipeline] + stock.astype(np.int64)

    def positions(self) -> Array:
        """Each state's stock plus units on order, less its backlog."""
        pipeline, stock = runs(self._fitting)
        return self.stock_total[stock] + self._pipelines.totals[pipeline]

    def stocks(self) -> Array:
        """The stocks by age, in their order. Without a pipeline or backlog they are the states."""
        return self._stocks.rows[self._by_total]

    def _tabulate(self, grid: Grid, bare: Array) -> Shelves:
        depth, rules = self.depth, self.problem.parameters
        shelves, count = np.ascontiguousarray(grid.rows.T[::-1], float), len(grid)
        left, held, outdated = np.empty((count, len(shelves) - 1)), np.empty(count), np.empty(count)
        age_shelf(shelves, left, held, outdated)
        costs = end_of_period_cost(rules, np.zeros(count), held, outdated)
        shallower = np.maximum(np.arange(depth + 1) - 1, 0)  # the backlogs and the empty shelf

        def less_one(newest_first: bool) -> Array:
            after = shelves.copy()
            issue(after, np.ones(count), newest_first)
            return np.append(shallower, depth + grid.find(after[::-1].T)[1:])

        return Shelves(
            np.append(self._debts, grid.totals),
            less_one(newest_first=False),
            less_one(newest_first=True),
            np.append(-self._debts * self.problem.shortage_cost, costs),
            np.append(np.arange(depth), self._place[self._stocks.find(left)]),
            *self._spreads(grid, bare),
        )

    def _spreads(self, grid: Grid, bare: Array) -> tuple[Array, Array, Array]:
        if self.problem.shelf_life is None:
            return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        bare = bare[np.argsort(grid.find(bare))]
        stock, delivery = runs(np.minimum(grid.bounds[-1], grid.cap - bare.sum(axis=1)) + 1)
        row, by_age, chance = splits(self.problem, delivery)
        nominal = (grid.find(bare)[stock] + delivery)[row]
        start = np.searchsorted(nominal, np.arange(len(grid) + 1))
        return start, grid.find(bare[stock[row]] + by_age[:, ::-1]), chance

    def _blocks(self, cap: int) -> Iterator[Block]:
        spans = np.column_stack([self._pipeline_start, self._fitting])
        if not self.problem.lead_time:
            yield Block(cap, spans, self._pipeline_start)
            return
        pipelines = self._pipelines
        for later in Grid(pipelines.bounds[1:], cap).rows:
            room = cap - int(later.sum())
            units = np.arange(min(pipelines.bounds[0], room) + 1)
            rest = np.tile(later, (len(units), 1))
            today = pipelines.find(np.column_stack([units, rest]))
            tomorrow = pipelines.find(np.column_stack([rest, units])[: self.problem.max_order + 1])
            yield Block(room, spans[today], self._pipeline_start[tomorrow])
