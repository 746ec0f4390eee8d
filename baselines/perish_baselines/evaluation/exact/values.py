"""A policy's expected cost to go, by the Bellman equation of policy evaluation:

    Q_t(s, a) = E[the period's cost | s, a] + β E[V_t+1(s') | s, a]
    V_t(s) = Σ_a π(a | s) Q_t(s, a)

A table holds only the states that the policy reaches from the start, and from any other *sources*.
With a horizon it leaves out very unlikely states, and without one it stops at a ceiling. So beside
each cost it holds the probability that all later states are in the table. A cost can be trusted if
that probability is near 1.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, vstack

from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.exact.budget import Budget
from perish_baselines.evaluation.exact.continuing import expected, solved_chain, values_before
from perish_baselines.evaluation.exact.finite import Mass, first_mass, next_mass
from perish_baselines.evaluation.exact.numbering import numbered
from perish_baselines.evaluation.exact.outcomes import Outcomes
from perish_baselines.evaluation.exact.period import Period, States, play_period
from perish_baselines.evaluation.exact.reachable import reachable_chain
from perish_baselines.reporting import task
from perish_env.model import Model
from perish_env.model.arrays import Floats, Ints

_COST, _PAST_A_CEILING = 0, -1  # the columns of the quantities that exact evaluation adds up


class CostToGo(NamedTuple):
    """Of n states or state-action pairs. Both are 0 for a state that the table does not hold."""

    cost: Floats
    in_table: Floats  # the probability that all later states are in the table


class _PeriodValues(NamedTuple):
    """`CostToGo` for the states of one period. Each matrix is (inventories, signals)."""

    inventories: Ints
    cost: csr_matrix
    in_table: csr_matrix

    def of(self, inventories: Ints) -> "_PeriodValues":
        """The rows of some inventories. Those that it does not hold get empty rows."""
        unknown, row = numbered(self.inventories, inventories)
        empty = csr_matrix((len(unknown), self.cost.shape[1]))
        cost = vstack([self.cost, empty], "csr")[row]
        in_table = vstack([self.in_table, empty], "csr")[row]
        return _PeriodValues(inventories, cost, in_table)


class _Transitions(NamedTuple):
    """What follows from n rows: states under the policy, or state-action pairs."""

    states: States  # of each row
    probabilities: csr_matrix  # (n, rows of `outcomes`)
    outcomes: Outcomes


class ValueTable:
    """The cost to go of the states that a policy reaches.

    Args:
        actor, problem, budget: as for `exact_score`.
        sources: more states to start from, by the period or by the day of the cycle.

    Attributes:
        cost: from the start. If it is an average, the table's costs are relative to the start's.
    """

    def __init__(
        self, actor: Actor, problem: Model, budget: Budget, sources: Mapping[int, Mass]
    ) -> None:
        self._problem = problem
        self._by_period: dict[int, _PeriodValues] = {}
        self._average_cost = 0.0  # of a period. Relative values count only the excess over it.
        if problem.horizon is None:
            self.cost = self._value_iteration(actor, budget, sources)
        else:
            self.cost = self._backward_induction(actor, problem.horizon, budget, sources)

    def state_values(self, states: States) -> CostToGo:
        """V, for some states of one period."""
        values = self._by_period[states.period].of(states.inventories)
        cells = states.inventory, states.signal
        return CostToGo(np.ravel(values.cost[cells]), np.ravel(values.in_table[cells]))

    def action_values(self, states: States, today: Period) -> CostToGo:
        """Q, for the state-action pairs that were played `today` in these states."""
        pairs = len(today.move)
        certain = csr_matrix((np.ones(pairs), today.move, np.arange(pairs + 1)))
        rows = today.choices.row
        of_pairs = states._replace(inventory=states.inventory[rows], signal=states.signal[rows])
        return self._backup(_Transitions(of_pairs, certain, today.outcomes))

    def _backup(self, transitions: _Transitions) -> CostToGo:
        """The right side of the Bellman equation, from the values of the next period."""
        problem = self._problem
        states, probabilities, outcomes = transitions
        costs = outcomes.tallies[:, _COST] - self._average_cost
        if states.period + 1 == problem.horizon:
            return CostToGo(probabilities @ costs, np.ones(len(states.signal)))

        # Average over the next signal first, and then over the next inventory.
        later = self._by_period[period_after(problem, states.period)].of(outcomes.next_inventories)
        next_signal = problem.signal_matrix(states.period)
        later_cost = problem.discount * (next_signal @ later.cost.T).toarray()
        later_in_table = (next_signal @ later.in_table.T).toarray()
        tomorrow = np.ascontiguousarray(np.stack([later_cost, later_in_table], axis=2))
        today = np.column_stack([costs, np.zeros(len(costs))])
        both = expected(probabilities, outcomes.transition_matrix, today, states.signal, tomorrow)
        return CostToGo(cost=both[:, 0], in_table=both[:, 1])

    def _backward_induction(
        self, actor: Actor, horizon: int, budget: Budget, sources: Mapping[int, Mass]
    ) -> float:
        """Find each period's states going forward, and then their values going back."""
        problem = self._problem
        periods: list[_Transitions] = []
        distribution = start = first_mass(problem)
        with task("Computing the policy's values") as report:
            for period in range(horizon):
                budget.periods_left = horizon - period
                if period in sources:
                    distribution = distribution.plus(sources[period])
                states, probability = distribution.likely_states(period)
                today = play_period(problem, actor, states, budget)
                pairs = today.choices
                policy = csr_matrix((pairs.probability, (pairs.row, today.move)))
                periods.append(_Transitions(states, policy, today.outcomes))
                pair_probability = probability[pairs.row] * pairs.probability
                distribution = next_mass(problem, states, today, pair_probability, budget)
                report((period + 1) / horizon)

        while periods:
            states = periods[-1].states
            values = self._backup(periods.pop())
            cost, in_table = (states.as_matrix(problem, each) for each in values)
            self._by_period[states.period] = _PeriodValues(states.inventories, cost, in_table)
        states, probability = start.likely_states(0)
        return float(probability @ self.state_values(states).cost)

    def _value_iteration(self, actor: Actor, budget: Budget, sources: Mapping[int, Mass]) -> float:
        problem = self._problem
        inventories = {day: mass.inventories[mass.matrix.row] for day, mass in sources.items()}
        days = reachable_chain(actor, problem, budget, inventories)
        solved = solved_chain(problem, days, budget)

        # Value iteration leaves a constant open. The start's value fixes it: that is the discounted
        # total, or 0 if values are relative.
        values = solved.values - problem.first_signal_probabilities() @ solved.values[0]
        average = np.zeros_like(solved.answer)
        if problem.discount == 1:
            average = solved.answer
        else:
            values += solved.answer
        self._average_cost = average[_COST]
        for day in reversed(days):
            values = values_before(day, values, problem.discount) - average
            passes = values[..., _PAST_A_CEILING]  # the expected number, up to a constant
            cost, in_table = csr_matrix(values[..., _COST]), csr_matrix(1 - (passes - passes.min()))
            self._by_period[day.states.period] = _PeriodValues(
                day.states.inventories, cost, in_table
            )
        return float(solved.answer[_COST])


def period_after(problem: Model, period: int) -> int:
    """The next period, or in a continuing task the next day of the cycle."""
    return period + 1 if problem.horizon else (period + 1) % problem.layout.cycle
