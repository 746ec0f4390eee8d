"""Finding the distinct values among many whole numbers, or among rows of them."""

import math
from typing import NamedTuple

import numpy as np

from perish_env.model.arrays import Ints


class Distinct(NamedTuple):
    """`values[inverse]` gives back the input."""

    values: Ints  # sorted, each once
    inverse: Ints  # for each entry of the input


def distinct_keys(keys: Ints) -> Distinct:
    """The distinct entries of a vector of numbers from 0."""
    if keys.max() > 8 * len(keys):
        ordered = np.sort(keys)  # `np.unique` hashes, which is several times slower
        values = ordered[np.append(True, ordered[1:] != ordered[:-1])]
        return Distinct(values, np.searchsorted(values, keys))
    present = np.zeros(keys.max() + 1, bool)  # keys this dense are faster to mark than to sort
    present[keys] = True
    rank = np.cumsum(present) - 1
    return Distinct(np.flatnonzero(present), rank[keys])


def distinct_rows(rows: Ints) -> Distinct:
    """The distinct rows of a matrix of numbers from 0."""
    sizes = [int(column.max()) + 1 for column in rows.T]
    if math.prod(sizes) >= 2**62:
        values, inverse = np.unique(rows, axis=0, return_inverse=True)
        return Distinct(values, inverse.ravel())

    # Read each row as the digits of one number, which is much faster to compare.
    keys = np.zeros(len(rows), np.int64)
    for column, size in zip(rows.T, sizes):
        keys *= size
        keys += column
    distinct = distinct_keys(keys)
    return Distinct(digits(distinct.values, sizes).astype(rows.dtype), distinct.inverse)


def numbered(known: Ints, reached: Ints) -> tuple[Ints, Ints]:
    """The reached rows that are new, and each reached row's number once those follow the known."""
    distinct = distinct_rows(np.concatenate([known, reached]))
    number = np.full(len(distinct.values), -1)
    number[distinct.inverse[: len(known)]] = np.arange(len(known))
    is_new = number < 0
    number[is_new] = len(known) + np.arange(is_new.sum())
    return distinct.values[is_new], number[distinct.inverse[len(known) :]]


def digits(numbers: Ints, sizes: list[int]) -> Ints:
    """Write each number in the mixed base `sizes`, shape (n, len(sizes)).

    This is `np.unravel_index`, without its limit on the number of digits.
    """
    result = np.empty((len(numbers), len(sizes)), np.int64)
    for place in reversed(range(len(sizes))):
        numbers, result[:, place] = np.divmod(numbers, sizes[place])
    return result
