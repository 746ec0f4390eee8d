"""Using a caller's own env and policy, and leaving them as they were found.

Copying them is not enough. A function's closure is not copied, an open file cannot be, and a policy
that holds its env would be parted from it. So the objects themselves are used. All that can be
reached from them is noted first, and put back afterwards.
"""

from perish_baselines.evaluation.borrowing.reach import package_of
from perish_baselines.evaluation.borrowing.snapshot import Snapshot, borrowed, trial

__all__ = ["Snapshot", "borrowed", "package_of", "trial"]
