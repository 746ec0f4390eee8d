"""One backup for two products: today's values and best orders from tomorrow's values.

The sum over (i, j) in the Bellman equation would take a·b terms for every state and pair of orders.
It is taken over one product at a time instead. While the second product lasts (j < b), the
probabilities do not depend on b, and they are a sum of a few outer products:

    P(i, j | a, b) = Σ_k left[a, k, i] · right[a, k, j]

A singular value decomposition finds them. One term is enough where the demands are independent and
only the first product stands in. So for each shelf of the first product:

1. Average tomorrow's values over i, once with `left`, and once for each b in the case j = b.
2. For each shelf of the second product, average the result over j with `right`.
3. Add the costs, and keep the cheapest pair of orders for each state.

Neither average touches the pipelines, so the innermost loops run over all pairs of them.
"""

from typing import NamedTuple

import numpy as np

from perish_baselines.solver.pair.sales import Sales, ordering_cost
from perish_baselines.solver.pair.shelves import Numbering
from perish_env import MultiProblem
from perish_env.model.arrays import Array, Floats, Ints
from perish_env.model.compiled import inline, kernel, lean_kernel, spread

_NEGLIGIBLE = 1e-13  # a singular value; the pmfs of demand are cut off just below this
_TIE = 1e-12  # the share of the largest unit cost that a larger order must save


class _Product(NamedTuple):
    """What the kernels need to know about one product. See `Numbering`."""

    orders: int
    pipelines: int
    on_hand: Ints
    oldest: Ints
    next_stock: Array
    waste_cost: Floats
    beside_sold_out: Floats


class _Period(NamedTuple):
    """The tables of `Sales` that belong to both products, and the cost of each pair of orders."""

    neither_sold_out: Floats
    both_sold_out: Floats
    shelf_cost: Floats
    order_cost: Floats


class Factors(NamedTuple):
    """The outer products of the module's docstring."""

    terms: Ints  # [a]: how many there are
    left: Floats  # [a, k, i]
    right: Floats  # [a, k, j], up to the largest j that can occur

    @classmethod
    def of(cls, sales: Sales) -> "Factors":
        size = len(sales.neither_sold_out)
        first_sold_out = sales.sides[1].beside_sold_out
        possible = np.flatnonzero(sales.neither_sold_out.any(axis=0) | first_sold_out.any(axis=0))
        width = possible.max(initial=0) + 1
        pairs = []
        for on_hand in range(size):
            pmf = np.vstack([sales.neither_sold_out[:on_hand], first_sold_out[on_hand]])
            left, singular, right = np.linalg.svd(pmf[:, :width], full_matrices=False)
            kept = singular > _NEGLIGIBLE
            pairs.append(((left * singular).T[kept], right[kept]))

        terms = np.array([len(right) for _, right in pairs])
        factors = cls(terms, *(np.zeros((size, terms.max(), last)) for last in (size, width)))
        for on_hand, (left, right) in enumerate(pairs):
            factors.left[on_hand, : len(left), : on_hand + 1] = left
            factors.right[on_hand, : len(right)] = right
        return factors


class Decisions(NamedTuple):
    """Both have the shape (the first's inventories, the second's inventories)."""

    values: Floats
    orders: Array  # the first's order times the second's number of orders, plus the second's order


class Backup:
    """The backup of one period, for any values of tomorrow."""

    def __init__(
        self, problem: MultiProblem, numberings: tuple[Numbering, Numbering], sales: Sales
    ) -> None:
        self._discount = problem.discount
        self._numberings = numberings
        self._factors = Factors.of(sales)
        self._products = [
            _Product(
                each.orders,
                each.pipelines,
                each.on_hand,
                each.oldest,
                each.next_stock,
                waste_cost,
                side.beside_sold_out,
            )
            for each, waste_cost, side in zip(numberings, sales.waste_cost, sales.sides)
        ]
        every_pair = np.moveaxis(np.indices([each.orders for each in numberings]), 0, -1)
        order_cost = ordering_cost(problem, every_pair)
        self._period = _Period(
            sales.neither_sold_out, sales.both_sold_out, sales.shelf_cost, order_cost
        )
        unit_costs = problem.price, problem.shortage_cost, problem.order_cost
        self._tie = _TIE * float(np.max([*unit_costs, problem.holding_cost]))

    def continuation(self, next_values: Floats) -> Floats:
        """Tomorrow's values, discounted, as [first's stock, second's stock, pair of pipelines]."""
        first, second = self._numberings
        shape = first.stocks, first.pipelines, second.stocks, second.pipelines
        by_stock = np.array(next_values.reshape(shape).swapaxes(1, 2), order="C")
        by_stock *= self._discount
        return by_stock.reshape(first.stocks, second.stocks, -1)

    def decide(self, continuation: Floats) -> Decisions:
        """The value and the best orders of every state."""
        first, second = self._numberings
        shape = first.inventories, second.inventories
        decisions = Decisions(np.full(shape, np.inf), np.zeros(shape, np.int32))
        operations = float(decisions.values.size) * self._period.order_cost.size
        tables = *self._products, self._period, self._factors
        spread(_back_up, first.stocks, operations, *tables, continuation, self._tie, *decisions)
        return decisions

    def costs(self, continuation: Floats, inventories: Ints, orders: Ints) -> Floats:
        """Q, shape (n,), of n numbered inventories and their orders, which are both (n, 2)."""
        costs = np.empty(len(orders))
        operations = 100.0 * len(orders)
        tables = *self._products, self._period
        spread(_costs, len(orders), operations, *tables, continuation, inventories, orders, costs)
        return costs


