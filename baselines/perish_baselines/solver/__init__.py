"""The exact solver."""

from perish_baselines.solver.arrivals import splits
from perish_baselines.solver.convergence import fixed_point
from perish_baselines.solver.grid import runs
from perish_baselines.solver.induction import Solution, backward, solve
from perish_baselines.solver.limits import MAX_BYTES, UNASKED_BYTES, check_solvable
from perish_baselines.solver.space import StateSpace

__all__ = [
    "MAX_BYTES",
    "UNASKED_BYTES",
    "Solution",
    "StateSpace",
    "backward",
    "check_solvable",
    "fixed_point",
    "runs",
    "solve",
    "splits",
]
