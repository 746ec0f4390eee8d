"""The whole-number vectors under a bound on each entry and a cap on their total."""

import numpy as np

from perish_env.arrays import Array


def grid_size(bounds: Array, cap: float) -> float:
    """Count the vectors without listing them."""
    with np.errstate(over="ignore", invalid="ignore"):
        if cap >= bounds.sum():
            return float(np.prod(bounds + 1.0))
        ways = np.zeros(int(cap) + 1)  # by total
        ways[0] = 1
        for bound in bounds:
            ways = np.cumsum(ways)
            ways[bound + 1 :] -= ways[: -bound - 1].copy()
        return float(np.nan_to_num(ways.sum(), nan=np.inf, posinf=np.inf))


def runs(lengths: Array) -> tuple[Array, Array]:
    """For runs of these lengths laid end to end: each entry's run, and its place in the run."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


class Grid:
    """Vectors in lexicographic order, so that those differing in the last entry are adjacent."""

    def __init__(self, bounds: Array, cap: float) -> None:
        self.bounds, self.cap = bounds, int(min(cap, bounds.sum()))
        self.rows = np.zeros((1, 0), np.int32)
        self._firsts = []  # for each entry: where the vectors that share a prefix begin
        for bound in bounds:
            lengths = np.minimum(bound, self.cap - self.rows.sum(axis=1)) + 1
            prefix, value = runs(lengths)
            self.rows = np.column_stack([self.rows[prefix], value.astype(np.int32)])
            self._firsts.append(np.cumsum(lengths) - lengths)
        self.totals = self.rows.sum(axis=1)

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, rows: Array) -> Array:
        """The number of each vector, which must be on the grid."""
        number = np.zeros(len(rows), np.int64)
        for firsts, column in zip(self._firsts, rows.T):
            number = firsts[number] + column.astype(np.int64)
        return number