@kernel
def _back_up(
    begin: int,
    end: int,
    first: _Product,
    second: _Product,
    period: _Period,
    factors: Factors,
    continuation: Floats,
    tie: float,
    values: Floats,
    orders: Array,
) -> None:
    """Decide in the states in which the first product has one of the stocks `begin` to `end`."""
    stocks, second_stocks, columns = continuation.shape
    most_terms = factors.left.shape[1]
    by_first_stock = continuation.reshape(stocks, second_stocks * columns)
    lasting = np.empty((most_terms, second_stocks * columns))  # step 1, while the second lasts
    lasting_by_stock = lasting.reshape(most_terms, second_stocks, columns)
    sold_out = np.empty((period.shelf_cost.shape[1], columns))  # step 1 for j = b, by b
    weights = np.empty(len(period.shelf_cost))
    costs = np.empty(columns)

    for shelf in range(begin * first.orders, end * first.orders):
        a = first.on_hand[shelf]
        for term in range(factors.terms[a]):
            _fill(lasting[term], 0.0)
            left = factors.left[a, term]
            _add_average(lasting[term], by_first_stock, first.next_stock[shelf], left, a + 1)
        for b in range(len(sold_out)):
            for issued in range(a):
                weights[issued] = first.beside_sold_out[b, issued]
            weights[a] = period.both_sold_out[a, b]
            _fill(sold_out[b], period.shelf_cost[a, b] + first.waste_cost[b, first.oldest[shelf]])
            # The second's stock 0 is the empty one, and so its columns come first.
            _add_average(sold_out[b], by_first_stock, first.next_stock[shelf], weights, a + 1)

        for second_shelf in range(len(second.on_hand)):
            b = second.on_hand[second_shelf]
            waste_cost = second.waste_cost[a, second.oldest[second_shelf]]
            for column in range(columns):
                costs[column] = sold_out[b, column] + waste_cost
            next_stock = second.next_stock[second_shelf]
            count = min(b, factors.right.shape[2])
            for term in range(factors.terms[a]):
                right = factors.right[a, term]
                _add_average(costs, lasting_by_stock[term], next_stock, right, count)
            _choose(first, second, period, shelf, second_shelf, costs, tie, values, orders)


@inline
def _fill(row: Floats, value: float) -> None:
    for column in range(len(row)):
        row[column] = value


@lean_kernel
def _add_average(
    total: Floats, by_stock: Floats, next_stock: Array, weights: Floats, count: int
) -> None:
    """Add the rows `next_stock[issued]`, times `weights[issued]`, for `issued` below `count`."""
    weight = 0.0
    for issued in range(count):
        weight += weights[issued]
        # Issuing a unit that would outdate anyway leaves the same stock, so those terms merge.
        if issued + 1 < count and next_stock[issued + 1] == next_stock[issued]:
            continue
        if weight != 0:
            row = by_stock[next_stock[issued]]
            for column in range(len(total)):
                total[column] += weight * row[column]
        weight = 0.0


@lean_kernel
def _choose(
    first: _Product,
    second: _Product,
    period: _Period,
    shelf: int,
    second_shelf: int,
    costs: Floats,
    tie: float,
    values: Floats,
    orders: Array,
) -> None:
    """Step 3, for one pair of shelves. `costs` has an entry for each pair of pipelines."""
    # With a lead time, adjacent pipelines of the second product differ in its order alone.
    run = min(second.orders, second.pipelines)
    first_inventory, first_order = divmod(shelf * first.pipelines, first.orders)
    lowest_inventory, lowest_order = divmod(second_shelf * second.pipelines, second.orders)
    runs = second.pipelines // run
    for pipeline in range(first.pipelines):
        order_cost = period.order_cost[first_order, lowest_order:]
        for number in range(runs):
            inventory = lowest_inventory + number
            of_run = costs[pipeline * second.pipelines + number * run :]
            to_beat = values[first_inventory, inventory] - tie
            for place in range(run):
                cost = of_run[place] + order_cost[place]
                if cost < to_beat:
                    to_beat = cost - tie
                    values[first_inventory, inventory] = cost
                    pair = first_order * second.orders + lowest_order + place
                    orders[first_inventory, inventory] = pair
        first_order += 1
        if first_order == first.orders:
            first_order = 0
            first_inventory += 1


@lean_kernel
def _costs(
    begin: int,
    end: int,
    first: _Product,
    second: _Product,
    period: _Period,
    continuation: Floats,
    inventories: Ints,
    orders: Ints,
    costs: Floats,
) -> None:
    """Fill in rows `begin` to `end` of `Backup.costs`, with the plain sum over (i, j)."""
    for row in range(begin, end):
        cell = inventories[row, 0] * first.orders + orders[row, 0]
        second_cell = inventories[row, 1] * second.orders + orders[row, 1]
        shelf, pipeline = divmod(cell, first.pipelines)
        second_shelf, second_pipeline = divmod(second_cell, second.pipelines)
        column = pipeline * second.pipelines + second_pipeline
        a = first.on_hand[shelf]
        b = second.on_hand[second_shelf]
        after = first.next_stock[shelf]
        second_after = second.next_stock[second_shelf]

        cost = period.order_cost[orders[row, 0], orders[row, 1]] + period.shelf_cost[a, b]
        cost += first.waste_cost[b, first.oldest[shelf]]
        cost += second.waste_cost[a, second.oldest[second_shelf]]
        cost += period.both_sold_out[a, b] * continuation[0, 0, column]
        for j in range(b):
            cost += second.beside_sold_out[a, j] * continuation[0, second_after[j], column]
        for i in range(a):
            cost += first.beside_sold_out[b, i] * continuation[after[i], 0, column]
            for j in range(b):
                value = continuation[after[i], second_after[j], column]
                cost += period.neither_sold_out[i, j] * value
        costs[row] = cost
