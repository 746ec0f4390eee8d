"""What each move can lead to, found by running the env's transition kernel on every demand.

The kernel is used as it is, with one exception. It draws the ages of a delivery with a random life,
and here every split of that delivery over the ages is listed and put on the shelf beforehand.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.special import comb

from perish_baselines.evaluation.exact.budget import Budget
from perish_baselines.evaluation.exact.numbering import distinct_rows
from perish_baselines.evaluation.result import TALLIES, tallies
from perish_baselines.solver import runs, splits
from perish_env import Problem
from perish_env.demand.process import DemandStage
from perish_env.model.arrays import Floats, Ints
from perish_env.single.transition import COST, advance, ordering_cost

_ROWS_AT_ONCE = 200_000
SHORT_PIPELINE = 20  # orders


class Moves(NamedTuple):
    """Each move is a *pair*, which is an inventory and an order, under one pmf of demand."""

    inventory: Floats  # (pairs, inventory_size)
    order: Floats  # (pairs,), already cut to `max_position`
    pair: Ints  # (moves,)
    pmf: Ints  # (moves,): the number of a pmf in `DemandStage.pmfs`


class Outcomes(NamedTuple):
    tallies: Floats  # (moves, tallies), expected
    transition_matrix: scipy.sparse.csr_matrix  # (moves, next inventories)
    next_inventories: Ints  # (next inventories, inventory_size)


class _Demands(NamedTuple):
    values: Floats  # (demands, streams)
    pmfs: Floats  # (pmfs, demands)


class _Branches(NamedTuple):
    """A *branch* is a pair with the ages of its delivery decided. A fixed life gives one a pair."""

    pair: Ints  # (branches,), in rising order
    probability: Floats  # (branches,)
    inventory: Floats  # (branches, inventory_size), as the kernel is to be given it
    order: Floats  # (branches,), likewise
    extra_cost: Floats  # (branches,): the part of the ordering cost that the kernel will not see


class _Played(NamedTuple):
    """Every branch, played against every demand."""

    tallies: Floats  # (tallies, branches, pmfs), expected
    next_inventory: Ints  # (branches, demands): a row of `next_inventories`
    next_inventories: Ints


def outcomes_of(
    problem: Problem, stage: DemandStage, period: int, moves: Moves, budget: Budget
) -> Outcomes:
    """Each move's expected tallies, and its distribution of tomorrow's inventory."""
    ages = problem.layout.ages
    delivery = moves.inventory[:, ages] if problem.lead_time else moves.order
    largest_shelf = (moves.inventory[:, :ages].sum(axis=1) + delivery).max()
    demands = _demands(stage, np.inf if problem.backlog else largest_shelf)
    demand_count = len(demands.values)
    if problem.shelf_life is not None:
        budget.check(comb(delivery + ages, ages).sum() * demand_count)
    branches = _branches(problem, moves, delivery)

    # A *term* is a move with one branch of its pair. Each move's terms are adjacent.
    branches_of_pair = np.bincount(branches.pair)
    first_branch = np.cumsum(branches_of_pair) - branches_of_pair
    move_of_term, place = runs(branches_of_pair[moves.pair])
    branch_of_term = first_branch[moves.pair[move_of_term]] + place
    pmf_of_term = moves.pmf[move_of_term]
    term_probability = branches.probability[branch_of_term]
    first_term = np.searchsorted(move_of_term, np.arange(len(moves.pair) + 1))
    # A long pipeline does not pack into one number, which makes inventories slow to tell apart.
    work_an_outcome = max(problem.lead_time - SHORT_PIPELINE, 1)
    budget.spend(len(move_of_term) * demand_count * work_an_outcome)

    played = _play(problem, period, branches, demands)
    term_tallies = played.tallies[:, branch_of_term, pmf_of_term] * term_probability
    move_tallies = np.add.reduceat(term_tallies, first_term[:-1], axis=1).T

    # A move's row of the matrix has an entry for each of its terms and each demand.
    probabilities = demands.pmfs[pmf_of_term] * term_probability[:, None]
    columns = played.next_inventory[branch_of_term]
    matrix = scipy.sparse.csr_matrix(
        (probabilities.ravel(), columns.ravel(), first_term * demand_count),
        shape=(len(moves.pair), len(played.next_inventories)),
    )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return Outcomes(move_tallies, matrix, played.next_inventories)


def _demands(stage: DemandStage, largest_shelf: float) -> _Demands:
    """The demands to try. With two streams, those are all combinations of the two."""
    first = _lumped(stage.pmfs.reshape(-1, stage.pmfs.shape[2]), largest_shelf)
    if stage.lifo_pmf is None:
        return first
    second = _lumped(stage.lifo_pmf[None], largest_shelf)
    first_values = np.repeat(first.values, len(second.values))
    second_values = np.tile(second.values.ravel(), len(first.values))
    values = np.column_stack([first_values, second_values])
    return _Demands(values, np.kron(first.pmfs, second.pmfs))


def _lumped(pmfs: Floats, largest_shelf: float) -> _Demands:
    """Shorten the pmfs of one stream, without changing any expected cost.

    Every demand from `largest_shelf` up empties the shelf, and its cost is linear in the demand.
    So that whole tail is put on its two ends, in the shares that keep its mean.
    """
    values = np.arange(pmfs.shape[1], dtype=float)
    if largest_shelf + 2 >= len(values):
        return _Demands(values[:, None], pmfs)
    cut = int(largest_shelf)
    tail = pmfs[:, cut:]
    at_far_end = tail @ np.linspace(0, 1, tail.shape[1])
    at_near_end = tail.sum(axis=1) - at_far_end
    kept = np.append(values[: cut + 1], values[-1])
    return _Demands(kept[:, None], np.column_stack([pmfs[:, :cut], at_near_end, at_far_end]))


def _branches(problem: Problem, moves: Moves, delivery: Floats) -> _Branches:
    pairs = len(moves.order)
    if problem.shelf_life is None:
        certain = np.ones(pairs)
        return _Branches(np.arange(pairs), certain, moves.inventory, moves.order, np.zeros(pairs))

    # Units that arrive older go straight into the stock. Only the fresh ones remain a delivery.
    ages = problem.layout.ages
    pair, units_by_age, probability = splits(problem, delivery.astype(np.int64))
    fresh = units_by_age[:, 0].astype(float)
    inventory = moves.inventory[pair]
    inventory[:, :ages] += units_by_age[:, 1:]
    order = moves.order[pair]
    if problem.lead_time:
        inventory[:, ages] = fresh
        return _Branches(pair, probability, inventory, order, np.zeros(len(pair)))
    extra_cost = ordering_cost(problem.parameters, order) - ordering_cost(problem.parameters, fresh)
    return _Branches(pair, probability, inventory, fresh, extra_cost)


def _play(problem: Problem, period: int, branches: _Branches, demands: _Demands) -> _Played:
    demand_count = len(demands.values)
    branches_at_once = max(_ROWS_AT_ONCE // demand_count, 1)
    all_fresh = problem.ages_on_arrival[:0]  # with an empty table, the kernel draws no ages
    expected_tallies = []
    inventories = []  # the distinct ones of each part, laid end to end
    indices = []  # into those
    inventory_count = 0
    for first in range(0, len(branches.order), branches_at_once):
        part = slice(first, first + branches_at_once)
        inventory = np.repeat(branches.inventory[part], demand_count, axis=0)
        order = np.repeat(branches.order[part], demand_count)
        demand = np.tile(demands.values, (len(branches.order[part]), 1))
        periods = np.full(len(order), period)
        no_noise = np.zeros(len(order))
        # This turns `inventory` into tomorrow's, in place.
        flows = advance(problem.parameters, all_fresh, inventory, periods, order, demand, no_noise)
        flows[COST] += np.repeat(branches.extra_cost[part], demand_count)
        by_demand = tallies(flows).reshape(len(TALLIES), -1, demand_count)
        expected_tallies.append(by_demand @ demands.pmfs.T)

        distinct = distinct_rows(inventory.astype(np.int32))
        inventories.append(distinct.values)
        indices.append(inventory_count + distinct.inverse.astype(np.int32))
        inventory_count += len(distinct.values)

    overall = distinct_rows(np.concatenate(inventories))
    next_inventory = overall.inverse.astype(np.int32)[np.concatenate(indices)]
    return _Played(
        np.concatenate(expected_tallies, axis=1),
        next_inventory.reshape(-1, demand_count),
        overall.values,
    )
