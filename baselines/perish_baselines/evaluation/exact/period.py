"""One period under a policy, from a given set of states.

    state   --the policy-->   choice   --merged into-->   move   --demand-->   next inventory

A *choice* is a state and an order that the policy may place there. A *move* is an inventory, an
order and a distribution of demand: all that decides the period's cost and tomorrow's inventory.
States that differ only in their forecasts for later days often make the same move. So there are far
fewer moves than choices, and the costly work is done once for each move.

Tomorrow's signal does not depend on any of this. The caller advances it with the demand's own
transition matrix.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from perish_baselines.core import signal_count
from perish_baselines.evaluation.actors import Actor, Choices
from perish_baselines.evaluation.exact.budget import Budget
from perish_baselines.evaluation.exact.numbering import digits, distinct_keys, distinct_rows
from perish_baselines.evaluation.exact.outcomes import Moves, Outcomes, outcomes_of
from perish_baselines.evaluation.exact.pair import pair_outcomes
from perish_env import MultiProblem, Problem
from perish_env.demand.process import DemandStage
from perish_env.model import Model
from perish_env.model.arrays import Floats, Ints, Observations
from perish_env.single.layout import State

_OBSERVATIONS_AT_ONCE = 200_000
_WORK_TO_ASK = 4  # asking the policy about a state, against playing one demand


class States(NamedTuple):
    """Some states of one period, each held as two numbers."""

    period: int
    inventories: Ints  # (distinct inventories, inventory_size)
    inventory: Ints  # (n,): each state's row of `inventories`
    signal: Ints  # (n,): each state's signal, numbered as in `DemandStage`

    def unpacked(self, problem: Model) -> State:
        """The same states, as the env holds them."""
        return State(
            inventory=self.inventories.astype(float)[self.inventory],
            signal=digits(self.signal, list(problem.signal_shape(self.period))).astype(float),
            period=np.full(len(self.inventory), self.period),
        )

    def as_matrix(self, problem: Model, values: Floats) -> csr_matrix:
        """A value for each of the states, as a sparse matrix of shape (inventories, signals)."""
        shape = len(self.inventories), signal_count(problem, self.period)
        return csr_matrix((values, (self.inventory, self.signal)), shape)


class Period(NamedTuple):
    choices: Choices  # its rows are those of the `States`
    move: Ints  # (choices,): the move that each choice makes
    outcomes: Outcomes  # of each move


def play_period(problem: Model, actor: Actor, states: States, budget: Budget) -> Period:
    """Ask the actor for its orders in these states, and work out all that can follow."""
    if isinstance(problem, MultiProblem):
        return _play_two_products(problem, actor, states, budget)
    assert isinstance(problem, Problem)
    layout = problem.layout
    stage = problem.process.stage(states.period)
    most_units = states.inventories[:, : layout.unit_columns].sum(axis=1).max()
    demands_to_try = min(stage.pmfs.shape[2], most_units + layout.largest_delivery)
    if not layout.keeps:  # there many inventories make one move
        budget.check(len(states.inventories) * demands_to_try)
    budget.spend(len(states.inventory) * (_WORK_TO_ASK + layout.unit_columns))

    choices = _choices(actor, layout.observe(states.unpacked(problem)))
    moves, move = _merged(problem, stage, states, choices)
    return Period(choices, move, outcomes_of(problem, stage, states.period, moves, budget))


def _play_two_products(
    problem: MultiProblem, actor: Actor, states: States, budget: Budget
) -> Period:
    budget.spend(len(states.inventory) * (_WORK_TO_ASK + problem.layout.inventory_size))
    choices = _choices(actor, problem.layout.observe(states.unpacked(problem)))
    inventory = states.inventories[states.inventory[choices.row]]
    outcomes = pair_outcomes(problem, states.period, inventory, choices.order, budget)
    return Period(choices, np.arange(len(choices.row)), outcomes)


def _choices(actor: Actor, observations: Observations) -> Choices:
    """Ask in parts, so that a neural network's layers stay small."""
    parts = []
    for first in range(0, len(observations), _OBSERVATIONS_AT_ONCE):
        part = actor.choices(observations[first : first + _OBSERVATIONS_AT_ONCE])
        parts.append(part._replace(row=first + part.row))
    return Choices._make(np.concatenate(field) for field in zip(*parts))


def _merged(
    problem: Problem, stage: DemandStage, states: States, choices: Choices
) -> tuple[Moves, Ints]:
    """The distinct moves, and the one that each choice makes."""
    heads, pmfs_a_head, _ = stage.pmfs.shape
    pmf_count = heads * pmfs_a_head
    order_count = problem.max_order + 1
    if pmfs_a_head == 1:  # today's demand depends on the signal's head alone
        tails = stage.transition_matrix.shape[0]
        pmf_of_state = states.signal // tails
    else:
        pmf_of_state = states.signal

    inventories, inventory_of_state = states.inventories, states.inventory
    if problem.layout.keeps:
        inventories, pooled = distinct_rows(problem.layout.pooled(inventories))
        inventory_of_state = pooled[inventory_of_state]

    # A *pair* is an inventory and an order. One whole number stands for a pair, and one for a move.
    pair_key = inventory_of_state[choices.row] * order_count + choices.order.astype(np.int64)
    move_keys, move_of_choice = distinct_keys(pair_key * pmf_count + pmf_of_state[choices.row])
    pair_key_of_move, pmf_of_move = np.divmod(move_keys, pmf_count)
    pair_keys, pair_of_move = distinct_keys(pair_key_of_move)
    inventory_of_pair, order_of_pair = np.divmod(pair_keys, order_count)

    inventory = inventories[inventory_of_pair].astype(float)
    order = np.minimum(order_of_pair, problem.layout.largest_order(inventory))
    return Moves(inventory, order, pair_of_move, pmf_of_move), move_of_choice
