"""The solver's orders as a policy, with or without the signal."""

import numpy as np

from perish_baselines.core import Policy, planning_problem, with_process
from perish_baselines.solver import MAX_BYTES, solve
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.demand import counts
from perish_env.demand.independent import Independent
from perish_env.errors import NotApplicable
from perish_env.layout import State


class Optimal(Policy):
    """The optimal policy. `solution` holds its cost on the problem that it planned for."""

    def __init__(
        self, problem: Problem, seed: int | None = None, *, max_bytes: float = MAX_BYTES
    ) -> None:
        super().__init__(problem, seed)
        self._plan = self._planned(problem)
        self.solution = solve(self._plan, max_bytes=max_bytes)

    def _planned(self, problem: Problem) -> Problem:
        return planning_problem(problem)

    def orders(self, now: State) -> Array:
        tables, layout = self.solution._orders, self.problem.layout
        within = now.inventory[:, : layout.unit_columns].sum(axis=1) <= layout.max_position
        states = self.solution._space.find(now.inventory * within[:, None])
        stages, orders = now.period % len(tables), np.zeros(len(states))
        for stage in np.flatnonzero(np.bincount(stages)).tolist():
            rows, shape = stages == stage, self._plan.process.signal_shape(stage) or ()
            entries = tuple(now.signal[rows].T.astype(np.int64))
            signals = np.ravel_multi_index(entries, shape, mode="clip") if shape else 0
            orders[rows] = tables[stage][states[rows], signals]
        return orders * within


class Blind(Optimal):
    """The paper's OPT_wof: optimal if each period's demand were drawn afresh, with no signal."""

    def _planned(self, problem: Problem) -> Problem:
        process = problem.process.belief
        if not process.signal_bounds:
            return planning_problem(problem)
        if process.marginal(0) is None:
            raise NotApplicable("opt-blind needs the pmf of demand without its signal")
        settled = 0 if problem.horizon else 10_000 * process.cycle
        periods = range(settled, settled + (problem.horizon or process.cycle))
        pmfs = counts.stack([np.asarray(process.marginal(period)) for period in periods])
        return with_process(problem, Independent(pmfs, repeats=problem.horizon is None))
