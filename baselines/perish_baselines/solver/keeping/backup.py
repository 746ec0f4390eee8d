"""One Bellman backup for stock that keeps. space.py defines shelves, pipelines and groups.

Let y be today's shelf, q the delivery that is due tomorrow, and D today's demand. Tomorrow's shelf
is q + (y - D)+. Write W for the discounted cost to go of tomorrow's shelves, beside the pipeline
that the order leads to. Then

    Q = ordering cost + the period's cost(y) + F(y, q),    where F(y, q) = E W(q + (y - D)+).

With a lead time of 1, q is the order itself. With none, the order is part of y, and q is 0.

F takes no sum over demand. Moving one unit from tomorrow's delivery to today's shelf changes
tomorrow's shelf only if that unit is sold, so

    F(y, q) = F(y - 1, q + 1) + P(D >= y) (W(q) - W(q + 1)),    and F(0, q) = W(q).

The kernels hold F in one array, by y + q, and count q down to 0. steps.py explains their habits.
"""

import inspect

import numpy as np

from perish_baselines.solver.backup import Decisions, expect_signal, order_type, tie_margin
from perish_baselines.solver.keeping.space import KeptSpace
from perish_env.demand.process import DemandStage
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import inline, kernel, lean_kernel, spread
from perish_env.single.transition import end_of_period_cost


class KeptBackup:
    """The backup of one period, with the arguments of `Backup`."""

    def __init__(self, space: KeptSpace, stage: DemandStage, next_values: Floats) -> None:
        self.space = space
        self._continuation = expect_signal(space.problem, stage, next_values)
        self._signals = len(stage.pmfs) * stage.transition_matrix.shape[0]

        pmfs = stage.pmfs.reshape(-1, stage.pmfs.shape[2])
        if stage.lifo_pmf is not None:  # with no ages, it is only more demand
            pmfs = np.array([np.convolve(pmf, stage.lifo_pmf) for pmf in pmfs])
        self._signals_a_pmf = self._signals // len(pmfs)
        self._pmfs = np.ascontiguousarray(pmfs)
        self._at_least = pmfs[:, ::-1].cumsum(axis=1)[:, ::-1].copy()  # P(D >= d)
        self._period_costs = self._expected_period_costs()

    def decide(self) -> Decisions:
        """The least Q of every state and signal."""
        space = self.space
        problem = space.problem
        values = np.empty((space.size, self._signals))
        orders = np.empty(values.shape, order_type(problem))
        tried = space.region.orders
        shared = (
            *(self._at_least, self._period_costs, self._signals_a_pmf, self._continuation),
            *(space.order_costs[: tried.one_order + 1], tie_margin(problem), values, orders),
        )
        operations = 4.0 * values.size * tried.one_order
        if space.groups is None:
            room = space.region.backlog + tried.position
            spread(_decide_shelves, self._signals, operations, problem.lead_time, room, *shared)
        else:
            jobs = (len(space.groups.first_link) - 1) * self._signals
            spread(_decide_groups, jobs, operations, *space.groups, space.first_inventory, *shared)
        return Decisions(values, orders)

    def costs(self, inventory: Floats, signal: Ints, order: Ints) -> Floats:
        """Q of one order in each of n states. Whatever it leads to must be within the region."""
        space = self.space
        shelf = space.shelf(inventory)
        if space.problem.lead_time:
            on_order = np.column_stack([space.due_later(inventory), order])
            if_sold_out = space.first_with(on_order[:, 1:]) + on_order[:, 0].astype(np.int64)
        else:
            shelf = shelf + order
            if_sold_out = np.zeros(len(order), np.int64)
        pmf = signal // self._signals_a_pmf
        tail = signal % self._continuation.shape[1]
        costs = space.order_costs[order] + self._period_costs[pmf, shelf]
        demand = (self._pmfs, self._at_least, pmf)
        _add_cost_to_go(*demand, self._continuation, tail, shelf, if_sold_out, costs)
        return costs

    def _expected_period_costs(self) -> Floats:
        """The expected cost of shortage and holding, for each pmf and shelf."""
        space = self.space
        shelves = np.arange(space.shelves)
        sells = np.zeros((len(self._pmfs), space.shelves))  # the probability that unit y is sold
        sells[:, 1 : self._at_least.shape[1]] = self._at_least[:, 1 : space.shelves]
        sold = sells.cumsum(axis=1)
        mean_demand = self._at_least[:, 1:].sum(axis=1, keepdims=True)

        # The first `backlog` units of a shelf are not there: what is taken of them is owed.
        net_stock = shelves - space.region.backlog
        served = sold[:, np.maximum(net_stock, 0)]
        held = np.maximum(net_stock, 0) - served
        short = np.maximum(mean_demand - served, 0) + np.maximum(-net_stock, 0)
        return inspect.unwrap(end_of_period_cost)(space.problem.parameters, short, held, 0.0)


