"""One period of the model, written once for the envs, the solver and the learners.

1. The order is cut to the room under `max_position`, and joins what is on order.
2. The delivery due today goes on the shelf: fresh, or spread over ages by `shelf_life`.
3. Demand, with any backlog, is served oldest first (FIFO) or newest first (LIFO).
4. Holding is charged on all that is left. The oldest units outdate and the rest age.

A *state* row is the stock of ages 1 to K-1, then the units on order (due today first), then the
backlog if the problem has one. A *shelf* is the stock of ages 0 to K-1 during the period.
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
    lifetime, lead_time = int(rules[LIFETIME]), int(rules[LEAD_TIME])
    units = lifetime - 1 + lead_time
    shelf = np.empty(lifetime)
    flows = np.empty((len(FLOWS), len(state)))
    for row in range(len(state)):
        ordered = order[row]
        if rules[MAX_POSITION] < np.inf:
            ordered = min(ordered, max(rules[MAX_POSITION] - _total(state, row, units), 0.0))

        delivery = ordered
        for slot in range(units - 1, lifetime - 2, -1):
            delivery, state[row, slot] = state[row, slot], delivery
        shelf[0] = delivery
        for age in range(1, lifetime):
            shelf[age] = state[row, age - 1]
        if len(ages_on_arrival):
            _age_delivery(shelf, ages_on_arrival, luck[row])

        second = demand[row, 1] if demand.shape[1] == 2 else 0.0
        wanted = demand[row, 0] + (state[row, units] if rules[BACKLOG] else 0.0)
        shortage = issue(shelf, wanted, rules[LIFO] > 0)
        if second:
            shortage += issue(shelf, second, True)

        held, outdated = close(shelf, state, row)
        cost = order_charge(rules, ordered) + closing_charge(rules, shortage, held, outdated)
        if rules[BACKLOG]:
            state[row, units] = shortage
        if period[row] + 1 == rules[HORIZON]:
            cost -= rules[SALVAGE] * (_total(state, row, units) - rules[BACKLOG] * shortage)

        flows[ORDERED, row], flows[DEMAND, row] = ordered, demand[row, 0] + second
        flows[SHORTAGE, row], flows[OUTDATED, row] = shortage, outdated
        flows[HELD, row], flows[COST, row] = held, cost
    return flows


@inline
def issue(shelf: Array, wanted: float, newest_first: bool) -> float:
    """Take units off the shelf, in place, and return the demand left unmet."""
    for turn in range(len(shelf)):
        age = turn if newest_first else len(shelf) - 1 - turn
        taken = min(shelf[age], wanted)
        shelf[age] -= taken
        wanted -= taken
    return wanted


@inline
def close(shelf: Array, state: Array, row: int) -> tuple[float, float]:
    """Age the shelf into `state[row]`; return the units held and, among them, those outdated."""
    held = outdated = shelf[-1]
    for age in range(len(shelf) - 1):
        state[row, age] = shelf[age]
        held += shelf[age]
    return held, outdated


@inline
def order_charge(rules: Array, ordered: Any) -> Any:
    """The cost of placing an order, or each of an array of orders."""
    return rules[ORDER_COST] * ordered + rules[FIXED_ORDER_COST] * (ordered > 0)


@inline
def closing_charge(rules: Array, shortage: float, held: float, outdated: float) -> float:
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
