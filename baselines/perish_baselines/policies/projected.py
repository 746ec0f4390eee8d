"""PIL, the projected inventory level policy of Bu, Gong and Chao, built from their abstract."""

from collections.abc import Callable

import numpy as np

from perish_baselines.marginal import Draws, ExactProjection, distinct_rows
from perish_baselines.policies.lead_time import LeadTime
from perish_baselines.policies.parametric import ParametricPolicy, given_values, starting_levels
from perish_baselines.policies.search import search
from perish_env import NotApplicable, Problem
from perish_env.features import Support
from perish_env.model.arrays import Floats
from perish_env.single.layout import State

SUPPORT = Support(
    "the policy 'pil'",
    (
        *("lead_time", "backlog", "continuous", "continuing", "initial_stock", "replay"),
        *("lifo", "two_streams", "shelf_life", "fixed_order_cost", "max_position", "keeps"),
    ),
    "use 'base-stock'",
)

_DRAWS = 256  # demand paths, where the expected stock is sampled
_PATHS_AT_ONCE = 16_384  # of all the states in a chunk, which keeps them in the cache
_LEVEL_STEP = 0.25  # the expected stock is fractional, so a fraction of the level changes orders
_SEARCH_PERIODS = 20_000  # simulated for each level: there is one parameter, and the rule is slow


class ProjectedLevel(ParametricPolicy):
    """Order so that the expected stock on hand, when the order arrives, equals one `level`.

    A backlog counts against the stock, and the order is rounded to the nearest unit. With no lead
    time, this is base-stock.
    """

    def __init__(
        self, problem: Problem, seed: int | None = None, *, level: float | None = None
    ) -> None:
        super().__init__(problem, seed)
        SUPPORT.check(problem)
        self._projection = _projection(problem) if problem.lead_time else None
        self._values = given_values("level", level)
        if level is None:
            self._values = self._searched(self._values).clip(0)
        self.parameters = {"level": self._values.item()}

    def expected_stock(self, state: State) -> Floats:
        """The expected stock, less any backlog, that today's order will join. Shape (n,)."""
        return self._position(state) if self._projection is None else self._projection(state)

    def _rule(self, state: State, values: Floats) -> Floats:
        orders = values[0] - self.expected_stock(state)
        return self._rounded(orders) if self.problem.lead_time else orders

    def _searched(self, given: Floats) -> Floats:
        problem = self.problem
        starts = starting_levels(problem, days=1)
        if not problem.lead_time:
            return search(problem, self._rule, given, starts)
        # The level covers one period's demand, where a base-stock level covers the lead time's too.
        starts = [start / (problem.lead_time + 1) for start in starts]
        unit = 1.0 if problem.continuous else _LEVEL_STEP
        return search(
            problem,
            self._rule,
            given,
            starts,
            units=unit,
            reads_signal=True,
            periods=_SEARCH_PERIODS,
        )


def _projection(problem: Problem) -> Callable[[State], Floats]:
    try:
        return ExactProjection(problem)
    except NotApplicable:
        return _SampledProjection(problem)


class _SampledProjection:
    """As `ExactProjection`, averaged over fixed demand paths through the env's own transition."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._draws = Draws(problem.process.belief, problem.lead_time, _DRAWS)
        self._life_noise = np.random.default_rng(0).random((problem.lead_time, _DRAWS))

    def __call__(self, state: State) -> Floats:
        table, number = distinct_rows(np.column_stack(state))
        size = self._problem.layout.inventory_size
        distinct = State(table[:, :size], table[:, size:-1], table[:, -1].astype(np.int64))
        stock = np.empty(len(table))
        chunk_size = _PATHS_AT_ONCE // _DRAWS
        for start in range(0, len(table), chunk_size):
            rows = slice(start, start + chunk_size)
            stock[rows] = self._mean_stock(distinct.rows(rows))
        return stock[number]

    def _mean_stock(self, state: State) -> Floats:
        rows = len(state.period)
        by_case, case = self._draws.by_stream(state.period, state.signal)
        by_period = np.moveaxis(by_case, 2, 0).take(case, axis=1)  # (periods, rows, draws, streams)
        demand = by_period.reshape(len(by_period), rows * _DRAWS, -1)
        copies = State._make(np.repeat(part, _DRAWS, axis=0) for part in state)
        lead_time = LeadTime(self._problem, copies)
        for _ in lead_time.play(demand, np.tile(self._life_noise, rows)):
            pass
        return lead_time.net_stock().reshape(rows, _DRAWS).mean(axis=1)
