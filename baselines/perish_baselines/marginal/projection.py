"""The expected stock when today's order arrives, from the recursion that restates the transition.

In the terms of `line` it is E(S - C), just before the demand of the period of arrival. That is
what the recursion holds after that period if its demand is 0.
"""

import numpy as np

from perish_baselines.marginal.keeping import shortest_life
from perish_baselines.marginal.line import HELD_ON_ARRIVAL, SHORT, Lines, line_up
from perish_baselines.marginal.recursion import PmfTable, exact_curves
from perish_baselines.marginal.window import Window
from perish_env import NotApplicable, Problem
from perish_env.features import Support
from perish_env.model.arrays import Floats
from perish_env.single.layout import State

SUPPORT = Support(
    "the exact projection of the stock",
    (
        *("lead_time", "backlog", "continuing", "initial_stock", "replay", "keeps"),
        *("fixed_order_cost", "max_position"),  # these concern only orders not yet placed
    ),
    "sample the demand instead",
)


class ExactProjection:
    """The expected stock, less any backlog, that today's order will join. Call it on states.

    Raises:
        NotApplicable: unless issuing is FIFO, the life is fixed and demand has known pmfs.
    """

    def __init__(self, problem: Problem) -> None:
        SUPPORT.check(problem)
        self._problem = problem
        self._process = problem.process.belief
        signal = np.zeros((1, problem.layout.signal_size))
        distribution = self._process.outlook(np.zeros(1, np.int64), signal, problem.lead_time)
        if distribution is None:
            raise NotApplicable("the pmfs of the coming demand are not known", SUPPORT.instead)
        no_demand = np.eye(1, distribution.pmfs.shape[1])
        self._table = PmfTable.of(np.vstack([distribution.pmfs, no_demand]))

    def __call__(self, state: State) -> Floats:
        problem = self._problem
        rows = len(state.period)
        distribution = self._process.outlook(state.period, state.signal, problem.lead_time)
        assert distribution is not None
        no_demand = np.full((*distribution.weight.shape, 1), len(self._table.pmfs) - 1)
        pmf_index = np.concatenate([distribution.pmf_index, no_demand], axis=2)
        lines = Lines(
            expired=line_up(problem.layout, state.inventory, shortest_life(problem)),
            backlog=np.ascontiguousarray(problem.layout.backlog(state.inventory)),
            holding_weights=np.zeros((rows, 1)),
            periods=np.full(rows, problem.lead_time + 1),
            lead_time=problem.lead_time,
            lost_sales=not problem.backlog,
        )
        no_order = np.zeros(rows, np.int64)
        window = Window(no_order, no_order)
        curves = exact_curves(lines, self._table, pmf_index, distribution.weight, window)
        return curves[HELD_ON_ARRIVAL, :, 0] - curves[SHORT, :, 0]
