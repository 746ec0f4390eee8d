"""A policy's cost to go from any states, by the passes that evaluate it exactly.

No table covers every state. One is made from some *seeds*, and holds the states that the policy
reaches from them. With a horizon it leaves out the very unlikely ones, and without one it stops at
a ceiling. So beside each cost it holds the probability that the future stays within the table,
which tells whether that cost can be trusted.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse

from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.exact.budget import Budget
from perish_baselines.evaluation.exact.continuing import expected, solved_chain, values_before
from perish_baselines.evaluation.exact.finite import Mass, first_mass, next_mass
from perish_baselines.evaluation.exact.numbering import distinct_rows, numbered
from perish_baselines.evaluation.exact.outcomes import Outcomes
from perish_baselines.evaluation.exact.period import Period, States, play_period
from perish_baselines.evaluation.exact.reachable import reachable_chain
from perish_baselines.reporting import task
from perish_env.model import Model
from perish_env.model.arrays import Floats, Ints

_COST = 0  # of the tallies


class Found(NamedTuple):
    """What a table says of n states or choices. Both are 0 for one that it does not hold."""

    cost: Floats
    followed: Floats  # the probability that the future stays within the table


class _Layer(NamedTuple):
    """`Found` for the states of one period. Each matrix is (inventories, signals)."""

    inventories: Ints
    cost: scipy.sparse.csr_matrix
    followed: scipy.sparse.csr_matrix

    def rows(self, inventories: Ints) -> list[scipy.sparse.csr_matrix]:
        """The rows of both matrices for some inventories."""
        unknown, number = numbered(self.inventories, inventories)
        blank = scipy.sparse.csr_matrix((len(unknown), self.cost.shape[1]))
        return [scipy.sparse.vstack([each, blank], "csr")[number] for each in self[1:]]


class ValueTable:
    """The cost to go of the states that an actor reaches from the start, and from `seeds`.

    Args:
        actor, problem, budget: as for `exact_score`.
        seeds: by the period, or in a continuing task by the day of the cycle.

    Attributes:
        cost: from the start. If it is an average, the table's costs are relative to the start's.
    """

    def __init__(
        self, actor: Actor, problem: Model, budget: Budget, seeds: Mapping[int, Mass]
    ) -> None:
        self._problem = problem
        self._layers: dict[int, _Layer] = {}
        self._average = 0.0  # the cost of a period, where values count only the excess over it
        if problem.horizon is None:
            self.cost = self._iterate(actor, budget, seeds)
        else:
            self.cost = self._go_forth_and_back(actor, problem.horizon, budget, seeds)

    def of_states(self, states: States) -> Found:
        """V, for some states of one period."""
        matrices = self._layers[states.period].rows(states.inventories)
        return Found(*(np.ravel(each[states.inventory, states.signal]) for each in matrices))

    def of_choices(self, states: States, today: Period) -> Found:
        """Q, for the choices of one period."""
        choices = len(today.move)
        entries = np.ones(choices), today.move, np.arange(choices + 1)
        signal = states.signal[today.choices.row]
        return self._expected(
            states.period, scipy.sparse.csr_matrix(entries), signal, today.outcomes
        )

    def _expected(
        self, period: int, choice_matrix: scipy.sparse.csr_matrix, signal: Ints, outcomes: Outcomes
    ) -> Found:
        """For rows that make each move with some probability, and have these signals."""
        problem = self._problem
        costs = outcomes.tallies[:, _COST] - self._average
        if period + 1 == problem.horizon:
            return Found(choice_matrix @ costs, np.ones(len(signal)))
        next_signal = problem.signal_matrix(period)
        tomorrow = self._layers[period_after(problem, period)].rows(outcomes.next_inventories)
        later, followed = ((next_signal @ each.T).toarray() for each in tomorrow)
        by_tail = np.ascontiguousarray(np.stack([problem.discount * later, followed], axis=2))
        today = np.column_stack([costs, np.zeros(len(costs))])
        return Found(*expected(choice_matrix, outcomes.transition_matrix, today, signal, by_tail).T)

    def _go_forth_and_back(
        self, actor: Actor, horizon: int, budget: Budget, seeds: Mapping[int, Mass]
    ) -> float:
        problem = self._problem
        played = []
        mass = start = first_mass(problem)
        with task("Computing the policy's values") as report:
            for period in range(horizon):
                budget.periods_left = horizon - period
                if period in seeds:
                    mass = _joined(mass, seeds[period])
                states, probability = mass.likely_states(period)
                today = play_period(problem, actor, states, budget)
                choices = today.choices
                makes_move = scipy.sparse.csr_matrix(
                    (choices.probability, (choices.row, today.move))
                )
                played.append((states, makes_move, today.outcomes, mass.matrix.shape))
                choice_probability = probability[choices.row] * choices.probability
                mass = next_mass(problem, states, today, choice_probability, budget)
                report((period + 1) / horizon)

        while played:
            states, makes_move, outcomes, shape = played.pop()
            found = self._expected(states.period, makes_move, states.signal, outcomes)
            places = states.inventory, states.signal
            matrices = (scipy.sparse.csr_matrix((each, places), shape) for each in found)
            self._layers[states.period] = _Layer(states.inventories, *matrices)
        states, probability = start.likely_states(0)
        return float(probability @ self.of_states(states).cost)

    def _iterate(self, actor: Actor, budget: Budget, seeds: Mapping[int, Mass]) -> float:
        problem = self._problem
        inventories = {day: mass.inventories[mass.matrix.row] for day, mass in seeds.items()}
        days = reachable_chain(actor, problem, budget, inventories)
        solved = solved_chain(problem, days, budget)

        # Value iteration leaves a constant open. The value of the start fixes it.
        is_average = problem.discount == 1
        average = solved.answer * is_average
        at_start = problem.first_signal_probabilities() @ solved.values[0]
        values = solved.values - at_start + (solved.answer - average)
        self._average = average[_COST]
        for day in reversed(days):
            values = values_before(day, values, problem.discount) - average
            times_past_a_ceiling = values[..., -1] - values[..., -1].min()
            matrices = map(scipy.sparse.csr_matrix, (values[..., _COST], 1 - times_past_a_ceiling))
            self._layers[day.states.period] = _Layer(day.states.inventories, *matrices)
        return float(solved.answer[_COST])


def period_after(problem: Model, period: int) -> int:
    """The next period, or in a continuing task the next day of the cycle."""
    return period + 1 if problem.horizon else (period + 1) % problem.layout.cycle


def _joined(first: Mass, second: Mass) -> Mass:
    distinct = distinct_rows(np.concatenate([first.inventories, second.inventories]))
    stacked = scipy.sparse.vstack([first.matrix, second.matrix], "coo")
    places = distinct.inverse[stacked.row], stacked.col
    shape = len(distinct.values), stacked.shape[1]
    return Mass(distinct.values, scipy.sparse.csr_matrix((stacked.data, places), shape).tocoo())
