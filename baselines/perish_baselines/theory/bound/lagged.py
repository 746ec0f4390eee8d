"""Solve `StockModel` outright, for a demand whose signal is yesterday's demand.

Revealing such a signal would reveal the demand itself. But the signal takes few values, so it can
be part of the state. From a demand beyond the chain onwards nothing is charged, which errs
downwards because no cost is negative. A continuing task is cut into spans as in `revealed`.
"""

import math

import numpy as np

from perish_baselines.reporting import task
from perish_baselines.theory.bound.inventories import Limits, affordable_limits
from perish_baselines.theory.bound.sampling import (
    INSTEAD,
    Estimate,
    high_demand,
    is_average_cost,
)
from perish_baselines.theory.bound.stock import FREE, StockModel, TrackedRule
from perish_env import NotApplicable, Problem
from perish_env.demand.process import LagChain
from perish_env.features import Support
from perish_env.model.arrays import Floats, Ints

SUPPORT = Support(
    "the bound over yesterday's demand",
    (
        *("lead_time", "lifo", "fixed_order_cost", "max_position"),
        *("continuing", "initial_stock", "backlog"),
    ),
    INSTEAD,
)

_OPERATIONS = 3e10  # choices times periods times the chain's size squared, in matrix products
_GATHER = 100  # what looking up one outcome costs, in those operations
_MAX_ENTRIES = 6e6  # choices times the chain's size, for the tables' memory
_SHARE_OF_DEMANDS = 0.4  # of the chain's, that the usual choice of the model has an outcome for
_HEADROOM = 1.2  # of the chain, over a high demand
_MAX_SIZE = 400
_MAX_PMFS = 20_000  # in the chain, over its cycle
_SPAN = 20  # periods
_LONGEST_WARM_UP = 10_000  # cycles
_TIE = 1e-9  # the share of a cost that a larger order must save


