"""Exact evaluation over a finite horizon: push the distribution of the state forward."""

import numpy as np
import scipy.sparse

from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.episodes import Score
from perish_baselines.evaluation.exact.budget import Budget
from perish_baselines.evaluation.exact.period import Period, States, play_period
from perish_baselines.evaluation.result import Measure, Measured, evaluation_of, tallies
from perish_baselines.reporting import task
from perish_env.model import Model
from perish_env.model.arrays import Floats, Ints

NEGLIGIBLE = 1e-13  # a state less likely than this is dropped
_SHARE_KEPT = 0.25  # about so many of tomorrow's possible states are likelier than that


def finite_score(
    actor: Actor, problem: Model, horizon: int, budget: Budget, measure: Measure | None
) -> Score:
    """Add up each period's expected tallies, and `measure` if one is given."""
    inventories: Ints = problem.layout.initial_inventory[None].astype(np.int32)
    # The probability of each state, shape (inventories, signals).
    distribution = scipy.sparse.coo_matrix(problem.first_signal_probabilities()[None])
    discounted = tallies(np.zeros(problem.flow_count))
    undiscounted = discounted.copy()
    measured = []

    with task("Evaluating exactly") as report:
        for period in range(horizon):
            budget.periods_left = horizon - period
            discount = problem.discount**period
            likely = distribution.data > NEGLIGIBLE
            inventory = distribution.row[likely].astype(np.int64)
            signal = distribution.col[likely].astype(np.int64)
            states = States(period, inventories, inventory, signal)

            today = play_period(problem, actor, states, budget)
            choices = today.choices
            choice_probability = distribution.data[likely][choices.row] * choices.probability
            move_probability = np.bincount(today.move, choice_probability)
            expected = move_probability @ today.outcomes.tallies
            discounted += discount * expected
            undiscounted += expected
            if measure is not None:
                values = measure(states.unpacked(problem).rows(choices.row), choices.order)
                measured.append(discount * choice_probability @ values)

            distribution = _next_distribution(problem, states, today, choice_probability, budget)
            inventories = today.outcomes.next_inventories
            report((period + 1) / horizon)

    evaluation = evaluation_of(problem, discounted, undiscounted)
    return Score(evaluation, Measured(np.array(measured), None) if measured else None)


def _next_distribution(
    problem: Model, states: States, today: Period, choice_probability: Floats, budget: Budget
) -> scipy.sparse.coo_matrix:
    """The probability of each state tomorrow, shape (next inventories, next signals).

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
    return (by_inventory.tocsr() @ next_signal).tocoo()
