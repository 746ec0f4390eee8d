"""Step 3 of a backup: the expectation over demand. steps.py explains the runs of `cells`.

`less_one[shelf]` is the shelf once a unit is issued, so d such links lead to the shelf that a
demand of d leaves. They end at shelf 0, which is the empty shelf or the deepest backlog. Demand
beyond that is lost. Links lead only to earlier shelves, so a kernel that goes backwards can work in
place.
"""

import numpy as np

from perish_baselines.solver.space import StateSpace
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import kernel

_BATCH = 256  # shelves


def serve(space: StateSpace, first_cell: Ints, cells: Floats, less_one: Ints, pmf: Floats) -> None:
    """In place: from the cost just after a stream of demand to that expected just before."""
    at_least = pmf[::-1].cumsum()[::-1].copy()  # P(demand >= d)
    excess = at_least[::-1].cumsum()[::-1] - at_least  # E(demand - d)+
    lost_sales_cost = space.problem.shortage_cost * excess
    flat = cells.ravel()
    tails = cells.shape[1]
    if tails == 1 and not space.problem.lead_time:
        _serve_single_entries(space.shelves.total, flat, less_one, pmf, at_least, lost_sales_cost)
        return
    # There are four spare places, because outcomes are added four at a time.
    probability = np.empty(len(pmf) + 4)
    source = np.empty(len(pmf) + 4, np.uint64)
    _serve_runs(
        first_cell, flat, tails, less_one, pmf, at_least, lost_sales_cost, probability, source
    )


@kernel
def _serve_runs(
    first_cell: Ints,
    flat: Floats,
    tails: int,
    less_one: Ints,
    pmf: Floats,
    at_least: Floats,
    lost_sales_cost: Floats,
    probability: Floats,
    source: Ints,
) -> None:
    """The last two arguments are scratch space for one shelf's outcomes, by demand.

    `source` is where the run of the shelf that is left starts.
    """
    for shelf in range(len(less_one) - 1, -1, -1):
        target = np.uint64(first_cell[shelf] * tails)
        length = np.uint64((first_cell[shelf + 1] - first_cell[shelf]) * tails)
        if length == 0:
            continue

        left = shelf
        outcomes = 0
        constant = 0.0
        while outcomes < len(pmf):
            demand = np.uint64(outcomes)
            outcomes += 1
            source[demand] = first_cell[np.uint64(left)] * tails
            if left == 0:  # this demand and every larger one end here
                probability[demand] = at_least[demand]
                constant = lost_sales_cost[demand]
                break
            probability[demand] = pmf[demand]
            left = less_one[np.uint64(left)]
        for spare in range(4):
            probability[np.uint64(outcomes + spare)] = 0.0
            source[np.uint64(outcomes + spare)] = 0

        # A demand of 0 leaves the shelf itself, so the first pass weighs the run and adds the
        # constant. Runs are short, so four more outcomes share the overhead of each pass.
        own_weight = probability[0]
        added = 1
        while True:
            p0, from0 = probability[added], source[added]
            p1, from1 = probability[added + 1], source[added + 1]
            p2, from2 = probability[added + 2], source[added + 2]
            p3, from3 = probability[added + 3], source[added + 3]
            for entry in range(length):
                total = constant + p0 * flat[from0 + entry] + p1 * flat[from1 + entry]
                total = total + p2 * flat[from2 + entry] + p3 * flat[from3 + entry]
                flat[target + entry] = total + own_weight * flat[target + entry]
            added += 4
            if added >= outcomes:
                break
            own_weight = 1.0
            constant = 0.0


@kernel
def _serve_single_entries(
    shelf_total: Ints,
    costs: Floats,
    less_one: Ints,
    pmf: Floats,
    at_least: Floats,
    lost_sales_cost: Floats,
) -> None:
    """`_serve_runs` where each shelf has a single entry, so that `costs` has shape (shelves,).

    Following one shelf's links would wait for each in turn. So a batch of shelves advances
    together, by one unit of demand at a time.
    """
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
            expected[place] = lost_sales_cost[np.uint64(to_shelf_0)]
        for demand in range(last_demand + 1):
            probability = at_least[demand] if demand == last_demand else pmf[demand]
            for place in range(count):
                shelf = left[place]
                expected[place] += probability * costs[shelf]
                left[place] = less_one[shelf]
        for place in range(count):
            costs[np.uint64(begin) + place] = expected[place]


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
