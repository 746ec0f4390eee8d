"""The marginal costs P, H and W: all that one order will cause (the paper's section 3.2)."""

from perish_baselines.marginal.curves import DRAWS, Curves, MarginalCosts, Method, marginal_costs
from perish_baselines.marginal.sampling import Draws

__all__ = ["DRAWS", "Curves", "Draws", "MarginalCosts", "Method", "marginal_costs"]
