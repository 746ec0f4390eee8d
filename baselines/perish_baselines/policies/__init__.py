"""The built-in policies. `benchmark.registry` names them."""

from perish_baselines.policies.balancing import (
    Balancing,
    DualBalancing,
    Myopic,
    ProportionalBalancing,
    Truncated,
)
from perish_baselines.policies.capped import CappedBaseStock, ConstantOrder
from perish_baselines.policies.forecast import ForecastBaseStock
from perish_baselines.policies.hidden import BayesFilter, HiddenStatePolicy, Memoryless
from perish_baselines.policies.levels import (
    BaseStock,
    CyclicBaseStock,
    LowEstimatedWaste,
    ReorderPoint,
)
from perish_baselines.policies.lookahead import Lookahead
from perish_baselines.policies.multi import Hendrix, MultiBaseStock, SeparateTruncated, Tuned
from perish_baselines.policies.optimal import Blind, Optimal
from perish_baselines.policies.projected import ProjectedLevel
