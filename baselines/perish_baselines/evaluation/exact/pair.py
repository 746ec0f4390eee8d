"""What each choice can lead to, with two products. It takes the place of `outcomes.py`.

The kernel of several products draws the customers' choices itself, so its outcomes cannot be
listed. The solver's tables give their probabilities instead: see `solver/pair/sales.py`.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from perish_baselines.evaluation.exact.budget import Budget
from perish_baselines.evaluation.exact.numbering import distinct_keys, distinct_rows
from perish_baselines.evaluation.exact.outcomes import Outcomes
from perish_baselines.evaluation.result import tallies
from perish_baselines.solver import Shelves, groups, sales_in
from perish_env import MultiProblem
from perish_env.model.arrays import Array, Ints
from perish_env.model.flows import COST


class _Futures(NamedTuple):
    """Tomorrow's inventories of one product."""

    inventories: Ints  # (distinct, columns)
    number: Ints  # (distinct cells, units issued): a row of `inventories`
    cell: Ints  # (choices,): a row of `number`


def pair_outcomes(
    problem: MultiProblem, period: int, inventory: Ints, orders: Array, budget: Budget
) -> Outcomes:
    """The outcomes of n choices, whose `inventory` is (n, columns) and `orders` (n, 2)."""
    whole_orders = orders.astype(np.int64)
    cells = [
        np.column_stack([inventory[:, columns], whole_orders[:, product]])
        for product, columns in enumerate(problem.layout.columns)
    ]
    shelves = [Shelves.of(each, lifetime) for each, lifetime in zip(cells, problem.lifetime)]
    on_hand = np.column_stack([each.on_hand for each in shelves])
    oldest = np.column_stack([each.oldest for each in shelves])
    budget.spend(float((on_hand + 1).prod(axis=1).sum()))

    sales = sales_in(problem, period)
    first, second = (_futures(each, lifetime) for each, lifetime in zip(cells, problem.lifetime))
    second_count = len(second.inventories)
    rows, keys, probabilities = [], [], []
    pairs_on_hand = distinct_rows(on_hand)
    for number, chosen in groups(pairs_on_hand.inverse):
        pmf = sales.issued(*pairs_on_hand.values[number])
        first_issued, second_issued = np.nonzero(pmf)
        first_next = first.number[first.cell[chosen]][:, first_issued]
        second_next = second.number[second.cell[chosen]][:, second_issued]
        rows.append(np.repeat(chosen.astype(np.int32), len(first_issued)))
        keys.append((first_next * second_count + second_next).ravel())
        probabilities.append(np.tile(pmf[first_issued, second_issued], len(chosen)))

    reached = distinct_keys(np.concatenate(keys))
    places = np.concatenate(rows), reached.inverse
    matrix = scipy.sparse.csr_matrix((np.concatenate(probabilities), places))
    first_number, second_number = np.divmod(reached.values, second_count)
    next_inventories = np.hstack(
        [first.inventories[first_number], second.inventories[second_number]]
    )

    flows = sales.flows(on_hand, oldest, whole_orders)
    if period + 1 == problem.horizon:
        positions = problem.layout.position(next_inventories.astype(float))
        credit = positions @ np.array(problem.order_cost)
        flows[COST] -= problem.discount * (matrix @ credit)
    return Outcomes(tallies(flows).T, matrix, next_inventories.astype(np.int32))


def _futures(cells: Ints, lifetime: int) -> _Futures:
    distinct = distinct_rows(cells)
    shelves = Shelves.of(distinct.values, lifetime)
    by_issued = [
        np.hstack([shelves.stock_after(issued), shelves.pipeline])
        for issued in range(shelves.on_hand.max() + 1)
    ]
    reached = distinct_rows(np.concatenate(by_issued))
    number = reached.inverse.reshape(len(by_issued), -1).T
    return _Futures(reached.values, number, distinct.inverse)
