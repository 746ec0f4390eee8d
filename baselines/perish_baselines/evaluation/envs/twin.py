"""A native vector env that plays the episodes of a single env with a time limit, many at once.

A time limit rules out the shortcut, so the env must be stepped. If the limit is all that stands in
the way, as on the suite's continuing tasks, this twin meets the same demand and ends at the same
step.
"""

from perish_baselines.evaluation.envs.chain import Chain, time_limit_of
from perish_baselines.evaluation.envs.shortcut import first_unknown_layer
from perish_env import MultiProblem, PerishableMultiVectorEnv, PerishableVectorEnv, Problem
from perish_env.model import Model

_MOST_COPIES = 500
_FLOWS_AT_ONCE = 8_000_000  # which are recorded until the episodes end


def vector_twin(chain: Chain, problem: Model, episodes: int) -> Chain | None:
    """The twin, or None if there is none. It has the bare problem's observations and actions."""
    limits = {limit for layer in chain.layers if (limit := time_limit_of(layer))}
    is_known = first_unknown_layer(chain, problem, limits=False) is None
    if chain.vector_layers or len(limits) != 1 or not is_known or problem.horizon is not None:
        return None
    [limit] = limits
    copies = min(episodes, _MOST_COPIES, _FLOWS_AT_ONCE // (problem.flow_count * limit))
    if copies < 2:
        return None
    if isinstance(problem, Problem):
        return Chain([PerishableVectorEnv(copies, problem, limit)], [])
    if isinstance(problem, MultiProblem):
        return Chain([PerishableMultiVectorEnv(copies, problem, limit)], [])
    return None