@inline
def _move_a_unit(
    expected: Floats, due: int, top: int, at_least: Floats, here: float, above: float
) -> None:
    """Turn F(., due + 1) into F(., due), as far as y + q = `top`. `here` is W(due)."""
    start = np.uint64(due)
    expected[start] = here
    change = here - above
    for shelf in range(np.uint64(1), np.uint64(min(top - due + 1, len(at_least)))):
        expected[start + shelf] += at_least[shelf] * change


@kernel
def _decide_groups(
    begin: int,
    end: int,
    first_pipeline: Ints,
    first_link: Ints,
    next_inventory: Ints,
    room: Ints,
    first_inventory: Ints,
    at_least_by_pmf: Floats,
    period_costs: Floats,
    signals_a_pmf: int,
    continuation: Floats,
    order_costs: Floats,
    margin: float,
    values: Floats,
    orders: Ints,
) -> None:
    """Fill in `values` and `orders` for a lead time from 2. A job is one group with one signal."""
    signals = values.shape[1]
    expected = np.empty(period_costs.shape[1])
    largest_group = first_inventory[first_pipeline[1]]
    least_costs = np.empty(largest_group)
    best_orders = np.empty(largest_group)  # floats, which share vector instructions with the costs
    for job in range(begin, end):
        group, signal = divmod(job, signals)
        pmf = signal // signals_a_pmf
        at_least = at_least_by_pmf[pmf]
        tail = np.uint64(signal % continuation.shape[1])
        pipeline = first_pipeline[group]
        dues = first_pipeline[group + 1] - pipeline
        first = first_inventory[pipeline]
        for place in range(np.uint64(first_inventory[pipeline + dues] - first)):
            least_costs[place] = np.inf

        for link in range(first_link[group], first_link[group + 1]):
            order = link - first_link[group]
            order_cost = order_costs[order]
            top = room[link]
            above = 0.0
            for due in range(top, -1, -1):
                here = continuation[np.uint64(next_inventory[link] + due), tail]
                _move_a_unit(expected, due, top, at_least, here, above)
                above = here
                if due < dues:
                    row = np.uint64(first_inventory[pipeline + due] - first)
                    for shelf in range(np.uint64(top - due + 1)):
                        cost = order_cost + expected[np.uint64(due) + shelf]
                        least_cost = least_costs[row + shelf]
                        is_better = cost < least_cost - margin
                        best_orders[row + shelf] = order if is_better else best_orders[row + shelf]
                        least_costs[row + shelf] = cost if is_better else least_cost

        for due in range(dues):
            start = np.uint64(first_inventory[pipeline + due])
            row = start - np.uint64(first)
            for shelf in range(np.uint64(first_inventory[pipeline + due + 1]) - start):
                values[start + shelf, signal] = period_costs[pmf, shelf] + least_costs[row + shelf]
                orders[start + shelf, signal] = best_orders[row + shelf]


@kernel
def _decide_shelves(
    begin: int,
    end: int,
    lead_time: int,
    room: int,
    at_least_by_pmf: Floats,
    period_costs: Floats,
    signals_a_pmf: int,
    continuation: Floats,
    order_costs: Floats,
    margin: float,
    values: Floats,
    orders: Ints,
) -> None:
    """As `_decide_groups`, for a lead time of 0 or 1. `room` is for the shelf and the order."""
    top = len(values) - 1
    expected = np.empty(top + 1)
    least_costs = np.empty(top + 1)
    best_orders = np.empty(top + 1)
    for signal in range(begin, end):
        pmf = signal // signals_a_pmf
        tail = signal % continuation.shape[1]
        for shelf in range(top + 1):
            least_costs[shelf] = np.inf

        due = top + 1
        above = 0.0
        for order in range(min(len(order_costs) - 1, room), -1, -1):
            while due > lead_time * order:
                due -= 1
                here = continuation[due, tail]
                _move_a_unit(expected, due, top, at_least_by_pmf[pmf], here, above)
                above = here
            arrives_today = 0 if lead_time else order
            for shelf in range(room - order + 1 if order else top + 1):
                today = order_costs[order] + period_costs[pmf, shelf + arrives_today]
                cost = today + expected[shelf + order]
                if cost <= least_costs[shelf] + margin:  # a tie goes to this, the smaller order
                    least_costs[shelf] = min(cost, least_costs[shelf])
                    best_orders[shelf] = order

        for shelf in range(top + 1):
            values[shelf, signal] = least_costs[shelf]
            orders[shelf, signal] = best_orders[shelf]


@lean_kernel
def _add_cost_to_go(
    pmfs: Floats,
    at_least: Floats,
    pmf: Ints,
    continuation: Floats,
    tail: Ints,
    shelf: Ints,
    if_sold_out: Ints,
    costs: Floats,
) -> None:
    """Add F to each row's cost. `if_sold_out` is the inventory that follows if nothing is left."""
    width = pmfs.shape[1]
    for row in range(len(costs)):
        for demand in range(min(shelf[row], width)):
            after = if_sold_out[row] + shelf[row] - demand
            costs[row] += pmfs[pmf[row], demand] * continuation[after, tail[row]]
        if shelf[row] < width:
            costs[row] += at_least[pmf[row], shelf[row]] * continuation[if_sold_out[row], tail[row]]
