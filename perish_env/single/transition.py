"""One period of the model, written once for the envs, the evaluator and the learners.

1. The order is cut to the room under `max_position`, and joins what is on order.
2. The delivery due today goes on the shelf: fresh, or spread over ages by `shelf_life`.
3. Demand, with any backlog, is served oldest first (FIFO) or newest first (LIFO).
4. Holding is charged on all that is left. The oldest units outdate and the rest age.

An *inventory* row is the stock of ages 1 to K-1, then the units on order (due today first), then
the backlog if the problem has one. A *shelf* is the stock of ages 0 to K-1 during the period.
Stock that keeps is played with K = 2, and its oldest units stay in stock instead of outdating.

Shelves are held as (ages, rows), and each step is a loop over the rows, which the compiler
vectorises. Array expressions would be shorter, but take seconds to compile.

The solver, the marginal costs and the shaped rewards restate parts of this for speed. After a
change here, see `features.py`, which makes them refuse what they do not know.
"""

from typing import TypeVar

import numpy as np

from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import inline, lean_kernel
from perish_env.model.flows import COST, DEMAND, FLOWS, HELD, ORDERED, OUTDATED, SHORTAGE
from perish_env.model.noise import seed_of, uniform_at

__all__ = [
    "COST",
    "DEMAND",
    "FLOWS",
    "HELD",
    "ORDERED",
    "OUTDATED",
    "SHORTAGE",
    "advance",
    "age_shelf",
    "end_of_period_cost",
    "issue",
    "ordering_cost",
    "play_period",
]

Amount = TypeVar("Amount", float, Floats)

# The entries of `Problem.parameters`. One float array is the cheapest thing to pass to a kernel.
_PARAMETERS = (
    *("lifetime", "lead_time", "backlog", "lifo", "max_position", "horizon"),
    *("order_cost", "fixed_order_cost", "shortage_cost", "holding_cost", "outdating_cost"),
    *("salvage", "keeps"),
)
LIFETIME, LEAD_TIME, BACKLOG, LIFO, MAX_POSITION, HORIZON = range(6)
ORDER_COST, FIXED_ORDER_COST, SHORTAGE_COST, HOLDING_COST, OUTDATING_COST = range(6, 11)
SALVAGE = 11  # the credit for each unit left at the end of the horizon
KEEPS = 12


def pack_parameters(**values: float) -> Floats:
    """The array of parameters that the kernels read, from a keyword for each."""
    return np.array([values[name] for name in _PARAMETERS], dtype=float)


def advance(
    parameters: Floats,
    ages_on_arrival: Floats,
    inventory: Floats,
    period: Ints,
    order: Floats,
    demand: Floats,
    life_noise: Floats,
) -> Floats:
    """Play one period in each row of `inventory`, in place.

    Args:
        parameters, ages_on_arrival: the `Problem`'s properties of these names.
        inventory: (rows, inventory_size).
        period: (rows,), counted from 0.
        order: (rows,).
        demand: (rows, 1), or (rows, 2) for a FIFO stream and a LIFO stream.
        life_noise: (rows,) uniform numbers, read only if the life on arrival is random.

    Returns:
        The `FLOWS`, shape (6, rows).
    """
    shelf = np.empty((int(parameters[LIFETIME]), len(inventory)))
    flows = np.empty((len(FLOWS), len(inventory)))
    play_period(
        parameters, ages_on_arrival, inventory, period, order, demand, life_noise, shelf, flows
    )
    return flows


