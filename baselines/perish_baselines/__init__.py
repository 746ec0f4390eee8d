"""Policies, the exact optimum and evaluation for `Perishable-v0`."""

from typing import TYPE_CHECKING

from perish_env.lazy import exports

if TYPE_CHECKING:
    from perish_baselines.bound import lower_bound
    from perish_baselines.evaluation.evaluate import evaluate
    from perish_baselines.guarantees import guarantee
    from perish_baselines.history.fitting import fit
    from perish_baselines.history.reader import read_history
    from perish_baselines.marginal.curves import marginal_costs
    from perish_baselines.policies.registry import make_policy
    from perish_baselines.solver.induction import solve

__all__ = [
    "evaluate",
    "fit",
    "guarantee",
    "lower_bound",
    "make_policy",
    "marginal_costs",
    "read_history",
    "solve",
]

__getattr__ = exports(
    __name__,
    {
        "evaluate": "evaluation.evaluate",
        "fit": "history.fitting",
        "guarantee": "guarantees",
        "lower_bound": "bound",
        "make_policy": "policies.registry",
        "marginal_costs": "marginal.curves",
        "read_history": "history.reader",
        "solve": "solver.induction",
    },
)
