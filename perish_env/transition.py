"""One period of the model, written once for the envs, the solver and the learners.

1. The order is cut to the room under `max_position`, and joins what is on order.
2. The delivery due today goes on the shelf: fresh, or spread over ages by `shelf_life`.
3. Demand, with any backlog, is served oldest first (FIFO) or newest first (LIFO).
4. Holding is charged on all that is left. The oldest units outdate and the rest age.

A *state* row is the stock of ages 1 to K-1, then the units on order (due today first), then the
backlog if the problem has one. A *shelf* is the stock of ages 0 to K-1 during the period. Shelves
are held as (ages, rows), and each step is a loop over the rows, which the compiler vectorises.
"""

from typing import Any

import numpy as np

from perish_env.compiled import Array, inline, kernel

# Entries of `Problem.rules`. One float array is the cheapest thing to pass to a kernel.
LIFETIME, LEAD_TIME, BACKLOG, LIFO, MAX_POSITION, HORIZON = range(6)
ORDER_COST, FIXED_ORDER_COST, SHORTAGE_COST, HOLDING_COST, OUTDATING_COST, SALVAGE = range(6, 12)

FLOWS = ("ordered", "demand", "shortage", "outdated", "held", "cost")
ORDERED, DEMAND, SHORTAGE, OUTDATED, HELD, COST = range(6)


@kernel
def advance(
    rules: Array,
    ages_on_arrival: Array,
    state: Array,
    period: Array,
    order: Array,
    demand: Array,
    luck: Array,
) -> Array:
    """Play one period in each row of `state`, in place, and return the `FLOWS`, shape (6, rows).

    `period` counts from 0. `demand` has one column, or two for a FIFO and a LIFO stream. `luck`
    is one uniform number a row, read only when the life on arrival is random.
    """
    lifetime, rows = int(rules[LIFETIME]), len(state)
    units = lifetime - 1 + int(rules[LEAD_TIME])
    shelf, flows = np.empty((lifetime, rows)), np.empty((len(FLOWS), rows))
    ordered, shortage = flows[ORDERED], flows[SHORTAGE]

    for row in range(rows):
        ordered[row] = shelf[0, row] = order[row]
        flows[DEMAND, row] = shortage[row] = demand[row, 0]
    if rules[MAX_POSITION] < np.inf:
        for row in range(rows):
            room = max(rules[MAX_POSITION] - _total(state, row, units), 0.0)
            ordered[row] = shelf[0, row] = min(order[row], room)

    for slot in range(units - 1, lifetime - 2, -1):
        for row in range(rows):
            shelf[0, row], state[row, slot] = state[row, slot], shelf[0, row]
    for age in range(1, lifetime):
        for row in range(rows):
            shelf[age, row] = state[row, age - 1]
    if len(ages_on_arrival):
        _age_deliveries(shelf, ages_on_arrival, luck)

    if rules[BACKLOG]:
        shortage += state[:, units]
    issue(shelf, shortage, rules[LIFO] > 0)
    if demand.shape[1] == 2:
        second = demand[:, 1].copy()
        flows[DEMAND] += second
        issue(shelf, second, True)
        shortage += second
    if rules[BACKLOG]:
        state[:, units] = shortage

    held, outdated, cost = flows[HELD], flows[OUTDATED], flows[COST]
    close(shelf, state, held, outdated)
    for row in range(rows):
        cost[row] = order_charge(rules, ordered[row])
        cost[row] += closing_charge(rules, shortage[row], held[row], outdated[row])
    for row in range(rows if rules[SALVAGE] else 0):
        if period[row] + 1 == rules[HORIZON]:
            left = _total(state, row, units) - rules[BACKLOG] * shortage[row]
            cost[row] -= rules[SALVAGE] * left
    return flows


@inline
def issue(shelf: Array, wanted: Array, newest_first: bool) -> None:
    """Take units off each shelf, in place. `wanted` is left holding the demand that is unmet."""
    for turn in range(len(shelf)):
        stock = shelf[turn if newest_first else len(shelf) - 1 - turn]
        for row in range(len(wanted)):
            taken = min(stock[row], wanted[row])
            stock[row] -= taken
            wanted[row] -= taken


@inline
def close(shelf: Array, state: Array, held: Array, outdated: Array) -> None:
    """Age each shelf into `state`, and count the units held and, among them, those outdated."""
    for row in range(len(held)):
        held[row] = outdated[row] = shelf[-1, row]
    for age in range(len(shelf) - 1):
        for row in range(len(held)):
            state[row, age] = shelf[age, row]
            held[row] += shelf[age, row]


@inline
def order_charge(rules: Array, ordered: Any) -> Any:
    """The cost of placing an order, or each of an array of orders."""
    return rules[ORDER_COST] * ordered + rules[FIXED_ORDER_COST] * (ordered > 0)


@inline
def closing_charge(rules: Array, shortage: Any, held: Any, outdated: Any) -> Any:
    """The cost charged at the end of a period."""
    return (
        rules[SHORTAGE_COST] * shortage
        + rules[HOLDING_COST] * held
        + rules[OUTDATING_COST] * outdated
    )


@inline
def _total(state: Array, row: int, columns: int) -> float:
    total = 0.0
    for column in range(columns):
        total += state[row, column]
    return total


@kernel
def _age_deliveries(shelves: Array, ages_on_arrival: Array, luck: Array) -> None:
    for row in range(len(luck)):
        _age_delivery(shelves[:, row], ages_on_arrival, luck[row])


@inline
def _age_delivery(shelf: Array, ages_on_arrival: Array, luck: float) -> None:
    """Give each fresh unit a random age. The n-th unit's draw depends on `luck` and n alone."""
    delivery = int(shelf[0])
    shelf[0] = 0.0
    counter = np.uint64(luck * 2.0**53)
    for _ in range(delivery):
        counter += np.uint64(0x9E3779B97F4A7C15)  # the SplitMix64 generator
        bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        uniform = (bits ^ (bits >> np.uint64(31))) / 2.0**64
        age = 0
        while age < len(shelf) - 1 and uniform >= ages_on_arrival[delivery, age]:
            uniform -= ages_on_arrival[delivery, age]
            age += 1
        shelf[age] += 1.0
