"""Every inventory of a problem, numbered, and the transition tabulated on them.

A state is an inventory with a signal. The signal is a separate axis of every table, so only the
inventories are numbered here.

K is the lifetime. A unit has age 0 (it is *fresh*) in the period of its arrival, and expires at the
end of the period in which it has age K-1. With a random life, a unit can arrive at any age.

- A *stock* is the units of ages 1 to K-1 at the start of a period, youngest first, as in an
  observation. Stocks are numbered in order of their total, so those that fit beside a pipeline
  under `max_position` come first.
- A *pipeline* is the units on order, those due today first. With no lead time there is one, empty.
- An *inventory* is a pipeline with a stock that fits. Its number is that of the pipeline's first
  inventory plus the stock's number.
- A *shelf* is the units of ages K-1 down to 0 during the period, oldest first. That makes the fresh
  units the last digit of its number, so a delivery of q leads to shelf `shelf_of[stock] + q`.

A backlog only occurs with nothing in stock, so it counts as a negative stock or shelf. The backlogs
from `depth` down to 1 take the first `depth` numbers, just before the empty stock or shelf. A
delivery of q then still leads q shelves on: it clears the backlog, and the rest is fresh.
"""

import inspect
from typing import NamedTuple

import numpy as np

from perish_baselines.solver.grid import Grid, run_starts, runs
from perish_baselines.solver.random_life.arrivals import Arrivals, has_random_ages
from perish_env import Problem
from perish_env.model.arrays import Array, Floats, Ints
from perish_env.single.transition import age_shelf, end_of_period_cost, issue, ordering_cost

_NO_CAP = 2**40  # more than any inventory holds, and safe in 64-bit sums

# NumPy runs these two on whole arrays as they are written, which spares compiling them.
_ordering_cost = inspect.unwrap(ordering_cost)
_end_of_period_cost = inspect.unwrap(end_of_period_cost)


class Bounds(NamedTuple):
    """The most units that each entry of a vector can hold."""

    stock: Ints  # (lifetime - 1,), youngest first
    pipeline: Ints  # (lead_time,)
    shelf: Ints  # (lifetime,), oldest first
    delivery: int
    position: int  # the cap on all entries together

    @classmethod
    def of(cls, problem: Problem) -> "Bounds":
        layout = problem.layout
        position = int(min(layout.max_position, _NO_CAP))
        delivery = min(layout.largest_delivery, position)
        high = layout.high[: layout.unit_columns].astype(np.int64)
        stock = high[: layout.ages]

        # Each age on the shelf is tomorrow's stock, and has its bound, except the one that expires.
        if not layout.ages:
            expiring = delivery
        elif problem.shelf_life is None:
            expiring = stock[-1]
        else:
            expiring = stock[-1] + delivery
        shelf = np.append(stock, expiring)[::-1]
        return cls(stock, high[layout.ages :], shelf, delivery, position)


class Shelves(NamedTuple):
    """What can happen to each shelf. Each array has shape (shelves,)."""

    total: Ints  # its units; negative for a backlog
    less_oldest: Ints  # the shelf once its oldest unit is issued; shelf 0 leads to itself
    less_newest: Ints  # the same for its newest unit
    closing_cost: Floats  # of holding, outdating and backlog, if the period ends with it
    next_stock: Ints  # the stock that it then ages into


class Block(NamedTuple):
    """The inventories with the same orders due after today. With no lead time, that is all.

    For a given order they all lead to the same pipeline, so they share one table of shelf costs.
    """

    room: int  # what `max_position` leaves for the shelf and today's order
    first_inventory: Ints  # of today's pipeline, by the units due today
    stock_count: Ints  # how many stocks fit beside that pipeline
    next_first_inventory: Ints  # of tomorrow's pipeline, by the order that joins it


class Places(NamedTuple):
    """Where a backup holds the costs of n inventories. Each array has shape (n,)."""

    block: Ints
    shelf: Ints  # with the units due from the pipeline, and before today's order
    largest_order: Ints  # that `max_position` does not cut


