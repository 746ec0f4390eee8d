"""A relaxation with few states: the problem itself, for as long as its stock stays within a cap.

Every policy of the problem is matched by one of this model that pays no more, in the unit costs of
`accounting`. The model's states are of four kinds.

- *Tracked*: an inventory whose position is at most the cap, and whose backlog is at most the depth.
  Orders that keep it so have their true cost and their true successor.
- *Run-off*: a larger order is matched by one that passes the cap by a single unit. The model then
  orders nothing until those units have expired, and pays for holding and outdating them, and for
  the shortages before that order arrives. More or later units cannot lower any of these: under
  FIFO they wait behind, and under LIFO they take demand away.
- *Free*: after a run-off, or one period after a backlog passes the depth, the true inventory is
  unknown. The model may take any tracked state. For a true backlog beyond the depth, it pays that
  shortage of the period before, which was not charged, and is free again a period later. For a
  true position above the cap, it becomes overstocked.
- *Overstocked*: of cap + 1 units, those that lead time + lifetime periods of demand leave must
  outdate. The model pays for them, and is then free.

With a random life, the units of a run-off are some of those that are delivered. They have the same
ages only if the ages do not depend on the size of a delivery, so otherwise no run-off is allowed.

So the cap affects only how tight the bound is. The dynamics come from `transition.advance`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from perish_baselines.solver import runs, splits
from perish_baselines.theory.bound.accounting import UnitCosts
from perish_baselines.theory.bound.inventories import (
    Limits,
    Numbering,
    highest_position,
    tracked_inventories,
)
from perish_baselines.theory.bound.sampling import INSTEAD
from perish_env import NotApplicable, Problem
from perish_env.features import Support
from perish_env.model.arrays import Floats, Ints
from perish_env.single.transition import HELD, OUTDATED, SHORTAGE, advance

SUPPORT = Support(
    "the bound over the stock",
    (
        *("lead_time", "lifo", "fixed_order_cost", "max_position"),
        *("continuing", "initial_stock", "backlog", "shelf_life"),
    ),
    INSTEAD,
)

# The states that stand for no inventory come first. Then come the tracked ones.
FREE, UNCHARGED, FIRST_TRACKED = range(3)

TrackedRule = Callable[[int, Floats, Ints, Ints], Ints]
"""Gives n orders, from a period, some signals, n states of the model, and each one's signal."""


class Choices(NamedTuple):
    """Some choices of the model. Each has an outcome for every demand from 0 to a last one.

    A demand beyond the last has the same successor, and costs `slope` more for each unit.
    """

    state: Ints  # (choices,): where each is open
    outcome_count: Ints  # (choices,)
    slope: Floats  # (choices,)
    cost: Floats  # (outcomes,): choice by choice, and then by demand
    successor: Ints  # (outcomes,)


class Deliveries(NamedTuple):
    """The choices under a random life. Each leads, within the period, to one of some *shelves*.

    A shelf is a state of its own, with a single one of the `Choices`, which plays the period out.
    """

    state: Ints  # (choices,): where each is open
    split_count: Ints  # (choices,): the ways to split its delivery over the ages
    cost: Floats  # (choices,)
    probability: Floats  # (splits,): choice by choice
    shelf: Ints  # (splits,)


