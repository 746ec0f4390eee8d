"""The kernels for the steps of a backup. backup.py numbers the steps and explains `cells`.

The rows `first_cell[shelf]` to `first_cell[shelf + 1]` of `cells` belong to one shelf, so its
entries are one contiguous run of the flattened table. A shelf with fewer units has at least as many
cells, for the same orders, so entry i of one run matches entry i of the other.

Two habits are for speed. Indices are cast to `np.uint64`, which spares numba's test for a negative
index and lets a loop vectorise. And all is written as loops, since array expressions and slice
assignments take seconds to compile.
"""

import numpy as np

from perish_env.arrays import Floats, Ints
from perish_env.compiled import inline, kernel

_BATCH = 256  # shelves


@kernel
def expect_signal(
    begin: int,
    end: int,
    first_link: Ints,
    next_signal: Ints,
    weight: Floats,
    next_values: Floats,
    continuation: Floats,
) -> None:
    """Step 1, for the states from `begin` to `end`: fill `continuation` (states, tails).

    `first_link`, `next_signal` and `weight` are the discounted transition matrix in CSR form, with
    a row for each tail. `next_values` is (states, tomorrow's signals).
    """
    for state in range(begin, end):
        by_signal = next_values[state]
        for tail in range(continuation.shape[1]):
            total = 0.0
            for link in range(np.uint64(first_link[tail]), np.uint64(first_link[tail + 1])):
                total += weight[link] * by_signal[np.uint64(next_signal[link])]
            continuation[state, tail] = total


@kernel
def close_period(
    shelf_total: Ints,
    closing_cost: Floats,
    next_stock: Ints,
    room: int,
    next_first_state: Ints,
    continuation: Floats,
    first_tail: int,
    tails: int,
) -> tuple[Ints, Floats]:
    """Step 2: make `first_cell` and `cells`, with the cost to go once demand has been served.

    The first three arguments are fields of `Shelves`, and the next two are fields of `Block`.
    """
    shelves = len(shelf_total)
    first_cell = np.zeros(shelves + 1, np.int64)
    for shelf in range(shelves):
        orders_that_fit = max(room - shelf_total[shelf] + 1, 0)
        first_cell[shelf + 1] = first_cell[shelf] + min(orders_that_fit, len(next_first_state))

    cells = np.empty((first_cell[shelves], tails))
    for shelf in range(shelves):
        cost = closing_cost[shelf]
        stock = next_stock[shelf]
        for order in range(first_cell[shelf + 1] - first_cell[shelf]):
            cell = np.uint64(first_cell[shelf] + order)
            next_state = np.uint64(next_first_state[order] + stock)
            if tails == 1:  # a loop of one turn would cost more than its body
                cells[cell, 0] = cost + continuation[next_state, first_tail]
                continue
            for column in range(tails):
                cells[cell, column] = cost + continuation[next_state, first_tail + column]
    return first_cell, cells


@kernel
def serve(
    first_cell: Ints, cells: Floats, less_one: Ints, pmf: Floats, shortage_cost: float
) -> None:
    """Step 3, in place: from the cost just after a stream of demand to that expected just before.

    `less_one[shelf]` is the shelf once a unit is issued, so d such links lead to the shelf that a
    demand of d leaves. They end at shelf 0, which is the empty shelf or the deepest backlog. Demand
    beyond that is lost.
    """
    demands = len(pmf)
    at_least, excess = _tail_sums(pmf)
    tails = cells.shape[1]
    flat = cells.ravel()
    # For one shelf's outcomes, by demand: the probability, and where the run of the shelf that is
    # left starts. There are three spare places, because outcomes are added four at a time.
    probability = np.zeros(demands + 3)
    source = np.zeros(demands + 3, np.uint64)

    # Links lead only to earlier shelves, so going backwards reads no entry that was overwritten.
    for shelf in range(len(less_one) - 1, -1, -1):
        target = np.uint64(first_cell[shelf] * tails)
        length = (first_cell[shelf + 1] - first_cell[shelf]) * tails
        if length == 0:
            continue

        left = shelf
        outcomes = 0
        lost_sales_cost = 0.0
        for demand in range(demands):
            outcomes = demand + 1
            source[demand] = first_cell[np.uint64(left)] * tails
            if left == 0:  # this demand and every larger one end here
                probability[demand] = at_least[demand]
                lost_sales_cost = shortage_cost * excess[demand]
                break
            probability[demand] = pmf[demand]
            left = less_one[np.uint64(left)]
        for spare in range(outcomes, outcomes + 3):
            probability[spare] = 0.0
            source[spare] = 0

        # A demand of 0 leaves the shelf itself, so it comes before anything is added to the run.
        for entry in range(np.uint64(length)):
            flat[target + entry] = lost_sales_cost + probability[0] * flat[target + entry]
        # Runs are short, so four outcomes share the overhead of one pass.
        for demand in range(1, outcomes, 4):
            p0, from0 = probability[demand], source[demand]
            p1, from1 = probability[demand + 1], source[demand + 1]
            p2, from2 = probability[demand + 2], source[demand + 2]
            p3, from3 = probability[demand + 3], source[demand + 3]
            for entry in range(np.uint64(length)):
                pair = p0 * flat[from0 + entry] + p1 * flat[from1 + entry]
                flat[target + entry] += pair + p2 * flat[from2 + entry] + p3 * flat[from3 + entry]


