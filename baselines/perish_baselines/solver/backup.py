"""One Bellman backup: from tomorrow's values to today's values and best orders.

The expectation over demand is taken once for each shelf, not for each state and order, by following
"one unit less" links. A shelf has a *cell* for each order that would join the pipeline (or one
cell), and a cell holds a number for each of a few signals, so every inner loop is contiguous.
"""

import numpy as np

from perish_baselines.solver.space import Block, Shelves, StateSpace
from perish_env.arrays import Array
from perish_env.compiled import in_threads, inline, kernel, spread
from perish_env.demand.process import DemandStage

SIGNALS_AT_ONCE = 32
_TIE = 1e-12  # of the largest unit cost: a larger order must be better by this much
_WORTH_THREADS = 200_000  # cells


def backup(space: StateSpace, stage: DemandStage, tomorrow: Array) -> tuple[Array, Array]:
    """Return today's values and orders, both (states, signals), from tomorrow's values."""
    problem, shelves, onward = space.problem, space.shelves, stage.transition_matrix
    heads, tails = len(stage.pmfs), onward.shape[0]
    future = np.empty((space.size, tails))
    links = onward.indptr, onward.indices, problem.discount * onward.data
    spread(_expect_signal, space.size, space.size * onward.nnz, *links, tomorrow, future)

    values = np.empty((space.size, heads, tails))
    orders = np.empty(values.shape, np.min_scalar_type(max(problem.max_order, 256)))
    first = shelves.less_newest if problem.issuing == "lifo" else shelves.less_oldest
    second = np.ones(0) if stage.lifo_pmf is None else stage.lifo_pmf
    shared = stage.pmfs.shape[1] == 1
    ratio = None if len(second) or problem.shelf_life else stage.unit_ratio
    tie = _TIE * max(problem.shortage_cost, problem.holding_cost, problem.outdating_cost)
    width = SIGNALS_AT_ONCE if shared else 1

    def work(job: tuple[Block, int]) -> None:
        block, tail = job
        span = slice(tail, min(tail + width, tails))
        start, cells = _close(shelves, block.room, block.tomorrow, future, tail, span.stop - tail)
        if len(second):
            _serve(start, cells, shelves.less_newest, second, problem.shortage_cost)
        for head in range(heads):
            if ratio is None:
                pmf = np.ascontiguousarray(stage.pmfs[head, 0 if shared else tail])
                served = cells if head == heads - 1 else cells.copy()
                _serve(start, served, first, pmf, problem.shortage_cost)
            else:
                served = cells
                if head:
                    _serve_one_more(start, cells, first, ratio, problem.shortage_cost)
            if problem.shelf_life is not None:
                served = _spread_delivery(start, served, shelves)
            room = block.room if problem.lead_time == 0 else -1
            tables = start, served, block.today, space.shelf_of, space.stock_total
            _choose(*tables, space.order_costs, room, tie, head, tail, values, orders)

    jobs = [(block, tail) for block in space.blocks for tail in range(0, tails, width)]
    in_threads(work, jobs, worthwhile=values.size * len(space.order_costs) > _WORTH_THREADS)
    return values.reshape(space.size, -1), orders.reshape(space.size, -1)


@kernel
def _expect_signal(
    begin: int, end: int, start: Array, signal: Array, chance: Array, values: Array, out: Array
) -> None:
    for state in range(begin, end):
        row = values[state]
        for tail in range(out.shape[1]):
            total = 0.0
            for link in range(np.uint64(start[tail]), np.uint64(start[tail + 1])):
                total += chance[link] * row[np.uint64(signal[link])]
            out[state, tail] = total


@kernel
def _close(
    shelves: Shelves, room: int, tomorrow: Array, future: Array, tail: int, width: int
) -> tuple[Array, Array]:
    """The cost from the end of the period on. Returns each shelf's first cell, and the cells."""
    start = np.zeros(len(shelves.total) + 1, np.int64)
    for shelf, total in enumerate(shelves.total):
        start[shelf + 1] = start[shelf] + max(min(room - total + 1, len(tomorrow)), 0)
    cells = np.empty((start[-1], width))
    for shelf in range(len(shelves.total)):
        cost, left = shelves.closing_cost[shelf], shelves.leftover[shelf]
        for order in range(start[shelf + 1] - start[shelf]):
            cell, state = start[shelf] + order, tomorrow[order] + left
            if width == 1:  # a loop of one turn would cost more than its body
                cells[cell, 0] = cost + future[state, tail]
                continue
            for signal in range(width):
                cells[cell, signal] = cost + future[state, tail + signal]
    return start, cells


@inline
def _add(out: Array, to: int, weight: float, cells: Array, source: int, length: int) -> None:
    target, origin = np.uint64(to), np.uint64(source)  # unsigned indices let the loop vectorise
    for entry in range(np.uint64(length)):
        out[target + entry] += weight * cells[origin + entry]


