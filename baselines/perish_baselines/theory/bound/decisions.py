"""Orders from the values that the relaxations compute: those of the policy `lookahead`.

The model is `StockModel` with no way past its cap, so each of its orders is a real one. Where the
signal is yesterday's demand, the orders are that model's optimal ones. Otherwise each order
minimises today's expected cost plus the expectation of W, the cost to go that `penalty` fits.
Nothing is proven of them. How close they come is measured against the bound.
"""

import numpy as np

from perish_baselines.marginal import distinct_rows
from perish_baselines.theory.bound.lagged import lagged_orders
from perish_baselines.theory.bound.revealed import fitted_values
from perish_baselines.theory.bound.sampling import stratified
from perish_baselines.theory.bound.stock import StockModel, TrackedRule
from perish_env import NotApplicable, Problem
from perish_env.features import Support
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import lean_kernel
from perish_env.single.layout import State

SUPPORT = Support(
    "the policy 'lookahead'",
    (
        *("lead_time", "lifo", "fixed_order_cost", "max_position"),
        *("continuing", "initial_stock", "backlog"),
    ),
    "use 'tb'",
)

_DRAWS = 32  # of tomorrow's signal
_SIGNALS_AT_ONCE = 2048
_TIE = 1e-9  # the share of a cost that a larger order must save


class Decisions:
    """Call it on a batch of states for their orders.

    Raises:
        NotApplicable: if neither relaxation over the stock applies.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        SUPPORT.check(problem)
        self._problem = problem
        try:
            self._model, self._rule = _model_and_rule(problem, rng)
        except NotApplicable as refusal:
            raise NotApplicable(refusal.cause, SUPPORT.instead) from None

    def __call__(self, state: State) -> Floats:
        layout = self._problem.layout
        limits = self._model.limits
        inventory = state.inventory.copy()
        orders = np.zeros(len(inventory))
        if self._problem.backlog:  # what is owed beyond the depth is ordered as well
            orders = np.maximum(layout.backlog(inventory) - limits.depth, 0)
            inventory[:, layout.unit_columns] -= orders
        rows = np.flatnonzero(layout.position(inventory) <= limits.cap)
        numbers = self._model.tracked_state(inventory[rows])
        cases, case = distinct_rows(np.column_stack([state.period[rows], state.signal[rows]]))
        for period in np.unique(cases[:, 0]):
            of_period = np.flatnonzero(cases[:, 0] == period)
            for first in range(0, len(of_period), _SIGNALS_AT_ONCE):
                chunk = of_period[first : first + _SIGNALS_AT_ONCE]
                chosen = np.isin(case, chunk)
                signal_index = np.searchsorted(chunk, case[chosen])
                found = self._rule(int(period), cases[chunk, 1:], numbers[chosen], signal_index)
                orders[rows[chosen]] += found
        return orders


def _model_and_rule(problem: Problem, rng: np.random.Generator) -> tuple[StockModel, TrackedRule]:
    if problem.process.lag_chain(1) is not None:
        return lagged_orders(problem)
    greedy = _Greedy(problem, rng)
    return greedy.model, greedy


class _Greedy:
    """A `TrackedRule` that looks one period ahead, to the fitted cost to go."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem = problem
        self.model, self._values = fitted_values(problem, rng)
        # Every state meets the same noise, so that an order is a function of the state alone.
        self._noise = stratified(rng, _DRAWS, 1, problem.process.noise_size)
        counts = self.model.choices.outcome_count
        self._first_outcome = np.cumsum(counts) - counts

    def __call__(self, period: int, signal: Floats, numbers: Ints, signal_index: Ints) -> Ints:
        problem = self._problem
        pmfs = problem.process.pmf_given_signals(np.full(len(signal), period), signal)
        assert pmfs is not None
        noise = np.repeat(self._noise, len(signal), axis=0)
        expected = problem.discount * self._values.features.mean_tomorrow(period, signal, noise)
        if period + 1 == problem.horizon:
            expected[:] = 0.0

        choices = self.model.choices
        orders = np.empty(len(numbers), np.int64)
        _cheapest_orders(
            self.model.first_choice[numbers],
            self.model.first_choice[numbers + 1],
            signal_index,
            self._first_outcome,
            choices.outcome_count,
            choices.slope,
            choices.cost,
            choices.successor,
            np.ascontiguousarray(pmfs),
            np.ascontiguousarray(self._values.theta(period + 1)),
            np.ascontiguousarray(expected.T),
            orders,
        )
        return orders


@lean_kernel
def _cheapest_orders(
    first_choice: Ints,
    end_choice: Ints,
    signal_index: Ints,
    first_outcome: Ints,
    outcome_count: Ints,
    slope: Floats,
    cost: Floats,
    successor: Ints,
    pmfs: Floats,
    theta: Floats,
    features: Floats,
    orders: Ints,
) -> None:
    """Fill in `orders`. A row's choices are the orders from 0, and `features` are tomorrow's."""
    for row in range(len(orders)):
        signal = signal_index[row]
        least = 0.0
        for choice in range(first_choice[row], end_choice[row]):
            last = outcome_count[choice] - 1
            total = 0.0
            cost_to_go = 0.0
            for demand in range(pmfs.shape[1]):
                if demand <= last:
                    outcome = first_outcome[choice] + demand
                    cost_to_go = cost[outcome]
                    for feature in range(features.shape[1]):
                        cost_to_go += theta[successor[outcome], feature] * features[signal, feature]
                else:
                    cost_to_go += slope[choice]
                total += pmfs[signal, demand] * cost_to_go
            order = choice - first_choice[row]
            if order == 0 or total < least - _TIE * abs(least):
                least = total
                orders[row] = order