@kernel
def serve_single(
    shelf_total: Ints, costs: Floats, less_one: Ints, pmf: Floats, shortage_cost: float
) -> None:
    """`serve` where each shelf has a single entry, so that `costs` has shape (shelves,).

    Following one shelf's links would wait for each in turn. So a batch of shelves advances
    together, by one unit of demand at a time.
    """
    at_least, excess = _tail_sums(pmf)
    left = np.empty(_BATCH, np.uint64)
    expected = np.empty(_BATCH)
    for end in range(len(costs), 0, -_BATCH):
        begin = max(end - _BATCH, 0)
        count = np.uint64(end - begin)
        last_demand = 0  # it and any larger one leave shelf 0, or it is the largest
        for place in range(count):
            shelf = np.uint64(begin) + place
            to_shelf_0 = min(shelf_total[shelf] - shelf_total[0], len(pmf) - 1)
            last_demand = max(last_demand, to_shelf_0)
            left[place] = shelf
            expected[place] = shortage_cost * excess[np.uint64(to_shelf_0)]
        for demand in range(last_demand + 1):
            probability = at_least[demand] if demand == last_demand else pmf[demand]
            for place in range(count):
                shelf = left[place]
                expected[place] += probability * costs[shelf]
                left[place] = less_one[shelf]
        for place in range(count):
            costs[np.uint64(begin) + place] = expected[place]


@inline
def _tail_sums(pmf: Floats) -> tuple[Floats, Floats]:
    """P(demand >= d) and E(demand - d)+, for each d."""
    at_least = np.empty(len(pmf))
    excess = np.empty(len(pmf))
    pmf_sum = 0.0
    at_least_sum = 0.0
    for demand in range(len(pmf) - 1, -1, -1):
        pmf_sum += pmf[demand]
        at_least_sum += pmf_sum
        at_least[demand] = pmf_sum
        excess[demand] = at_least_sum - pmf_sum
    return at_least, excess


@kernel
def serve_customer(
    first_cell: Ints, cells: Floats, less_one: Ints, ratio: float, shortage_cost: float
) -> None:
    """`serve` for one customer with a geometric demand, in a single pass.

    With probability `ratio` the customer takes a unit and starts afresh, and otherwise leaves:

        before(shelf) = (1 - ratio) after(shelf) + ratio before(shelf less one unit)

    This reads the new entries of an earlier shelf, so it goes forwards.
    """
    tails = cells.shape[1]
    flat = cells.ravel()
    lost_sales_cost = shortage_cost * ratio / (1 - ratio)  # shelf 0 loses the whole mean demand
    for entry in range(first_cell[1] * tails):
        flat[entry] += lost_sales_cost
    for shelf in range(1, len(less_one)):
        target = np.uint64(first_cell[shelf] * tails)
        source = np.uint64(first_cell[less_one[shelf]] * tails)
        for entry in range(np.uint64((first_cell[shelf + 1] - first_cell[shelf]) * tails)):
            flat[target + entry] += ratio * (flat[source + entry] - flat[target + entry])


@kernel
def choose_orders(
    first_cell: Ints,
    cells: Floats,
    room: int,
    first_state: Ints,
    stock_count: Ints,
    shelf_of: Ints,
    stock_total: Ints,
    order_costs: Floats,
    tie_margin: float,
    head: int,
    first_tail: int,
    values: Floats,
    orders: Ints,
) -> None:
    """Step 5: write the least cost, and its order, for each state of a block and tail of a job.

    `room`, `first_state` and `stock_count` are fields of `Block`, and the next three arguments are
    attributes of `StateSpace`. `values` and `orders` are (states, heads, all tails).
    """
    tails = cells.shape[1]
    tail = np.uint64(first_tail)
    least_costs = np.empty(tails)
    best_orders = np.empty(tails)  # floats, so that they share vector instructions with the costs
    for due in range(len(first_state)):  # the units that arrive from the pipeline today
        for stock in range(stock_count[due]):
            state = np.uint64(first_state[due] + stock)
            cell_of_no_order = first_cell[np.uint64(shelf_of[stock] + due)]
            orders_that_fit = min(room - stock_total[stock] - due + 1, len(order_costs))

            if tails == 1:  # the same search as below, with the running best kept in registers
                least_cost = np.inf
                best_order = 0
                for order in range(orders_that_fit):
                    cost = order_costs[order] + cells[np.uint64(cell_of_no_order + order), 0]
                    if cost < least_cost - tie_margin:
                        least_cost = cost
                        best_order = order
                values[state, head, tail] = least_cost
                orders[state, head, tail] = best_order
                continue

            for column in range(tails):
                least_costs[column] = np.inf
            for order in range(orders_that_fit):
                cell = np.uint64(cell_of_no_order + order)
                order_cost = order_costs[order]
                for column in range(tails):
                    cost = order_cost + cells[cell, column]
                    least_cost = least_costs[column]
                    is_better = cost < least_cost - tie_margin
                    best_orders[column] = order if is_better else best_orders[column]
                    least_costs[column] = cost if is_better else least_cost
            for offset in range(np.uint64(tails)):
                values[state, head, tail + offset] = least_costs[offset]
                orders[state, head, tail + offset] = best_orders[offset]