@lean_kernel
def play_period(
    parameters: Floats,
    ages_on_arrival: Floats,
    inventory: Floats,
    period: Ints,
    order: Floats,
    demand: Floats,
    life_noise: Floats,
    shelf: Floats,
    flows: Floats,
) -> None:
    """The kernel of `advance`. It fills in `flows`, and works in `shelf`, (lifetime, rows)."""
    rows = len(inventory)
    lifetime = int(parameters[LIFETIME])
    first_on_order = lifetime - 1
    unit_columns = first_on_order + int(parameters[LEAD_TIME])
    backlog_column = unit_columns
    ordered = flows[ORDERED]
    unmet = flows[SHORTAGE]
    cost = flows[COST]

    # 1. Place the order.
    for row in range(rows):
        ordered[row] = order[row]
    if parameters[MAX_POSITION] < np.inf:
        for row in range(rows):
            room = max(parameters[MAX_POSITION] - _total(inventory, row, unit_columns), 0.0)
            ordered[row] = min(order[row], room)

    # 2. Take the delivery. The order enters the pipeline at its far end, and pushes the rest on.
    for row in range(rows):
        shelf[0, row] = ordered[row]
    for column in range(unit_columns - 1, first_on_order - 1, -1):
        for row in range(rows):
            pushed_on = inventory[row, column]
            inventory[row, column] = shelf[0, row]
            shelf[0, row] = pushed_on
    for age in range(1, lifetime):
        for row in range(rows):
            shelf[age, row] = inventory[row, age - 1]
    if len(ages_on_arrival):
        _draw_ages(shelf, ages_on_arrival, life_noise)

    # 3. Serve demand.
    for row in range(rows):
        flows[DEMAND, row] = demand[row, 0]
        unmet[row] = demand[row, 0]
    if parameters[BACKLOG]:
        for row in range(rows):
            unmet[row] += inventory[row, backlog_column]
    issue(shelf, unmet, parameters[LIFO] > 0)
    if demand.shape[1] == 2:
        second_stream = cost  # that row is free until the period is charged
        for row in range(rows):
            second_stream[row] = demand[row, 1]
            flows[DEMAND, row] += demand[row, 1]
        issue(shelf, second_stream, True)
        for row in range(rows):
            unmet[row] += second_stream[row]
    if parameters[BACKLOG]:
        for row in range(rows):
            inventory[row, backlog_column] = unmet[row]

    # 4. Age the stock, and charge the period.
    held = flows[HELD]
    outdated = flows[OUTDATED]
    age_shelf(shelf, inventory, held, outdated)
    if parameters[KEEPS]:
        for row in range(rows):
            inventory[row, 0] = held[row]
            outdated[row] = 0.0
    for row in range(rows):
        cost[row] = ordering_cost(parameters, ordered[row])
        cost[row] += end_of_period_cost(parameters, unmet[row], held[row], outdated[row])
    if parameters[SALVAGE]:
        for row in range(rows):
            if period[row] + 1 == parameters[HORIZON]:
                owed = parameters[BACKLOG] * unmet[row]
                cost[row] -= parameters[SALVAGE] * (_total(inventory, row, unit_columns) - owed)


@inline
def issue(shelf: Floats, wanted: Floats, newest_first: bool) -> None:
    """Take `wanted` (rows,) off `shelf` (ages, rows), in place. `wanted` keeps what is unmet."""
    for turn in range(len(shelf)):
        age = turn if newest_first else len(shelf) - 1 - turn
        stock = shelf[age]
        for row in range(len(wanted)):
            taken = min(stock[row], wanted[row])
            stock[row] -= taken
            wanted[row] -= taken


@inline
def age_shelf(shelf: Floats, inventory: Floats, held: Floats, outdated: Floats) -> None:
    """Write tomorrow's stock into `inventory`. Count the units `held`, `outdated` among them."""
    oldest = len(shelf) - 1
    for row in range(len(held)):
        outdated[row] = shelf[oldest, row]
        held[row] = shelf[oldest, row]
    for age in range(oldest):
        for row in range(len(held)):
            inventory[row, age] = shelf[age, row]
            held[row] += shelf[age, row]


@inline
def ordering_cost(parameters: Floats, ordered: Amount) -> Amount:
    """The cost of placing an order, or each of an array of orders."""
    return parameters[ORDER_COST] * ordered + parameters[FIXED_ORDER_COST] * (ordered > 0)


@inline
def end_of_period_cost(
    parameters: Floats, shortage: Amount, held: Amount, outdated: Amount
) -> Amount:
    """The cost that is charged once demand has been served."""
    return (
        parameters[SHORTAGE_COST] * shortage
        + parameters[HOLDING_COST] * held
        + parameters[OUTDATING_COST] * outdated
    )


@inline
def _total(inventory: Floats, row: int, columns: int) -> float:
    total = 0.0
    for column in range(columns):
        total += inventory[row, column]
    return total


@inline
def _draw_ages(shelf: Floats, ages_on_arrival: Floats, life_noise: Floats) -> None:
    """Give each fresh unit on each shelf a random age. No order changes what a unit draws."""
    oldest = len(shelf) - 1
    for row in range(len(life_noise)):
        delivery = int(shelf[0, row])
        shelf[0, row] = 0.0
        seed = seed_of(life_noise[row])
        for unit in range(delivery):
            uniform = uniform_at(seed, unit)
            age = 0
            while age < oldest and uniform >= ages_on_arrival[delivery, age]:
                uniform -= ages_on_arrival[delivery, age]
                age += 1
            shelf[age, row] += 1.0