class StockModel:
    """The model, as tables.

    Args:
        problem, limits: what to track.
        can_pass_cap: if False, no order may pass the cap. The model is then no relaxation.

    Attributes:
        size: the number of states.
        start: the state in which an episode starts.
        tracked: the slice of the tracked states.
        choices: all of them. Those within the cap come first, by state and then by order.
        first_choice: where those of each state begin, with an entry more for the last one's end.
            It is for a fixed life.
        deliveries: the choices that come before them in the period, if the life is random.
        demands: the most outcomes that a choice has.
    """

    def __init__(self, problem: Problem, limits: Limits, can_pass_cap: bool = True) -> None:
        self._problem = problem
        self.limits = limits
        self._costs = UnitCosts.of(problem)
        inventories = tracked_inventories(problem, limits)
        self._numbering = Numbering(problem, limits)
        self._codes = np.sort(self._numbering.codes(inventories))
        self.size = FIRST_TRACKED + len(inventories)
        self.tracked = slice(FIRST_TRACKED, self.size)
        self.start = int(self.tracked_state(problem.layout.initial_inventory[None])[0])

        self._deliveries: list[Deliveries] = []
        parts = [self._within_cap(), self._uncharged()]
        self.first_choice = np.searchsorted(parts[0].state, np.arange(self.tracked.stop + 1))
        if can_pass_cap and limits.cap < highest_position(problem):
            parts += self._run_off() + self._overstocked()
        joined = Choices(*map(np.concatenate, zip(*parts)))
        self.choices = joined._replace(successor=joined.successor.astype(np.uint32))
        self.demands = int(joined.outcome_count.max())
        self.deliveries = None
        if self._deliveries:
            self.deliveries = Deliveries(*map(np.concatenate, zip(*self._deliveries)))

    def tracked_state(self, inventory: Floats) -> Ints:
        """The state of each inventory, which must be within the limits."""
        return FIRST_TRACKED + np.searchsorted(self._codes, self._numbering.codes(inventory))

    def _new_states(self, count: int) -> Ints:
        self.size += count
        return np.arange(self.size - count, self.size)

    def _within_cap(self) -> Choices:
        layout = self._problem.layout
        inventories = self._numbering.inventories(self._codes)
        room = self.limits.cap - layout.position(inventories)
        largest_order = np.minimum(room, layout.largest_order(inventories))
        row, order = runs(largest_order.astype(np.int64) + 1)
        choices, after = self._play(FIRST_TRACKED + row, inventories[row], order, True)
        is_known = choices.successor != UNCHARGED
        choices.successor[is_known] = self.tracked_state(after[is_known])
        return choices

    def _run_off(self) -> list[Choices]:
        problem = self._problem
        inventories = self._numbering.inventories(self._codes)
        order = self.limits.cap + 1 - problem.layout.position(inventories)
        is_allowed = order <= problem.layout.largest_order(inventories)
        states: Ints = FIRST_TRACKED + np.flatnonzero(is_allowed)
        inventories = inventories[is_allowed]
        order = order[is_allowed]
        if not len(order):
            return []
        if problem.shelf_life is not None and np.ptp(problem.ages_on_arrival, axis=0).any():
            raise NotApplicable("the ages depend on a delivery that is not tracked", INSTEAD)

        parts = []
        periods = problem.layout.order_life + 1
        for period in range(periods):
            choices, after = self._play(states, inventories, order, period < problem.lead_time)
            parts.append(choices)
            if period + 1 < periods:
                is_known = choices.successor != UNCHARGED
                codes, row = np.unique(self._numbering.codes(after[is_known]), return_inverse=True)
                states = self._new_states(len(codes))
                choices.successor[is_known] = states[row]
                inventories = self._numbering.inventories(codes)
                order = np.zeros(len(codes))
        return parts

    def _play(
        self, states: Ints, inventories: Floats, order: Floats | Ints, pays_shortage: bool
    ) -> tuple[Choices, Floats]:
        """One choice for each row, and the inventory after each of its outcomes.

        The successor is `UNCHARGED` where the backlog passes the depth, and otherwise `FREE`.
        """
        problem = self._problem
        layout = problem.layout
        costs = self._costs
        fixed_cost = problem.fixed_order_cost * (order > 0)
        if problem.shelf_life is not None:
            states, inventories, order = self._deliver(states, inventories, order, fixed_cost)
            fixed_cost = np.zeros(len(states))
        arriving = inventories[:, layout.ages] if problem.lead_time else order
        last_demand = inventories[:, : layout.ages].sum(axis=1) + arriving
        if problem.backlog:
            last_demand += self.limits.depth + 1 - layout.backlog(inventories)
        outcome_count = last_demand.astype(np.int64) + 1
        row, demand = runs(outcome_count)

        after = inventories[row]
        flows = advance(
            problem.parameters,
            problem.ages_on_arrival[:0],  # what still arrives is fresh
            after,
            np.zeros(len(row), np.int64),
            order[row].astype(float),
            demand.astype(float)[:, None],
            np.zeros(len(row)),
        )
        shortage_cost = costs.shortage if pays_shortage else 0.0
        cost = (
            fixed_cost[row]
            + shortage_cost * flows[SHORTAGE]
            + costs.holding * flows[HELD]
            + costs.outdating * flows[OUTDATED]
            + costs.on_order * after[:, layout.ages : layout.unit_columns].sum(axis=1)
        )
        successor = np.where(layout.backlog(after) > self.limits.depth, UNCHARGED, FREE)
        slope = np.full(len(states), shortage_cost)
        return Choices(states, outcome_count, slope, cost, successor), after

    def _deliver(
        self, states: Ints, inventories: Floats, order: Floats | Ints, fixed_cost: Floats
    ) -> tuple[Ints, Floats, Floats]:
        """Add the `Deliveries` of these choices. Return each shelf's state, inventory and order.

        A unit that arrives aged joins the stock, and only the fresh ones are still to arrive.
        """
        layout = self._problem.layout
        columns = np.column_stack([inventories, order]).astype(np.int32)
        arriving = layout.ages  # the column of what is due today, or else of the order
        ways = splits(self._problem, columns[:, arriving].astype(np.int64))
        shelves = columns[ways.delivery]
        shelves[:, :arriving] += ways.by_age[:, 1:]
        shelves[:, arriving] = ways.by_age[:, 0]
        codes = np.ravel_multi_index(tuple(shelves.T), tuple(shelves.max(axis=0) + 1))
        _, rows, shelf = np.unique(codes, return_index=True, return_inverse=True)
        shelf_states = self._new_states(len(rows))
        split_count = np.bincount(ways.delivery)
        self._deliveries.append(
            Deliveries(states, split_count, fixed_cost, ways.probability, shelf_states[shelf])
        )
        distinct = shelves[rows].astype(float)
        return shelf_states, distinct[:, :-1].copy(), distinct[:, -1]

    def _overstocked(self) -> list[Choices]:
        """Each state is a number of units that are still unsold, in one of the periods."""
        problem = self._problem
        costs = self._costs
        periods = problem.layout.order_life + 1
        # A unit is held when it outdates. With no lead time it is also held in the first period.
        holding_period = periods - 1 if problem.lead_time else 0
        states = np.array([FREE])
        units = np.array([self.limits.cap + 1])
        parts = []
        for period in range(periods):
            row, demand = runs(units + 1)
            unsold = units[row] - demand
            cost = np.zeros(len(row))
            if period == holding_period:
                cost += costs.holding * unsold
            if period + 1 == periods:
                cost += costs.outdating * unsold
                next_states = np.full(self.limits.cap + 2, FREE)
            else:
                next_states = self._new_states(self.limits.cap + 2)
            slope = np.zeros(len(units))
            parts.append(Choices(states, units + 1, slope, cost, next_states[unsold]))
            states = next_states
            units = np.arange(len(states))
        return parts

    def _uncharged(self) -> Choices:
        """The period after a backlog has passed the depth. `FREE` must still pay that backlog."""
        states = [UNCHARGED]
        costs = [0.0]
        if self._problem.backlog:
            states.append(FREE)
            costs.append(self._costs.shortage * (self.limits.depth + 1))
        count = len(states)
        return Choices(
            state=np.array(states),
            outcome_count=np.ones(count, np.int64),
            slope=np.zeros(count),
            cost=np.array(costs),
            successor=np.full(count, FREE),
        )
