"""Exact evaluation over a finite horizon: push the distribution of the state forward."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.episodes import Score
from perish_baselines.evaluation.exact.budget import Budget
from perish_baselines.evaluation.exact.numbering import distinct_rows
from perish_baselines.evaluation.exact.period import Period, States, play_period
from perish_baselines.evaluation.result import Measure, Measured, evaluation_of, tallies
from perish_baselines.reporting import task
from perish_env.model import Model
from perish_env.model.arrays import Floats, Ints

NEGLIGIBLE = 1e-13  # a state less likely than this is dropped
_SHARE_KEPT = 0.25  # about so many of tomorrow's possible states are likelier than that


class Mass(NamedTuple):
    """The probability of each state in one period."""

    inventories: Ints
    matrix: scipy.sparse.coo_matrix  # (inventories, signals)

    def likely_states(self, period: int) -> tuple[States, Floats]:
        """The states that are not dropped, and their probabilities."""
        likely = self.matrix.data > NEGLIGIBLE
        inventory = self.matrix.row[likely].astype(np.int64)
        signal = self.matrix.col[likely].astype(np.int64)
        return States(period, self.inventories, inventory, signal), self.matrix.data[likely]

    def plus(self, other: "Mass") -> "Mass":
        """The sum of the two, state by state."""
        distinct = distinct_rows(np.concatenate([self.inventories, other.inventories]))
        both = scipy.sparse.vstack([self.matrix, other.matrix], "coo")
        cells = distinct.inverse[both.row], both.col
        summed = scipy.sparse.csr_matrix((both.data, cells), (len(distinct.values), both.shape[1]))
        return Mass(distinct.values, summed.tocoo())


def first_mass(problem: Model) -> Mass:
    """The distribution of an episode's first state."""
    inventories: Ints = problem.layout.initial_inventory[None].astype(np.int32)
    return Mass(inventories, scipy.sparse.coo_matrix(problem.first_signal_probabilities()[None]))


def finite_score(
    actor: Actor, problem: Model, horizon: int, budget: Budget, measure: Measure | None
) -> Score:
    """Add up each period's expected tallies, and `measure` if one is given."""
    mass = first_mass(problem)
    discounted = tallies(np.zeros(problem.flow_count))
    undiscounted = discounted.copy()
    measured = []

    with task("Evaluating exactly") as report:
        for period in range(horizon):
            budget.periods_left = horizon - period
            discount = problem.discount**period
            states, probability = mass.likely_states(period)

            today = play_period(problem, actor, states, budget)
            choices = today.choices
            choice_probability = probability[choices.row] * choices.probability
            move_probability = np.bincount(today.move, choice_probability)
            expected = move_probability @ today.outcomes.tallies
            discounted += discount * expected
            undiscounted += expected
            if measure is not None:
                values = measure(states.unpacked(problem).rows(choices.row), choices.order)
                measured.append(discount * choice_probability @ values)

            mass = next_mass(problem, states, today, choice_probability, budget)
            report((period + 1) / horizon)

    evaluation = evaluation_of(problem, discounted, undiscounted)
    return Score(evaluation, Measured(np.array(measured), None) if measured else None)


def next_mass(
    problem: Model, states: States, today: Period, choice_probability: Floats, budget: Budget
) -> Mass:
    """The probability of each state tomorrow.

    The move decides tomorrow's inventory, and the signal's tail decides tomorrow's signal (see
    `DemandStage`). Given those two they are independent, so each is one matrix product.
    """
    inventory_matrix = today.outcomes.transition_matrix  # (moves, next inventories)
    next_signal = problem.signal_matrix(states.period)  # (tails, next signals)
    moves = inventory_matrix.shape[0]
    tails = next_signal.shape[0]
    tail = states.signal[today.choices.row] % tails
    by_move = scipy.sparse.csr_matrix((choice_probability, (today.move, tail)), (moves, tails))

    by_inventory = inventory_matrix.T @ by_move  # (next inventories, tails)
    by_inventory.data[by_inventory.data <= NEGLIGIBLE] = 0
    by_inventory.eliminate_zeros()
    signals_a_tail = next_signal.nnz / tails
    budget.check(by_inventory.nnz * signals_a_tail * _SHARE_KEPT)
    return Mass(today.outcomes.next_inventories, (by_inventory.tocsr() @ next_signal).tocoo())
