"""The solver's state space and backup for stock that keeps.

With no ages, the stock and today's delivery matter only as their sum, the *shelf*. So a state with
a lead time L is the shelf and the L - 1 orders that are due later. Nothing bounds the shelf, so the
solver chooses a region of states to visit. Read the files in this order:

    region.py    the states that matter: within Morton's bounds, or else down to a depth
    space.py     how those states are numbered
    backup.py    the backup, and Q for chosen states
    size.py      the memory and the work that a region takes
"""

from perish_baselines.solver.keeping.backup import KeptBackup
from perish_baselines.solver.keeping.region import Region, depth_beyond, morton_bounds
from perish_baselines.solver.keeping.size import kept_need
from perish_baselines.solver.keeping.space import KeptSpace

__all__ = ["KeptBackup", "KeptSpace", "Region", "depth_beyond", "kept_need", "morton_bounds"]
