"""The solver's orders as a policy, with or without the signal."""

from typing import Any

import numpy as np

from perish_baselines.core import Policy, planning_problem, with_process
from perish_baselines.solver import MAX_BYTES, solve
from perish_env import Problem
from perish_env.demand import counts
from perish_env.demand.independent import Independent
from perish_env.errors import NotApplicable
from perish_env.model import Model
from perish_env.model.arrays import Floats
from perish_env.single.layout import State

_CYCLES_TO_SETTLE = 10_000  # after which a continuing task has forgotten its first signal


class Optimal(Policy[Any]):
    """The optimal policy. `solution` holds its cost on the problem that it planned for."""

    def __init__(
        self, problem: Model, seed: int | None = None, *, max_bytes: float = MAX_BYTES
    ) -> None:
        super().__init__(problem, seed)
        self.solution = solve(self._problem_to_solve(), max_bytes=max_bytes)

    def _problem_to_solve(self) -> Model:
        return planning_problem(self.problem) if self.problem.is_replayed else self.problem

    def orders(self, state: State) -> Floats:
        return self.solution.tables.best_orders(state)


class Blind(Optimal):
    """The paper's OPT_wof: optimal if each period's demand were drawn afresh, with no signal."""

    def _problem_to_solve(self) -> Problem:
        problem = self.problem
        process = problem.process.belief
        if not process.signal_bounds:
            return planning_problem(problem)
        if process.marginal(0) is None:
            raise NotApplicable(
                "opt-blind needs the pmf of demand without its signal",
                "define marginal() on the demand process, or compare with 'tb'",
            )
        if problem.horizon is None:
            settled = _CYCLES_TO_SETTLE * process.cycle
            periods = range(settled, settled + process.cycle)
        else:
            periods = range(problem.horizon)
        pmfs = counts.stack([np.asarray(process.marginal(period)) for period in periods])
        return with_process(problem, Independent(pmfs, repeats=problem.horizon is None))
