"""`solve`, and the `Solution` that it returns."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from perish_baselines.core import (
    EnvLike,
    env_if_task,
    family_member_of,
    model_of,
    problem_of,
    view_of,
    warn_if_changed,
)
from perish_baselines.solver.convergence import MAX_SWEEPS, TOLERANCE
from perish_baselines.solver.induction import Optimum, Settings, find_optimum
from perish_baselines.solver.keeping import morton_bounds
from perish_baselines.solver.limits import MAX_BYTES
from perish_baselines.solver.morton_tables import MortonTables
from perish_baselines.solver.pair import PairTables
from perish_baselines.solver.states import Shown
from perish_baselines.solver.tables import Tables
from perish_env import MultiProblem, Problem
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import ArrayLike, Floats
from perish_env.model.validation import whole_number

_MATERIAL = 1e-4  # of the cost, or of one shortage: what one more unit of `max_order` must save


@dataclass(frozen=True)
class Solution:
    """The optimum of a problem, as `solve` returns it: its cost, V* and Q*.

    `value` and `q_values` are returns, as a critic learns them: minus the cost to go.

    - With a horizon they are exact, and 0 for a terminal observation.
    - In a discounted continuing task they are within `error` of the true values.
    - With an average cost they are relative values, for which
      Q(s, a) = E[-(the period's cost) + `cost` + V(next state)]. The mean value of an episode's
      first observation is 0. They converge with `cost`, but `error` is no bound on them. Where
      the optimal policy has several recurrent classes, the equation has other solutions too.

    The first call of either takes about as long as one more pass over the periods. Where stock
    keeps, a state or an order far beyond the optimal policy's has the problem solved again on more
    states. `value` needs far fewer of those than `q_values`, which covers every order.

    Attributes:
        cost: the optimal cost from the problem's start. With no horizon and no discount, it is the
            average for a period.
        error: a bound on the error of `cost`, which is 0 for a finite horizon. A backlog, or stock
            that keeps, may be cut off at a depth that doubles until the cost settles. Then the
            bound is proven for the problem with that cut, and the last change is added to it.
            That deeper cuts would change less is not proven.
        problem: the problem that was solved.
        tables, shown: not public. They serve the other layers of this package.

    Examples:
        >>> from perish_baselines import solve
        >>> from perish_env import Problem
        >>> coin = {"kind": "pmf", "pmf": [0.5, 0.5]}
        >>> solution = solve(Problem(lifetime=1, horizon=2, max_order=2, demand=coin))
        >>> solution.cost
        500.0
        >>> solution.q_values([0, 1.0]).tolist()
        [-750.0, -500.0, -1000.0]
    """

    cost: float
    error: float
    problem: Problem | MultiProblem = field(repr=False)
    tables: Tables | PairTables = field(repr=False, compare=False)
    shown: Shown = field(default=Shown(), repr=False, compare=False)

    def value(self, observations: ArrayLike) -> Floats:
        """V*: the expected return of the optimal policy from each observation.

        Args:
            observations: one observation or a batch, as the env's id gives them.

        Returns:
            Shape () for one observation, and (n,) for a batch. It is the largest of `q_values`.

        Raises:
            NotApplicable: if an observation is no state of the problem, as when it is normalised
                or the env hides a part of the state, or if it is too far out to solve.
            PerishError: if the observations have the wrong shape.

        Examples:
            >>> from perish_baselines import solve
            >>> solution = solve("demoor/m2-exp2")
            >>> round(float(solution.value([0, 0, 0, 1.0])), 2)
            -1510.47
        """
        tables = self.tables
        return self.shown.returns(
            self.problem, observations, tables.least_costs, [], tables.batch_size
        )

    def q_values(self, observations: ArrayLike) -> Floats:
        """Q*: the expected return of each order, when the optimal policy takes over after it.

        An order that `max_position` would cut has the value of the order that it is cut to.

        Args:
            observations: one observation or a batch, as the env's id gives them.

        Returns:
            Shape (max_order + 1,) for one observation, and (n, max_order + 1) for a batch. With two
            products there is such an axis for each.

        Raises:
            NotApplicable: if an observation is no state of the problem, as when it is normalised
                or the env hides a part of the state, or if it is too far out to solve.
            PerishError: if the observations have the wrong shape.

        Examples:
            >>> from perish_baselines import solve
            >>> solution = solve("demoor/m2-exp2")
            >>> solution.q_values([[0, 0, 0, 1.0], [9, 9, 0, 1.0]]).shape
            (2, 11)
        """
        tables = self.tables
        axes = [int(largest) + 1 for largest in np.atleast_1d(self.problem.max_order)]
        return self.shown.returns(self.problem, observations, tables.costs, axes, tables.batch_size)


def solve(
    env: EnvLike,
    *,
    tolerance: float = TOLERANCE,
    max_sweeps: int = MAX_SWEEPS,
    max_bytes: float = MAX_BYTES,
) -> Solution:
    """Find the optimum by dynamic programming. Ties go to the smaller order.

    It takes one product or two. For one, it warns if a larger `max_order` would lower the cost.
    It solves the plain problem, and warns if a wrapper or a subclass may have changed that.

    Args:
        env: an env, a problem, a scenario or a task's id.
        tolerance: for a continuing task, the error bound to reach, as a share of the cost. Where
            the states are cut off, one that is looser than the default counts as the default.
        max_sweeps: passes through the demand cycle after which not converging is an error.
        max_bytes: the memory to allow. The limit on work grows with it.

    Returns:
        The optimal cost, with the optimal value of each observation and order.

    Raises:
        NotApplicable: at once if the problem is too large, has no finite state space or cost, or
            has a feature that the solver lacks; later if value iteration does not converge.
        PerishError: if an argument is out of range, or a user's `stage` disagrees with its `step`.

    Examples:
        >>> from perish_baselines import solve
        >>> round(solve("demoor/m2-exp2").cost, 2)
        1510.47
    """
    if not 0 < tolerance < 1:
        raise PerishError(
            f"{argument('tolerance', tolerance)} is out of range", "give a share between 0 and 1"
        )
    settings = Settings(tolerance, whole_number("max_sweeps", max_sweeps, 1), max_bytes)
    env = env_if_task(env)
    model = model_of(env)
    warn_if_changed(env, "the optimum")
    if isinstance(model, MultiProblem):
        tables = PairTables(model, settings)
        return Solution(tables.cost, tables.error, model, tables)
    problem = problem_of(model, "the solver")
    optimum = find_optimum(problem, settings)
    shown = Shown(view_of(env), family_member_of(env))
    if morton_bounds(problem) is not None:
        return Solution(
            optimum.cost, optimum.error, problem, MortonTables(optimum, settings), shown
        )
    _warn_if_max_order_binds(optimum, settings)
    return Solution(optimum.cost, optimum.error, problem, Tables(optimum, settings), shown)


def _warn_if_max_order_binds(optimum: Optimum, settings: Settings) -> None:
    """Where a larger `max_order` might pay, try one."""
    problem = optimum.space.problem
    largest = problem.max_order
    if largest >= problem.layout.max_position:
        return
    if all(orders.max() < largest for orders in optimum.orders):
        return
    material_saving = _MATERIAL * max(abs(optimum.cost), problem.shortage_cost)
    if _most_that_a_unit_saves(problem, len(optimum.orders)) <= material_saving:
        return

    try:
        saving = optimum.cost - find_optimum(problem.replace(max_order=largest + 1), settings).cost
    except PerishError:  # the larger problem is out of reach, or past the limit on `max_order`
        finding = "may bind the optimum, which orders that much"
    else:
        if saving <= material_saving:
            return
        finding = f"binds the optimum: one more unit would save {saving:.4g}"
    warnings.warn(f"max_order={largest} {finding}; raise max_order", stacklevel=3)


def _most_that_a_unit_saves(problem: Problem, periods: int) -> float:
    """A quick ceiling on what one more unit of `max_order` saves, which can spare a second solve.

    It is a shortage in each period whose demand exceeds `max_order`. There is no such ceiling where
    one order may have to cover several periods.
    """
    if problem.backlog or problem.fixed_order_cost or problem.shelf_life:
        return np.inf
    short_periods = 0.0
    for period in range(periods):
        pmf = problem.process.marginal(period)
        short_periods += 1.0 if pmf is None else pmf[problem.max_order + 1 :].sum()
    if problem.horizon is None and problem.discount < 1:
        short_periods /= 1 - problem.discount
    return short_periods * problem.shortage_cost
