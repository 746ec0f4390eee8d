"""Answers to questions about a policy's values, from a table that is made again when it must be."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from perish_baselines.core import EnvLike, model_of
from perish_baselines.evaluation.actors import Actor, EveryOrder
from perish_baselines.evaluation.exact import BUDGET, checked_budget
from perish_baselines.evaluation.exact.budget import Budget
from perish_baselines.evaluation.exact.finite import Mass, next_mass
from perish_baselines.evaluation.exact.numbering import distinct_rows
from perish_baselines.evaluation.exact.period import States, play_period
from perish_baselines.evaluation.exact.values import CostToGo, ValueTable, period_after
from perish_baselines.evaluation.scoring import with_its_function
from perish_baselines.evaluation.settings import Settings
from perish_baselines.solver import check_inventory, check_signal, groups
from perish_env import NotApplicable, PerishError
from perish_env.model import State
from perish_env.model.arrays import Floats, Ints

# The probability of leaving a table: with which a cost is taken from it, and with which one is
# still given once its own state is a source of the table.
_TRUSTED = 1e-9
_TOLERATED = 1e-6
_SAME_COST = 1e-5  # as a share


class ValueFinder:
    """The costs to go of one policy. It asks the policy only when it makes a table.

    Attributes:
        cost: the policy's, from the start.
        actions: the number of orders for each product.
    """

    def __init__(self, policy: Any, env: EnvLike, settings: Settings) -> None:
        self._policy = policy
        self._env = env
        self._settings = settings
        self._problem = model_of(env)
        self._table = self._table_from({})
        self._every_order = EveryOrder(self._problem)
        self.cost = self._table.cost
        self.actions = self._every_order.shape

    def values(self, state: State) -> Floats:
        """V, as a cost, shape (n,)."""
        asked = self._by_period(state)

        def sources() -> dict[int, Mass]:
            return {states.period: self._as_mass(states) for _, states in asked}

        found = self._trusted(
            lambda table: [table.state_values(each) for _, each in asked], sources
        )
        costs = np.empty(len(state.period))
        for (rows, _), each in zip(asked, found):
            costs[rows] = each.cost
        return costs

    def q_values(self, state: State) -> Floats:
        """Q, as a cost, shape (n, *actions)."""
        problem = self._problem
        asked = self._by_period(state)
        unlimited = Budget(np.inf)
        played = [
            (states, play_period(problem, self._every_order, states, unlimited))
            for _, states in asked
        ]

        def sources() -> dict[int, Mass]:
            return {
                period_after(problem, states.period): next_mass(
                    problem, states, today, today.choices.probability, unlimited
                )
                for states, today in played
            }

        found = self._trusted(
            lambda table: [table.action_values(*each) for each in played], sources
        )
        costs = np.empty((len(state.period), *self.actions))
        for (rows, _), each in zip(asked, found):
            costs[rows] = each.cost.reshape(-1, *self.actions)
        return costs

    def _trusted(
        self, ask: Callable[[ValueTable], list[CostToGo]], sources: Callable[[], Mapping[int, Mass]]
    ) -> list[CostToGo]:
        found = ask(self._table)
        if all((each.in_table >= 1 - _TRUSTED).all() for each in found):
            return found
        table = self._table_from(sources())
        if abs(table.cost - self.cost) > _SAME_COST * abs(self.cost) + 1e-9:
            raise PerishError(
                "the policy has changed since its values were first computed",
                "call policy_values again",
            )
        self._table = table
        found = ask(table)
        if not all((each.in_table >= 1 - _TOLERATED).all() for each in found):
            raise NotApplicable(
                "from these states the policy's stock or backlog grows too far to follow",
                "ask about states nearer to those that it visits",
            )
        return found

    def _table_from(self, sources: Mapping[int, Mass]) -> ValueTable:
        problem = self._problem

        def work(actor: Actor) -> ValueTable:
            return ValueTable(actor, problem, checked_budget(actor, problem, 4 * BUDGET), sources)

        try:
            return with_its_function(self._policy, self._env, self._settings, work)
        except NotApplicable as refusal:  # its advice is for `evaluate`
            fix = "ask about fewer states at once" if sources else "evaluate can simulate its cost"
            raise NotApplicable(f"the values are out of reach: {refusal.cause}", fix) from None

    def _by_period(self, state: State) -> list[tuple[Ints, States]]:
        """The rows of each period, with their states. It refuses what is no state."""
        problem = self._problem
        check_inventory(problem, state.inventory)
        by_period = []
        for period, rows in groups(state.period):
            shape = problem.signal_shape(period)
            check_signal(problem, state.signal[rows], np.array([shape]) - 1)
            signal = np.zeros(len(rows), np.int64)
            for digit, size in zip(state.signal[rows].T.astype(np.int64), shape):
                signal = signal * size + digit
            inventories = distinct_rows(state.inventory[rows].astype(np.int32))
            by_period.append((rows, States(period, *inventories, signal)))
        return by_period

    def _as_mass(self, states: States) -> Mass:
        matrix = states.as_matrix(self._problem, np.ones(len(states.signal)))
        return Mass(states.inventories, matrix.tocoo())