class StateSpace:
    """The inventories of a problem, with backlogs down to `depth`.

    Attributes:
        size: the number of inventories.
        is_whole: whether nothing is cut off.
        stock_total: each stock's units, shape (stocks,); negative for a backlog.
        shelf_of: the shelf that each stock makes before any delivery, shape (stocks,).
        shelves: what can happen to each shelf.
        arrivals: the ages of a delivery, or None if every unit arrives fresh.
        order_costs: the cost of placing each order, shape (max_order + 1,).
        blocks: the inventories, in the groups that are backed up together.
    """

    def __init__(self, problem: Problem, depth: int) -> None:
        self.problem = problem
        self.depth = depth
        self.is_whole = not problem.backlog
        bounds = Bounds.of(problem)
        self._cap = bounds.position
        self._backlog_totals = np.arange(-depth, 0)

        self._stocks = Grid(bounds.stock, self._cap)
        self._by_total = np.argsort(self._stocks.totals, kind="stable")
        self._stock_number = depth + np.argsort(self._by_total)  # of each row of the grid
        self.stock_total = np.append(self._backlog_totals, self._stocks.totals[self._by_total])

        self._pipelines = Grid(bounds.pipeline, self._cap)
        self._due_later = Grid(bounds.pipeline[1:], self._cap)  # a row for each block
        room_for_stock = self._cap - self._pipelines.totals
        self._stock_count = np.searchsorted(self.stock_total, room_for_stock, "right")
        self._first_inventory = run_starts(self._stock_count)
        self.size = int(self._stock_count.sum())

        shelf_grid = Grid(bounds.shelf, self._cap)
        no_fresh_units = np.zeros(len(self._stocks), np.int32)
        before_delivery = np.column_stack([self.stocks()[:, ::-1], no_fresh_units])
        self.shelf_of = np.append(np.arange(depth), depth + shelf_grid.find(before_delivery))
        self.shelves = self._tabulate(shelf_grid)
        self.arrivals: Arrivals | None = None
        if has_random_ages(problem):
            self.arrivals = Arrivals(problem, shelf_grid, bounds.stock)

        self.order_costs = _ordering_cost(problem.parameters, np.arange(problem.max_order + 1.0))
        self.blocks = self._blocks()

    def has_room_for(self, inventory: Array) -> Array:
        """Whether each inventory is within `max_position`."""
        return self.problem.layout.position(inventory) <= self._cap

    def find(self, inventory: Array) -> Ints:
        """The number of each inventory, which must be within the bounds and `max_position`.

        A backlog beyond `depth` counts as the deepest.
        """
        pipeline = self._pipelines.find(self._on_order(inventory))
        return self._first_inventory[pipeline] + self._find_stock(inventory)

    def places(self, inventory: Floats) -> Places:
        """Locate inventories that `find` could number."""
        on_order = self._on_order(inventory)
        shelf = self.shelf_of[self._find_stock(inventory)]
        if self.problem.lead_time:
            shelf += on_order[:, 0].astype(np.int64)
        largest_order = self.problem.layout.largest_order(inventory).astype(np.int64)
        return Places(self._due_later.find(on_order[:, 1:]), shelf, largest_order)

    def positions(self) -> Ints:
        """Each inventory's stock plus units on order, less its backlog."""
        pipeline, stock = runs(self._stock_count)
        return self.stock_total[stock] + self._pipelines.totals[pipeline]

    def stocks(self) -> Ints:
        """The stocks by age, in their order. With no pipeline or backlog, these are inventories."""
        return self._stocks.rows[self._by_total]

    def _on_order(self, inventory: Array) -> Array:
        layout = self.problem.layout
        return inventory[:, layout.ages : layout.unit_columns]

    def _find_stock(self, inventory: Array) -> Ints:
        layout = self.problem.layout
        stock = self._stock_number[self._stocks.find(inventory[:, : layout.ages])]
        if not self.depth:
            return stock
        owed = np.minimum(layout.backlog(inventory), self.depth).astype(np.int64)
        return np.where(owed > 0, self.depth - owed, stock)

    def _tabulate(self, grid: Grid) -> Shelves:
        """Run the transition's own functions on every shelf, and put the backlogs in front."""
        count = len(grid)
        by_age = np.ascontiguousarray(grid.rows.T[::-1], float)  # (ages, shelves), fresh first

        aged = np.empty((count, self.problem.layout.ages))
        held = np.empty(count)
        outdated = np.empty(count)
        age_shelf(by_age, aged, held, outdated)
        no_shortage = np.zeros(count)  # `serving.serve` charges for lost sales
        closing_cost = _end_of_period_cost(self.problem.parameters, no_shortage, held, outdated)
        backlog_cost = -self._backlog_totals * self.problem.shortage_cost
        next_stock = self._stock_number[self._stocks.find(aged)]

        def less_one(newest_first: bool) -> Ints:
            left = by_age.copy()
            issue(left, np.ones(count), newest_first)
            from_stocked = self.depth + grid.find(left[::-1].T)[1:]
            # A backlog, or the empty shelf, sinks one deeper, except that shelf 0 stays.
            from_unstocked = np.maximum(np.arange(self.depth + 1) - 1, 0)
            return np.append(from_unstocked, from_stocked)

        return Shelves(
            total=np.append(self._backlog_totals, grid.totals),
            less_oldest=less_one(newest_first=False),
            less_newest=less_one(newest_first=True),
            closing_cost=np.append(backlog_cost, closing_cost),
            next_stock=np.append(np.arange(self.depth), next_stock),
        )

    def _blocks(self) -> list[Block]:
        if not self.problem.lead_time:
            return [
                Block(self._cap, self._first_inventory, self._stock_count, self._first_inventory)
            ]

        # A block's pipelines are (units, due later) today, and (due later, units) tomorrow.
        rooms = self._cap - self._due_later.totals
        lengths = np.minimum(self._pipelines.bounds[0], rooms) + 1
        block, units = runs(lengths)
        due_later = self._due_later.rows[block]
        today = self._pipelines.find(np.column_stack([units, due_later]))
        tomorrow = self._pipelines.find(np.column_stack([due_later, units]))
        first_inventory = self._first_inventory[today]
        stock_count = self._stock_count[today]
        next_first_inventory = self._first_inventory[tomorrow]

        blocks = []
        for room, start, length in zip(rooms.tolist(), run_starts(lengths), lengths):
            dues = slice(start, start + length)
            # An initial pipeline may hold more than can be ordered.
            orders = slice(start, start + min(length, self.problem.max_order + 1))
            blocks.append(
                Block(room, first_inventory[dues], stock_count[dues], next_first_inventory[orders])
            )
        return blocks
