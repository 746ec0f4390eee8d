"""The kernels for steps 1, 2 and 5 of a backup. backup.py numbers the steps and explains `cells`.

The rows `first_cell[shelf]` to `first_cell[shelf + 1]` of `cells` belong to one shelf, so its
entries are one contiguous run of the flattened table. A shelf with fewer units has at least as many
cells, for the same orders, so entry i of one run matches entry i of the other.

Some habits of the solver's kernels are for speed. Indices are cast to `np.uint64`, which spares
numba's test for a negative index and lets a loop vectorise. Array expressions, slice assignments
and `np.zeros` are avoided, because they are slow to compile. A step has a kernel of its own for a
single tail, where a loop of one turn would cost more than its body, and a problem compiles only the
kernels that it uses.
"""

import numpy as np

from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import kernel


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
    """Step 1, for the inventories from `begin` to `end`: fill `continuation` (inventories, tails).

    `first_link`, `next_signal` and `weight` are the discounted transition matrix in CSR form, with
    a row for each tail. `next_values` is (inventories, tomorrow's signals).
    """
    for inventory in range(begin, end):
        by_signal = next_values[inventory]
        for tail in range(continuation.shape[1]):
            total = 0.0
            for link in range(np.uint64(first_link[tail]), np.uint64(first_link[tail + 1])):
                total += weight[link] * by_signal[np.uint64(next_signal[link])]
            continuation[inventory, tail] = total


@kernel
def number_cells(shelf_total: Ints, room: int, orders: int, first_cell: Ints) -> None:
    """Fill `first_cell` (shelves + 1,), with a cell for each of `orders` that fits in `room`."""
    cells = 0
    for shelf in range(len(shelf_total)):
        first_cell[shelf] = cells
        orders_that_fit = room - shelf_total[shelf] + 1
        if orders_that_fit > 0:
            cells += min(orders_that_fit, orders)
    first_cell[len(shelf_total)] = cells


@kernel
def close_period(
    first_cell: Ints,
    cells: Floats,
    closing_cost: Floats,
    next_stock: Ints,
    next_first_inventory: Ints,
    continuation: Floats,
    first_tail: int,
) -> None:
    """Step 2: fill `cells` with the cost to go once demand has been served.

    `closing_cost` and `next_stock` are fields of `Shelves`, and `next_first_inventory` of `Block`.
    """
    for shelf in range(len(closing_cost)):
        cost = closing_cost[shelf]
        stock = next_stock[shelf]
        for order in range(first_cell[shelf + 1] - first_cell[shelf]):
            cell = np.uint64(first_cell[shelf] + order)
            next_inventory = np.uint64(next_first_inventory[order] + stock)
            for column in range(cells.shape[1]):
                cells[cell, column] = cost + continuation[next_inventory, first_tail + column]


@kernel
def close_period_for_one_tail(
    first_cell: Ints,
    cells: Floats,
    closing_cost: Floats,
    next_stock: Ints,
    next_first_inventory: Ints,
    continuation: Floats,
    tail: int,
) -> None:
    """`close_period` where `cells` has one column."""
    for shelf in range(len(closing_cost)):
        cost = closing_cost[shelf]
        stock = next_stock[shelf]
        for order in range(first_cell[shelf + 1] - first_cell[shelf]):
            next_inventory = np.uint64(next_first_inventory[order] + stock)
            cell = np.uint64(first_cell[shelf] + order)
            cells[cell, 0] = cost + continuation[next_inventory, tail]


@kernel
def choose_orders(
    first_cell: Ints,
    cells: Floats,
    room: int,
    first_inventory: Ints,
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
    """Step 5: write the least cost, and its order, for each inventory of a block and tail of a job.

    `room`, `first_inventory` and `stock_count` are fields of `Block`, and the next three arguments
    are attributes of `StateSpace`. `values` and `orders` are (inventories, heads, all tails).
    """
    tails = cells.shape[1]
    tail = np.uint64(first_tail)
    least_costs = np.empty(tails)
    best_orders = np.empty(tails)  # floats, so that they share vector instructions with the costs
    for due in range(len(first_inventory)):  # the units that arrive from the pipeline today
        for stock in range(stock_count[due]):
            inventory = np.uint64(first_inventory[due] + stock)
            cell_of_no_order = first_cell[np.uint64(shelf_of[stock] + due)]
            orders_that_fit = min(room - stock_total[stock] - due + 1, len(order_costs))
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
                values[inventory, head, tail + offset] = least_costs[offset]
                orders[inventory, head, tail + offset] = best_orders[offset]


@kernel
def choose_orders_for_one_tail(
    first_cell: Ints,
    cells: Floats,
    room: int,
    first_inventory: Ints,
    stock_count: Ints,
    shelf_of: Ints,
    stock_total: Ints,
    order_costs: Floats,
    tie_margin: float,
    head: int,
    tail: int,
    values: Floats,
    orders: Ints,
) -> None:
    """`choose_orders` where `cells` has one column, so that the running best is in registers."""
    for due in range(len(first_inventory)):
        for stock in range(stock_count[due]):
            cell_of_no_order = first_cell[np.uint64(shelf_of[stock] + due)]
            least_cost = np.inf
            best_order = 0
            for order in range(min(room - stock_total[stock] - due + 1, len(order_costs))):
                cost = order_costs[order] + cells[np.uint64(cell_of_no_order + order), 0]
                if cost < least_cost - tie_margin:
                    least_cost = cost
                    best_order = order
            inventory = np.uint64(first_inventory[due] + stock)
            values[inventory, head, tail] = least_cost
            orders[inventory, head, tail] = best_order