def lagged_bound(problem: Problem, limits: Limits | None = None) -> Estimate:
    """Bound the cost beyond hindsight, with no sampling. The default `limits` follow the work.

    Raises:
        NotApplicable: if the problem or its demand does not allow it, or it is too much work.
    """
    process = problem.process
    span = _span(problem)
    model, chain = _model_and_chain(problem, problem.horizon or 2 * span, limits, True)
    size = len(chain.first)
    induction = _Induction(problem, model, chain)

    guess = induction.run(problem.horizon or span, np.zeros((model.size, size)))
    if problem.horizon:
        return Estimate(float(guess[model.start] @ chain.first))
    guess -= guess.min()  # so that charging nothing beyond the chain still errs downwards
    values = induction.run(span, guess)
    bracket = (values - guess).min(axis=0)  # of a later span, for each signal at its start
    cycle_matrix = np.linalg.multi_dot([np.eye(size), *chain.transition_matrices])
    if is_average_cost(problem):
        return Estimate(float(_steady(chain.first, cycle_matrix) @ bracket / span))
    step = problem.discount**span * np.linalg.matrix_power(cycle_matrix, span // process.cycle)
    later_spans = step @ np.linalg.solve(np.eye(size) - step, bracket)
    return Estimate(float((values[model.start] + later_spans) @ chain.first))


def lagged_orders(problem: Problem) -> tuple[StockModel, TrackedRule]:
    """A model that never passes its cap, and its best order by state, period and signal.

    Periods far from the horizon take the orders of the earliest cycle that is solved.
    """
    cycle = problem.process.cycle
    end = problem.horizon or _span(problem) + cycle
    first = max(end - _span(problem) - cycle, 0)
    model, chain = _model_and_chain(problem, end - first, None, False)
    tables = _Induction(problem, model, chain).best_orders(range(first, end))

    def orders(period: int, signal: Floats, states: Ints, signal_index: Ints) -> Ints:
        is_solved = problem.horizon is not None and period >= first
        table = tables[period - first if is_solved else (period - first) % cycle]
        yesterday = np.abs(chain.signals[period % cycle] - signal).argmin(axis=1)
        return table[yesterday[signal_index], states - model.tracked.start]

    return model, orders


def _span(problem: Problem) -> int:
    cycle = problem.process.cycle
    return cycle * math.ceil(_SPAN / cycle)


def _model_and_chain(
    problem: Problem, periods: int, limits: Limits | None, can_pass_cap: bool
) -> tuple[StockModel, LagChain]:
    """Those that can be solved for so many periods. Raises `NotApplicable` if there are none."""
    SUPPORT.check(problem)
    process = problem.process
    if process.lag_chain(1) is None:
        raise NotApplicable("the signal is not yesterday's demand", INSTEAD)
    size = int(_HEADROOM * high_demand(problem)) + 10
    if size > _MAX_SIZE or size * process.cycle > _MAX_PMFS:
        raise NotApplicable("the demand takes too many values", INSTEAD)
    chain = process.lag_chain(size)
    assert chain is not None

    entries = min(_OPERATIONS / periods / (size + _GATHER), _MAX_ENTRIES)
    limits = limits or affordable_limits(problem, _SHARE_OF_DEMANDS * entries)
    model = StockModel(problem, limits, can_pass_cap)
    if len(model.choices.state) * size > 3 * entries:
        raise NotApplicable("the stock has too many states", INSTEAD)
    return model, chain


def _steady(pmf: Floats, cycle_matrix: Floats) -> Floats:
    """The pmf once it has settled, less what has left the chain by then."""
    for _ in range(_LONGEST_WARM_UP):
        later = pmf @ cycle_matrix
        if np.abs(later / later.sum() - pmf / pmf.sum()).sum() < 1e-10:
            return later
        pmf = later
    raise NotApplicable("the demand does not settle", INSTEAD)


class _Induction:
    """Backups on tables with a row for each choice, by state, and a column for each demand."""

    def __init__(self, problem: Problem, model: StockModel, chain: LagChain) -> None:
        self._discount = problem.discount
        self._model = model
        self._matrices = chain.transition_matrices
        choices = model.choices
        by_state = np.argsort(choices.state, kind="stable")
        self._first_choice = np.searchsorted(choices.state[by_state], np.arange(model.size))
        self._free_has_choices = FREE in choices.state

        demand = np.arange(len(chain.first))
        first_outcome = (np.cumsum(choices.outcome_count) - choices.outcome_count)[by_state, None]
        listed = np.minimum(demand, choices.outcome_count[by_state, None] - 1)
        outcome = first_outcome + listed
        self._cost = choices.cost[outcome] + choices.slope[by_state, None] * (demand - listed)
        # Today's demand is tomorrow's signal, so this is a place in the flattened values.
        self._successor = choices.successor[outcome].astype(np.int64) * len(demand) + demand

    def run(self, periods: int, values: Floats) -> Floats:
        """The values (states, signals) in period 0, from those after so many periods."""
        with task("Bounding the optimum") as report:
            for period in reversed(range(periods)):
                values = self._least(self._expected_costs(period, values))
                report(1 - period / periods)
        return values

    def best_orders(self, periods: range) -> Ints:
        """Shape (periods, signals, tracked states), if nothing is charged after the periods."""
        tracked = self._model.tracked
        first_choice = self._first_choice[tracked]
        largest_order = np.diff(self._model.first_choice)[tracked] - 1
        signals = self._cost.shape[1]
        orders = np.zeros((len(periods), signals, len(first_choice)), np.int16)
        values = np.zeros((self._model.size, signals))
        with task("Fitting the cost to go") as report:
            for number in reversed(range(len(periods))):
                costs = self._expected_costs(periods[number], values)
                values = self._least(costs)
                good_enough = (1 + _TIE) * values[tracked].T
                for order in reversed(range(largest_order.max() + 1)):
                    states = np.flatnonzero(order <= largest_order)
                    is_best = costs[:, first_choice[states] + order] <= good_enough[:, states]
                    orders[number][:, states] = np.where(is_best, order, orders[number][:, states])
                report(1 - number / len(periods))
        return orders

    def _expected_costs(self, period: int, tomorrow: Floats) -> Floats:
        """Of each choice, with the cost to go after it. Shape (signals, choices)."""
        outcomes = (self._discount * tomorrow).take(self._successor)
        outcomes += self._cost
        return self._matrices[period % len(self._matrices)] @ outcomes.T

    def _least(self, costs: Floats) -> Floats:
        """The values (states, signals) that the best of those choices give."""
        values = np.minimum.reduceat(costs, self._first_choice, axis=1).T.copy()
        own = values[FREE] if self._free_has_choices else np.inf
        values[FREE] = np.minimum(own, values[self._model.tracked].min(axis=0))
        return values
