"""`marginal_costs`: the curves for a user's own observations."""

import numpy as np

from perish_baselines.core import EnvLike, plain_problem_of
from perish_baselines.marginal.curves import DRAWS, SUPPORT, Curves, MarginalCosts, Method
from perish_env.model.arrays import ArrayLike


def marginal_costs(
    env: EnvLike, observation: ArrayLike, *, method: Method = "auto", draws: int = DRAWS
) -> MarginalCosts:
    """The shortage, holding and outdating costs that each order would cause: P, H and W.

    The curves cover the whole orders from 0 to `max_order`. On a continuous problem they cover an
    even grid up to the order at which P reaches zero. Multiply them by β^(t-1) for the P_t, H_t
    and W_t of the paper's section 3.2.

    They account for a lead time, a backlog and stock that keeps. They are computed as if issuing
    were FIFO, every unit arrived fresh, and there were no fixed order cost and no `max_position`.
    Replayed demand gives way to the model that was fitted to it.

    Args:
        env: an env, a `Problem` or a scenario.
        observation: one observation, or a batch.
        method: "exact" is the recursion of section 7.1, which needs whole units and the pmfs of
            coming demand. "monte-carlo" averages over fixed demand paths. "auto" is exact where
            that applies.
        draws: the number of those paths.

    Returns:
        The curves.

    Raises:
        PerishError: if the observation does not fit the problem, or `method` does not apply.
        NotApplicable: if the problem has a feature that the marginal costs do not know, or one
            decision would take more than some seconds.

    Examples:
        >>> from perish_baselines import marginal_costs
        >>> from perish_env import Problem
        >>> coin = {"kind": "pmf", "pmf": [0.5, 0.5]}  # demand is 0 or 1
        >>> problem = Problem(lifetime=1, shortage_cost=4, outdating_cost=1, demand=coin)
        >>> costs = marginal_costs(problem, [0, 1.0])
        >>> costs.orders.tolist(), costs.shortage.tolist(), costs.outdating.tolist()
        ([0.0, 1.0], [2.0, 0.0], [0.0, 0.5])
    """
    problem = plain_problem_of(env, "marginal_costs")
    SUPPORT.check(problem)  # before its observation is read
    layout = problem.layout
    state = layout.state_of(layout.as_batch(observation))
    highest_position = layout.position(state.inventory).max(initial=0)
    costs = Curves(problem, method, draws, position=highest_position)(state)
    if np.ndim(observation) == 1:
        return MarginalCosts(*(curve[0] for curve in costs))
    return costs