@kernel
def _serve(start: Array, cells: Array, less: Array, pmf: Array, shortage_cost: float) -> None:
    """Turn the cost from just after a stream of demand into that expected just before it.

    Demand only leads to earlier shelves, so going from the last one lets this work in place.
    """
    at_least = np.cumsum(pmf[::-1])[::-1]
    beyond = np.cumsum(at_least[::-1])[::-1] - at_least  # E(demand - d)+
    width, flat = cells.shape[1], cells.ravel()
    chance, source = np.zeros(len(pmf) + 3), np.zeros(len(pmf) + 3, np.uint64)
    for shelf in range(len(less) - 1, -1, -1):
        to, length = np.uint64(start[shelf] * width), (start[shelf + 1] - start[shelf]) * width
        if length == 0:
            continue
        left, count, short = shelf, 0, 0.0
        for demand in range(len(pmf)):
            chance[demand], source[demand], count = pmf[demand], start[left] * width, demand + 1
            if left == 0:
                chance[demand], short = at_least[demand], shortage_cost * beyond[demand]
                break
            left = less[left]
        for spare in range(count, count + 3):
            chance[spare], source[spare] = 0.0, 0
        for entry in range(np.uint64(length)):
            flat[to + entry] = short + chance[0] * flat[to + entry]
        for at in range(1, count, 4):  # four demands to a pass, as a shelf's cells are few
            p, q, r, s = chance[at], chance[at + 1], chance[at + 2], chance[at + 3]
            a, b, c, d = source[at], source[at + 1], source[at + 2], source[at + 3]
            for i in range(np.uint64(length)):
                pair = p * flat[a + i] + q * flat[b + i]
                flat[to + i] += pair + r * flat[c + i] + s * flat[d + i]


@kernel
def _serve_one_more(
    start: Array, cells: Array, less: Array, ratio: float, shortage_cost: float
) -> None:
    """`_serve` for one geometric demand, in place: it stops, or takes a unit and starts again."""
    width, flat = cells.shape[1], cells.ravel()
    flat[: start[1] * width] += shortage_cost * ratio / (1 - ratio)
    for shelf in range(1, len(less)):
        to, source = np.uint64(start[shelf] * width), np.uint64(start[less[shelf]] * width)
        for entry in range(np.uint64((start[shelf + 1] - start[shelf]) * width)):
            flat[to + entry] += ratio * (flat[source + entry] - flat[to + entry])


@kernel
def _spread_delivery(start: Array, cells: Array, shelves: Shelves) -> Array:
    """The expected cost from just before the delivery's ages are drawn."""
    width, mixed = cells.shape[1], np.zeros(cells.shape)
    source, out = cells.ravel(), mixed.ravel()
    for shelf in range(len(shelves.total)):
        to, length = start[shelf] * width, (start[shelf + 1] - start[shelf]) * width
        for link in range(shelves.spread_start[shelf], shelves.spread_start[shelf + 1]):
            origin = start[shelves.spread_shelf[link]] * width
            _add(out, to, shelves.spread_chance[link], source, origin, length)
    return mixed


@kernel
def _choose(
    start: Array,
    cells: Array,
    today: Array,
    shelf_of: Array,
    stock_total: Array,
    order_costs: Array,
    room: int,
    tie: float,
    head: int,
    tail: int,
    values: Array,
    orders: Array,
) -> None:
    """Take each state's cheapest order. `room` is -1 if orders go into the pipeline."""
    width = cells.shape[1]
    best, choice = np.empty(width), np.empty(width)
    for due in range(len(today)):
        for stock in range(today[due, 1]):
            shelf = shelf_of[stock] + due
            options = start[shelf + 1] - start[shelf]
            if room >= 0:
                options = min(room - stock_total[stock] + 1, len(order_costs))
            state, first = np.uint64(today[due, 0] + stock), np.uint64(tail)
            if width == 1:  # keeps the running best in a register
                least, pick = np.inf, 0
                for order in range(options):
                    cost = order_costs[order] + cells[start[shelf] + order, 0]
                    if cost < least - tie:
                        least, pick = cost, order
                values[state, head, first], orders[state, head, first] = least, pick
                continue
            for signal in range(width):
                best[signal] = np.inf
            for order in range(options):
                cell, charge = np.uint64(start[shelf] + order), order_costs[order]
                for signal in range(width):
                    cost, held = charge + cells[cell, signal], best[signal]
                    better = cost < held - tie
                    choice[signal] = order if better else choice[signal]
                    best[signal] = cost if better else held
            for slot in range(np.uint64(width)):
                values[state, head, first + slot] = best[slot]
                orders[state, head, first + slot] = choice[slot]
