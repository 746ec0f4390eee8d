"""The built-in policies. `benchmark.registry` names them."""

from perish_baselines.policies.balancing import (
    Balancing,
    DualBalancing,
    Myopic,
    ProportionalBalancing,
    Truncated,
)
from perish_baselines.policies.levels import (
    BaseStock,
    CyclicBaseStock,
    ForecastBaseStock,
    LowEstimatedWaste,
    ParametricPolicy,
    ReorderPoint,
)
from perish_baselines.policies.optimal import Blind, Optimal

__all__ = [
    "Balancing",
    "BaseStock",
    "Blind",
    "CyclicBaseStock",
    "DualBalancing",
    "ForecastBaseStock",
    "LowEstimatedWaste",
    "Myopic",
    "Optimal",
    "ParametricPolicy",
    "ProportionalBalancing",
    "ReorderPoint",
    "Truncated",
]
