"""The whole-number vectors under a bound on each entry and a cap on their total.

The cap may also be one for each entry, on the sum up to that entry. Such caps must not fall.
"""

from typing import NamedTuple

import numpy as np

from perish_env.model.arrays import Array, Ints

_LONGEST_COUNT = 1e7  # additions


class Runs(NamedTuple):
    """For each entry of some runs that are laid end to end."""

    run: Ints  # the run that it is in
    place: Ints  # its place in that run, from 0


def runs(lengths: Ints) -> Runs:
    """Lay out runs of these lengths. Lengths 2 and 3 give runs 0 0 1 1 1 and places 0 1 0 1 2."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return Runs(run, np.arange(len(run)) - run_starts(lengths)[run])


def run_starts(lengths: Ints) -> Ints:
    """Where each run begins, when runs of these lengths are laid end to end."""
    return np.cumsum(lengths) - lengths


def grid_size(bounds: Ints, cap: int | Ints) -> float:
    """Count the vectors without listing them. The count is infinite if it overflows.

    Where even counting would be slow, the grid is far too large to list, and the cap is ignored.
    """
    caps = np.minimum(cap, bounds.cumsum())
    with np.errstate(over="ignore", invalid="ignore"):
        if (caps == bounds.cumsum()).all() or caps[-1] * len(bounds) > _LONGEST_COUNT:
            return float(np.prod(bounds + 1.0))
        with_total = np.zeros(caps[-1] + 1)  # how many vectors of the entries so far have each sum
        with_total[0] = 1
        for bound, cap_so_far in zip(bounds, caps):
            # One more entry adds 0 to `bound` to the total, which makes a moving sum.
            cumulative = np.cumsum(with_total)
            with_total = cumulative.copy()
            with_total[bound + 1 :] -= cumulative[: -bound - 1]
            with_total[cap_so_far + 1 :] = 0
        return float(np.nan_to_num(with_total.sum(), nan=np.inf, posinf=np.inf))


class Grid:
    """The vectors in lexicographic order, so that those that differ in the last entry are adjacent.

    Attributes:
        bounds: the largest value of each entry, shape (entries,).
        cap: the largest total.
        rows: the vectors, shape (vectors, entries).
        totals: their sums, shape (vectors,).
    """

    def __init__(self, bounds: Ints, cap: int | Ints) -> None:
        self.bounds = bounds
        caps = np.minimum(cap, bounds.cumsum())
        self.cap = int(caps.max(initial=0))

        # Grow a tree of prefixes, one entry at a time. Each prefix has a run of children.
        self.totals: Ints = np.zeros(1, np.int64)
        self._first_child = []  # for each entry, by the number of the prefix before it
        levels = []
        for bound, cap_so_far in zip(bounds, caps):
            children = np.minimum(bound, cap_so_far - self.totals) + 1
            parent, value = runs(children)
            self.totals = self.totals[parent] + value
            self._first_child.append(run_starts(children))
            levels.append((parent, value))

        # Read each vector off the tree, from its leaf up.
        self.rows = np.empty((len(self.totals), len(bounds)), np.int32)
        node: Ints = np.arange(len(self.totals))
        for entry in reversed(range(len(bounds))):
            parent, value = levels[entry]
            self.rows[:, entry] = value[node]
            node = parent[node]

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, rows: Array) -> Ints:
        """The number of each row of (n, entries), which must be on the grid."""
        node = np.zeros(len(rows), np.int64)
        for first_child, column in zip(self._first_child, rows.T):
            node = first_child[node] + column.astype(np.int64)
        return node
