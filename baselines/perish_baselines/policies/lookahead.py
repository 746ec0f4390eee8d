"""The policy that the lower bound's values suggest, for problems that the solver cannot reach."""

from perish_baselines.core import SEARCH, Policy, generator, planning_problem
from perish_baselines.theory import Decisions
from perish_env import Problem
from perish_env.model.arrays import Floats
from perish_env.single.layout import State


class Lookahead(Policy):
    """Order what minimises today's expected cost plus an estimate of the cost to go.

    Unlike the balancing policies, it plans with a fixed order cost and with LIFO issuing.
    """

    def __init__(self, problem: Problem, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        self._decisions = Decisions(planning_problem(problem), generator(0, SEARCH))

    def orders(self, state: State) -> Floats:
        return self._decisions(state)
