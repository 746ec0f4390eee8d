"""One period of several products, written once for the envs, the evaluator and the learners.

1. Each order joins what is on order. Each delivery due today goes on the shelf: fresh, or with a
   random life.
2. Demand is served, with substitutes as the problem's rule allows (`issuing.py`).
3. The units with one period left outdate, and the rest age.
4. The period is charged. Sales count against the cost.

With no substitution, each product follows `single/transition.py`. The solver of two products
restates this for speed, and `features.py` makes it refuse what it does not know.
"""

import numpy as np

from perish_env.model import State
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import inline, lean_kernel
from perish_env.model.flows import COST, DEMAND, HELD, ORDERED, OUTDATED, SHORTAGE
from perish_env.model.noise import seed_of, uniform_at
from perish_env.multi import arrays, issuing
from perish_env.multi.arrays import (
    EXPIRED,
    ISSUED,
    KEPT,
    ON_HAND,
    ORDERS,
    REPLACED,
    REQUESTS,
    SHELF,
    UNMET,
    WAITING,
    Parameters,
)

_BLOCKS = len(arrays.PRODUCT_FLOWS)


def flow_count(products: int) -> int:
    """The number of flows in a period."""
    return arrays.FIRST_BLOCK + _BLOCKS * products


def scratch_for(parameters: Parameters) -> Ints:
    """The array that `play_period` works in."""
    products, longest_life = parameters.life_cdf.shape
    return np.zeros((SHELF + longest_life, products), np.int64)


def advance(
    parameters: Parameters, state: State, orders: Floats, demand: Floats, life_noise: Floats
) -> Floats:
    """Play one period in each of n states, and change the inventory in place.

    Args:
        parameters: the `MultiProblem`'s.
        state: of n episodes.
        orders: (n, products).
        demand: (n, products), or with shares the total, (n, 1).
        life_noise: (n,) uniform numbers. Each seeds a period's lives on arrival, the products and
            the sequence of its requests, and its customers' choices.

    Returns:
        The flows that `arrays.py` lists, shape (flow_count, n).
    """
    flows = np.empty((len(orders), flow_count(orders.shape[1])))
    play_period(
        *parameters,
        state.inventory,
        state.period,
        np.ascontiguousarray(orders, dtype=float),  # one kind of array needs one compilation
        np.ascontiguousarray(demand),
        np.ascontiguousarray(life_noise),
        scratch_for(parameters),
        flows,
    )
    return flows.T


@lean_kernel
def play_period(
    settings: Floats,
    by_product: Floats,
    table: Floats,
    life_cdf: Floats,
    inventory: Floats,
    period: Ints,
    orders: Floats,
    demand: Floats,
    life_noise: Floats,
    work: Ints,
    flows: Floats,
) -> None:
    """The kernel of `advance`. It fills in `flows`, which here has the shape (n, flow_count)."""
    products = by_product.shape[1]
    for row in range(len(inventory)):
        seed = seed_of(life_noise[row])
        for entry in range(len(work)):
            for product in range(products):
                work[entry, product] = 0
        for product in range(products):
            work[ORDERS, product] = int(orders[row, product])
            _stock_shelf(by_product, life_cdf, inventory, row, product, seed, work)
        substitution_cost = _serve(settings, by_product, table, demand, row, seed, work)
        for product in range(products):
            _age(settings, by_product, inventory, row, product, work)

        cost = substitution_cost + _cost(settings, by_product, work)
        if period[row] + 1 == settings[arrays.HORIZON]:
            cost -= _salvage(by_product, inventory, row)
        flows[row, COST] = cost
        flows[row, arrays.SUBSTITUTION_COST] = substitution_cost
        _report(work, flows, row)


@inline
def _stock_shelf(
    by_product: Floats,
    life_cdf: Floats,
    inventory: Floats,
    row: int,
    product: int,
    seed: np.uint64,
    work: Ints,
) -> None:
    """Put a product's stock and today's delivery on the shelf."""
    lifetime = int(by_product[arrays.LIFETIME, product])
    first = int(by_product[arrays.FIRST_COLUMN, product])
    on_hand = 0
    for age in range(1, lifetime):
        units = int(inventory[row, first + age - 1])
        work[SHELF + lifetime - 1 - age, product] = units
        on_hand += units

    # The order enters the pipeline at its far end, and pushes the rest on.
    delivery = work[ORDERS, product]
    for due in range(int(by_product[arrays.LEAD_TIME, product]) - 1, -1, -1):
        column = first + lifetime - 1 + due
        pushed_on = int(inventory[row, column])
        inventory[row, column] = delivery
        delivery = pushed_on
    work[ON_HAND, product] = on_hand + delivery

    if by_product[arrays.RANDOM_LIFE, product]:
        own_seed = issuing.stream(seed, 1 + product)
        for unit in range(delivery):
            uniform = uniform_at(own_seed, unit)
            life = 0
            for shorter in range(lifetime - 1):
                life += uniform >= life_cdf[product, shorter]
            work[SHELF + life, product] += 1
    else:
        work[SHELF + lifetime - 1, product] = delivery


