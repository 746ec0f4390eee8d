"""Serving one period's demand from several products' stock.

Every product gives out its oldest units first. So it is enough to count, in `ON_HAND`, the units
that each has left. `work` is the scratch array of `arrays.py`. Each function that serves demand
returns the cost of its substitutes.
"""

import numpy as np

from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import inline
from perish_env.model.noise import uniform_at
from perish_env.multi.arrays import (
    ACCEPTANCE_SO_FAR,
    ISSUED,
    ON_HAND,
    REPLACED,
    REQUESTS,
    SHARES_SO_FAR,
    SHELF,
    SOURCE,
    SOURCE_COST,
    SUBSTITUTES,
    UNMET,
    WAITING,
)


@inline
def stream(seed: np.uint64, number: int) -> np.uint64:
    """One of many independent seeds. They differ above the 53 bits that a period's seed has."""
    return seed + (np.uint64(number) << np.uint64(53))


@inline
def product_by_share(by_product: Floats, uniform: float) -> int:
    """The product that a request is for. It has no branch, which the processor would mispredict."""
    product = 0
    for earlier in range(by_product.shape[1] - 1):
        product += uniform >= by_product[SHARES_SO_FAR, earlier]
    return product


@inline
def serve_own_customers(work: Ints) -> None:
    """Each product meets as much of its own demand as it can."""
    for product in range(work.shape[1]):
        sold = min(work[REQUESTS, product], work[ON_HAND, product])
        work[ON_HAND, product] -= sold
        work[ISSUED, product] = sold
        work[UNMET, product] = work[REQUESTS, product] - sold


@inline
def let_customers_switch(by_product: Floats, table: Floats, seed: np.uint64, work: Ints) -> float:
    """Each unserved customer may ask for one substitute. The first product's customers go first."""
    products = work.shape[1]
    cost = 0.0
    for wanted in range(products):
        own_seed = stream(seed, 1 + products + wanted)
        substitutes = int(by_product[SUBSTITUTES, wanted])
        if substitutes == 0:
            continue
        for customer in range(work[UNMET, wanted]):
            uniform = uniform_at(own_seed, customer)
            rank = 0
            while rank < substitutes and uniform >= table[ACCEPTANCE_SO_FAR, wanted, rank]:
                rank += 1
            if rank == substitutes:  # the customer leaves
                continue
            source = int(table[SOURCE, wanted, rank])
            if work[ON_HAND, source] > 0:
                _hand_out(work, wanted, source)
                cost += table[SOURCE_COST, wanted, rank]
    return cost


@inline
def issue_one(by_product: Floats, table: Floats, oldest: bool, wanted: int, work: Ints) -> float:
    """The stock keeper meets one request, if any acceptable unit is left.

    It takes the first acceptable product that is in stock or, with `oldest`, the one whose next
    unit expires soonest. A tie goes to the product that is preferred.
    """
    source = wanted if work[ON_HAND, wanted] > 0 else -1
    cost = 0.0
    if source < 0 or oldest:
        for rank in range(int(by_product[SUBSTITUTES, wanted])):
            other = int(table[SOURCE, wanted, rank])
            if work[ON_HAND, other] == 0:
                continue
            if source < 0 or _life_of_next_unit(work, other) < _life_of_next_unit(work, source):
                source = other
                cost = table[SOURCE_COST, wanted, rank]
                if not oldest:
                    break
    if source >= 0:
        _hand_out(work, wanted, source)
    return cost


@inline
def next_in_line(work: Ints, uniform: float, queue: int) -> int:
    """Take one of the `queue` requests in `WAITING` at random, and give its product."""
    place = min(int(uniform * queue), queue - 1)
    product = 0
    while place >= work[WAITING, product]:
        place -= work[WAITING, product]
        product += 1
    work[WAITING, product] -= 1
    return product


@inline
def _hand_out(work: Ints, wanted: int, source: int) -> None:
    work[ON_HAND, source] -= 1
    work[ISSUED, source] += 1
    work[UNMET, wanted] -= 1
    work[REPLACED, wanted] += source != wanted


@inline
def _life_of_next_unit(work: Ints, product: int) -> int:
    """The periods left, less 1, of the oldest unit that is still on hand."""
    issued = work[ISSUED, product]
    life = 0
    while issued >= work[SHELF + life, product]:
        issued -= work[SHELF + life, product]
        life += 1
    return life
