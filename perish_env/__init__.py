"""Perishable inventory as a Gymnasium env. Importing this package only registers the id."""

from typing import TYPE_CHECKING

import gymnasium

from perish_env.lazy import exports

if TYPE_CHECKING:
    from perish_env.demand import DemandProcess
    from perish_env.problem import Problem
    from perish_env.scenarios import load_problem, save_problem, scenario_names
    from perish_env.wrappers import SymmetricActions

__all__ = [
    "DemandProcess",
    "Problem",
    "SymmetricActions",
    "load_problem",
    "save_problem",
    "scenario_names",
]

__getattr__ = exports(
    __name__,
    {
        "DemandProcess": "demand",
        "Problem": "problem",
        "SymmetricActions": "wrappers",
        "load_problem": "scenarios",
        "save_problem": "scenarios",
        "scenario_names": "scenarios",
    },
)

gymnasium.register(
    id="Perishable-v0",
    entry_point="perish_env.env:PerishableEnv",
    vector_entry_point="perish_env.vector:PerishableVectorEnv",
)