@inline
def _serve(
    settings: Floats,
    by_product: Floats,
    table: Floats,
    demand: Floats,
    row: int,
    seed: np.uint64,
    work: Ints,
) -> float:
    """Serve the period's demand, and return the cost of the substitutes."""
    rule = int(settings[arrays.RULE])
    has_keeper = rule >= arrays.PRIORITY
    has_shares = settings[arrays.HAS_SHARES] > 0
    requests = 0
    for stream in range(demand.shape[1]):
        requests += int(demand[row, stream])
        work[WAITING, stream] = int(demand[row, stream])

    cost = 0.0
    if has_keeper or has_shares:
        for request in range(requests):
            uniform = uniform_at(seed, request)
            if has_shares:
                wanted = issuing.product_by_share(by_product, uniform)
            else:
                wanted = issuing.next_in_line(work, uniform, requests - request)
            work[REQUESTS, wanted] += 1
            work[UNMET, wanted] += 1
            if has_keeper:
                cost += issuing.issue_one(by_product, table, rule == arrays.OLDEST, wanted, work)
    else:
        for product in range(demand.shape[1]):
            work[REQUESTS, product] = work[WAITING, product]
    if not has_keeper:
        issuing.serve_own_customers(work)
    if rule == arrays.CUSTOMER:
        cost += issuing.let_customers_switch(by_product, table, seed, work)
    return cost


@inline
def _age(
    settings: Floats, by_product: Floats, inventory: Floats, row: int, product: int, work: Ints
) -> None:
    """Take what was issued off the shelf, oldest first, and write tomorrow's stock."""
    lifetime = int(by_product[arrays.LIFETIME, product])
    first = int(by_product[arrays.FIRST_COLUMN, product])
    to_take = work[ISSUED, product]
    for life in range(lifetime):
        taken = min(work[SHELF + life, product], to_take)
        to_take -= taken
        left = work[SHELF + life, product] - taken
        if life == 0:
            work[EXPIRED, product] = left
        else:
            inventory[row, first + lifetime - 1 - life] = left
    work[KEPT, product] = work[ON_HAND, product]
    if not settings[arrays.HOLDS_OUTDATED]:
        work[KEPT, product] -= work[EXPIRED, product]


@inline
def _cost(settings: Floats, by_product: Floats, work: Ints) -> float:
    """The period's cost, without that of substitutes."""
    cost = 0.0
    ordered = 0
    for product in range(work.shape[1]):
        ordered += work[ORDERS, product]
        cost += by_product[arrays.ORDER_COST, product] * work[ORDERS, product]
        cost += by_product[arrays.SHORTAGE_COST, product] * work[UNMET, product]
        cost += by_product[arrays.HOLDING_COST, product] * work[KEPT, product]
        cost += by_product[arrays.OUTDATING_COST, product] * work[EXPIRED, product]
        cost -= by_product[arrays.PRICE, product] * work[ISSUED, product]
    if ordered > 0:
        cost += settings[arrays.FIXED_ORDER_COST]
    return cost


@inline
def _salvage(by_product: Floats, inventory: Floats, row: int) -> float:
    """The credit for all that is left or on order at the end of the horizon."""
    credit = 0.0
    for product in range(by_product.shape[1]):
        first = int(by_product[arrays.FIRST_COLUMN, product])
        count = int(by_product[arrays.LIFETIME, product] + by_product[arrays.LEAD_TIME, product])
        for column in range(first, first + count - 1):
            credit += by_product[arrays.SALVAGE, product] * inventory[row, column]
    return credit


@inline
def _report(work: Ints, flows: Floats, row: int) -> None:
    """Write each product's flows, and their totals."""
    products = work.shape[1]
    for number in range(_BLOCKS):
        first = arrays.FIRST_BLOCK + number * products
        for product in range(products):
            flows[row, first + product] = work[number, product]
    flows[row, ORDERED] = _total(work, ORDERS)
    flows[row, DEMAND] = _total(work, REQUESTS)
    flows[row, SHORTAGE] = _total(work, UNMET)
    flows[row, OUTDATED] = _total(work, EXPIRED)
    flows[row, HELD] = _total(work, KEPT)
    flows[row, arrays.SUBSTITUTED] = _total(work, REPLACED)


@inline
def _total(work: Ints, entry: int) -> int:
    total = 0
    for product in range(work.shape[1]):
        total += work[entry, product]
    return total
