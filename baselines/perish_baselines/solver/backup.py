"""One Bellman backup: from tomorrow's values to today's values and best orders.

    V_t(x, z) = min over a of {ordering cost(a) + E[end-of-period cost + β V_t+1(x', z')]}

Summing over demand for each state and order would repeat much work. Once the delivery is in, the
rest of the period depends only on the *shelf* y (the units of each age, today's delivery among
them) and on the pipeline. So the backup holds a cost to go for each shelf, and moves it back
through the period. Each step undoes one event of `single/transition.py`, the last event first:

1. Tomorrow's signal.    W(x') = β Σ P(z' | z) V_t+1(x', z'), the *continuation*.
2. End of the period.    C(y) = the holding, outdating and backlog cost of y, plus W(y aged a day).
3. Demand.               D(y) = Σ P(d | z) [C(y less d units) + the cost of demand that is lost].
                         A second stream of demand is served after the first, so it is undone first.
4. The delivery's ages.  A(y) = the mean of D over the ages that y's fresh units really have.
                         If every unit arrives fresh, A = D.
5. The order.            Q(x, z, a) = ordering cost(a) + A(x's stock plus the delivery), and V is
                         the least Q. With no lead time, the delivery is the order a itself.

Steps 2 to 4 work in place on one table, `cells`, of shape (cells, tails).

Its rows are the *cells*. The cost to go after an order of a is in row `first_cell[shelf] + a`,
where `shelf` is the shelf before the order. That holds for two different reasons:

- With no lead time, the order goes on the shelf. Each shelf has one cell, and shelves are numbered
  so that each further fresh unit leads to the next shelf.
- With a lead time, the order leaves the shelf as it is, and joins the pipeline. Each shelf has one
  cell for every order that fits under `max_position`.

Its columns are for the signal, which `DemandStage` splits into two parts. Take a forecast of
(3, 5, 2) for today and the next two days. Its *head* is the 3, which matters only for today's
demand. Its *tail* is (5, 2), which is all that tomorrow's signal depends on. Steps 1 and 2 come
after today's demand, so they are the same for every head. They are done once, with a column for
each tail, and only steps 3 to 5 are repeated for each head. A Markov regime is all tail, and a
problem with no signal has one head and one tail.

The whole table would not stay in the processor's cache, so it is cut into independent *jobs*. A
job covers a few tails and one *block*: the inventories with the same orders due after today.

For example, take lifetime 2, no lead time, no signal and FIFO issuing, and write a shelf as
(old, fresh). One old unit and an order of 2 make the shelf (1, 2). Each unit of demand moves it
along (1, 2) → (0, 2) → (0, 1) → (0, 0), so Q = ordering cost(2) + P(0) C(1, 2) + P(1) C(0, 2) +
P(2) C(0, 1) + P(3 or more) C(0, 0) + shortage cost × E(d - 3)+.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from perish_baselines.solver import steps
from perish_baselines.solver.serving import serve, serve_customer
from perish_baselines.solver.space import Block, StateSpace
from perish_env import Problem
from perish_env.demand.process import DemandStage
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import in_threads, spread

TAILS_AT_ONCE = 32
_TIE = 1e-12  # a share of the largest unit cost
_WORTH_THREADS = 200_000  # entries of Q


class Decisions(NamedTuple):
    """The result of a backup. Both arrays have shape (inventories, signals)."""

    values: Floats  # the optimal cost to go
    orders: Ints  # the smallest order that attains it


class Job(NamedTuple):
    """A part of a backup that needs no other part."""

    block: Block
    tails: range


class ShelfCosts(NamedTuple):
    """The cost to go just after the order is placed, for one job and one head: A in step 4."""

    head: int
    first_cell: Ints  # (shelves + 1,): each shelf's first row of `cells`, then the number of rows
    cells: Floats  # (cells, the job's tails)


def tie_margin(problem: Problem) -> float:
    """How much a larger order must save to be chosen, so that rounding breaks no tie."""
    return _TIE * max(problem.shortage_cost, problem.holding_cost, problem.outdating_cost)


def order_type(problem: Problem) -> type[np.unsignedinteger]:
    """The type that stores the best orders.

    They are kept for every state of every period, so a narrow type saves much memory. Eight bits
    would do for orders below 256, but each further type compiles the kernels of step 5 again.
    """
    fits_16_bits = problem.max_order <= np.iinfo(np.uint16).max
    return np.uint16 if fits_16_bits else np.uint32


def expect_signal(problem: Problem, stage: DemandStage, next_values: Floats) -> Floats:
    """Step 1. Returns the continuation, shape (inventories, tails)."""
    inventories = len(next_values)
    matrix = stage.transition_matrix
    weights = problem.discount * matrix.data
    if matrix.shape == (1, 1):
        return weights * next_values
    continuation = np.empty((inventories, matrix.shape[0]))
    arguments = (matrix.indptr, matrix.indices, weights, next_values, continuation)
    spread(steps.expect_signal, inventories, inventories * matrix.nnz, *arguments)
    return continuation


class Backup:
    """The backup of one period. It keeps only the continuation, from which the rest follows.

    Args:
        space: the inventories.
        stage: the period's demand, and the transition matrix of its signal.
        next_values: tomorrow's cost to go, shape (inventories, tomorrow's signals).
    """

    def __init__(self, space: StateSpace, stage: DemandStage, next_values: Floats) -> None:
        self.space = space
        self.stage = stage
        self.heads = len(stage.pmfs)
        self.tails = stage.transition_matrix.shape[0]
        # Step 3 applies one pmf to all the columns of a job.
        self._pmf_depends_on_tail = stage.pmfs.shape[1] > 1
        self.tails_at_once = 1 if self._pmf_depends_on_tail else TAILS_AT_ONCE
        self._continuation = expect_signal(space.problem, stage, next_values)

    def job(self, block: Block, first_tail: int) -> Job:
        """The job that starts at `first_tail`, which is a multiple of `tails_at_once`."""
        return Job(block, range(first_tail, min(first_tail + self.tails_at_once, self.tails)))

    def decide(self) -> Decisions:
        """Steps 2 to 5, for every state and signal."""
        space = self.space
        values = np.empty((space.size, self.heads, self.tails))
        orders = np.empty(values.shape, order_type(space.problem))
        margin = tie_margin(space.problem)

        def work(job: Job) -> None:
            one_tail = len(job.tails) == 1
            choose = steps.choose_orders_for_one_tail if one_tail else steps.choose_orders
            for costs in self.shelf_costs(job, range(self.heads)):
                choose(
                    costs.first_cell,
                    costs.cells,
                    job.block.room,
                    job.block.first_inventory,
                    job.block.stock_count,
                    space.shelf_of,
                    space.stock_total,
                    space.order_costs,
                    margin,
                    costs.head,
                    job.tails.start,
                    values,
                    orders,
                )

        first_tails = range(0, self.tails, self.tails_at_once)
        jobs = [self.job(block, tail) for block in space.blocks for tail in first_tails]
        in_threads(work, jobs, worthwhile=values.size * len(space.order_costs) > _WORTH_THREADS)
        return Decisions(values.reshape(space.size, -1), orders.reshape(space.size, -1))

    def shelf_costs(self, job: Job, heads: Iterable[int]) -> Iterator[ShelfCosts]:
        """Steps 2 to 4, for each of `heads` in rising order. Each result may overwrite the last."""
        arrivals = self.space.arrivals
        is_only_job = len(self.space.blocks) == 1 and self.tails <= self.tails_at_once
        first_cell, cells = self._close_period(job)
        for head, served in self._expect_demand(job, heads, first_cell, cells):
            if arrivals is not None:
                arrivals.expect_ages(first_cell, served, may_thread=is_only_job)
            yield ShelfCosts(head, first_cell, served)

    def _close_period(self, job: Job) -> tuple[Ints, Floats]:
        """Step 2. Returns `first_cell`, and the table C."""
        shelves = self.space.shelves
        block = job.block
        first_cell = np.empty(len(shelves.total) + 1, np.int64)
        steps.number_cells(shelves.total, block.room, len(block.next_first_inventory), first_cell)
        cells = np.empty((first_cell[-1], len(job.tails)))
        close = steps.close_period_for_one_tail if len(job.tails) == 1 else steps.close_period
        close(
            first_cell,
            cells,
            shelves.closing_cost,
            shelves.next_stock,
            block.next_first_inventory,
            self._continuation,
            job.tails.start,
        )
        return first_cell, cells

    def _expect_demand(
        self, job: Job, heads: Iterable[int], first_cell: Ints, cells: Floats
    ) -> Iterator[tuple[int, Floats]]:
        """Step 3. Yields each head with its table D, and uses up `cells`, which holds C."""
        problem = self.space.problem
        shelves = self.space.shelves
        stage = self.stage
        shortage_cost = problem.shortage_cost
        less_one = shelves.less_newest if problem.issuing == "lifo" else shelves.less_oldest

        if stage.lifo_pmf is not None:
            serve(self.space, first_cell, cells, shelves.less_newest, stage.lifo_pmf)

        if stage.unit_ratio is not None and stage.lifo_pmf is None:
            # A stage has a `unit_ratio` r if head n stands for n customers, who each take k units
            # with probability (1 - r) r^k. Each head's table then follows from the one before by
            # serving one more customer, which is one term a cell in place of a sum over a pmf.
            customers = 0
            for head in heads:
                for _ in range(head - customers):
                    serve_customer(first_cell, cells, less_one, stage.unit_ratio, shortage_cost)
                customers = head
                # Step 4 works in place, and the next head needs this table as it is.
                yield head, cells if problem.shelf_life is None else cells.copy()
            return

        tail = job.tails.start if self._pmf_depends_on_tail else 0
        for head in heads:
            pmf = np.ascontiguousarray(stage.pmfs[head, tail])
            is_last = head == self.heads - 1
            served = cells if is_last else cells.copy()
            serve(self.space, first_cell, served, less_one, pmf)
            yield head, served
