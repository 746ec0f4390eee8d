"""The states of a region, numbered.

- A *shelf* is the stock plus today's delivery, less the backlog. It is counted from the deepest
  backlog, so that it is never negative.
- A *pipeline* is the orders that are due after today, the latest first. With a lead time of 0 or 1
  there is one, empty.
- An *inventory* is a pipeline with a shelf that fits. Its number is that of the pipeline's first
  inventory plus the shelf.
- A *group* is the pipelines that differ only in what is due tomorrow. They are adjacent, and for a
  given order they all lead to the same pipeline.
"""

import inspect
from typing import NamedTuple

import numpy as np

from perish_baselines.solver.grid import Grid, runs
from perish_baselines.solver.keeping.region import Region
from perish_env import Problem
from perish_env.model.arrays import Array, Floats, Ints
from perish_env.single.transition import ordering_cost


class Groups(NamedTuple):
    """The groups, and a *link* for each order that is tried in one, in rising order."""

    first_pipeline: Ints  # (groups + 1,)
    first_link: Ints  # (groups + 1,)
    next_inventory: Ints  # (links,): the first of the pipeline that the order leads to
    room: Ints  # (links,): the most that the shelf and tomorrow's delivery may add up to


class KeptSpace:
    """The inventories of a problem whose stock keeps, within the region for `depth`.

    Attributes:
        size: the number of inventories.
        is_whole: as in `Region`.
        shelves: how many there are beside the empty pipeline.
        first_inventory: of each pipeline, and then `size`.
        order_costs: the cost of placing each order, shape (max_order + 1,).
        groups: None with a lead time of 0 or 1.
    """

    def __init__(self, problem: Problem, depth: int) -> None:
        self.problem = problem
        self.depth = depth
        self.region = region = Region.of(problem, depth)
        self.is_whole = region.is_whole
        self.shelves = region.backlog + region.states.position + 1
        self._pipelines = self._grid(len(region.states.latest))
        self.first_inventory = _starts(self.shelves - self._pipelines.totals)
        self.size = int(self.first_inventory[-1])
        orders = np.arange(problem.max_order + 1.0)
        self.order_costs = inspect.unwrap(ordering_cost)(problem.parameters, orders)
        self.groups = self._groups() if problem.lead_time > 1 else None

    def shelf(self, inventory: Array) -> Ints:
        """Each inventory's shelf. A backlog beyond the deepest counts as the deepest."""
        layout = self.problem.layout
        net_stock = layout.pooled(inventory)[:, 0] - layout.backlog(inventory)
        return np.maximum(net_stock + self.region.backlog, 0).astype(np.int64)

    def due_later(self, inventory: Array) -> Array:
        """The orders that are due after today, the latest last. Shape (n, lead_time - 1)."""
        return inventory[:, 2 : self.problem.layout.unit_columns]

    def has_room_for(self, inventory: Array) -> Array:
        """Whether each inventory's position is within the region."""
        return self.shelf(inventory) + self.due_later(inventory).sum(axis=1) < self.shelves

    def find(self, inventory: Array) -> Ints:
        """The number of each inventory, which must be within the region."""
        return self.first_with(self.due_later(inventory)) + self.shelf(inventory)

    def first_with(self, due_later: Array) -> Ints:
        """The first inventory of each pipeline, which is given as `due_later` gives it."""
        return self.first_inventory[self._pipelines.find(due_later[:, ::-1])]

    def positions(self) -> Ints:
        """Each inventory's stock plus units on order, less its backlog."""
        pipeline, shelf = runs(np.diff(self.first_inventory))
        return shelf - self.region.backlog + self._pipelines.totals[pipeline]

    def _grid(self, orders: int) -> Grid:
        """What so many of the latest orders can be."""
        limits = self.region.states
        caps = np.minimum(limits.latest[:orders], self.shelves - 1)
        return Grid(np.full(orders, limits.one_order), caps)

    def _groups(self) -> Groups:
        states, tried = self.region.states, self.region.orders
        grid = self._grid(len(states.latest) - 1)  # a row for each group, without tomorrow's units

        # A group has a pipeline for each delivery that can be due tomorrow.
        room_for_tomorrow = min(states.latest[-1], self.shelves - 1) - grid.totals
        pipelines = np.minimum(room_for_tomorrow, states.one_order) + 1

        # It has a link for each order that keeps the position, and each sum of the latest orders,
        # within its limit. Ordering nothing is always tried.
        room_to_order = self.region.backlog + tried.position - grid.totals
        largest_order = np.minimum(room_to_order, min(tried.one_order, tried.latest[0]))
        outstanding = np.zeros(len(grid), np.int64)
        for earlier_order, limit in zip(grid.rows.T, tried.latest[1:]):
            outstanding += earlier_order
            largest_order = np.minimum(largest_order, limit - outstanding)
        links = np.maximum(largest_order, 0) + 1

        # The order becomes the latest entry of tomorrow's pipeline, ahead of the group's own.
        group, order = runs(links)
        next_pipeline = self._pipelines.find(
            np.column_stack([order.astype(np.int32), grid.rows[group]])
        )
        room_with_no_order = self.shelves - 1 - grid.totals
        room = np.where(order > 0, room_to_order[group] - order, room_with_no_order[group])
        return Groups(_starts(pipelines), _starts(links), self.first_inventory[next_pipeline], room)


def _starts(lengths: Ints | Floats) -> Ints:
    """Where each run begins, and then where the last one ends."""
    return np.append(0, np.cumsum(lengths))
