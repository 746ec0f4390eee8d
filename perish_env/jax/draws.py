"""Drawing from tabulated distributions in constant time, by Walker's alias method.

It works in whole numbers, so each probability is kept to within 3e-10 whatever JAX's float type is.
"""

import jax
import jax.numpy as jnp
import numpy as np

from perish_env.model.arrays import Array, Floats, Ints

_BITS = 32


def random_words(key: jax.Array, count: int) -> list[jax.Array]:
    """Independent 32-bit numbers. Under `vmap`, a short array of them is several times slower."""
    keys = [key, *(jax.random.fold_in(key, number) for number in range(1, count))]
    return [jax.random.bits(each, (), jnp.uint32) for each in keys]


class Draws:
    """Some distributions, one in each row of `pmfs`.

    Each row has a power of 2 of equal buckets. The low bits of a random word choose a bucket, and
    the high bits choose between the bucket's own value and its *alias*.

    Args:
        pmfs: shape (rows, outcomes).
        values: what each outcome stands for, of the same shape. By default it is 0, 1, 2, ...
    """

    def __init__(self, pmfs: Floats, values: Array | None = None) -> None:
        rows, outcomes = pmfs.shape
        self._low_bits = max((outcomes - 1).bit_length(), 1)
        buckets = 1 << self._low_bits
        cdfs = pmfs.cumsum(axis=1)
        weights = np.zeros((rows, buckets), np.int64)  # they sum to 2**32 in each row
        weights[:, :outcomes] = np.diff(np.rint(2**_BITS * (cdfs / cdfs[:, -1:])), prepend=0)
        kept, alias = _fill_buckets(weights, capacity=2**_BITS // buckets)

        labels = np.tile(np.arange(buckets, dtype=np.int32), (rows, 1))
        if values is not None:
            labels[:, :outcomes] = values
        self._kept = kept.astype(np.uint32).ravel()
        self._values = np.stack([labels, np.take_along_axis(labels, alias, axis=1)], axis=2).ravel()

    def __call__(self, row: jax.Array | int, word: jax.Array) -> jax.Array:
        """The value that a random word gives in a row. The two arguments are broadcast."""
        bucket = (row << self._low_bits) + (word & ((1 << self._low_bits) - 1)).astype(jnp.int32)
        is_alias = word >> self._low_bits >= look_up(self._kept, bucket)
        return look_up(self._values, 2 * bucket + is_alias)


def look_up(table: Array, index: jax.Array | int) -> jax.Array:
    """An entry of a flat table, at an index that is known to be within it."""
    if (table == table[0]).all():
        return jnp.full(jnp.shape(index), table[0])
    return jnp.asarray(table).at[jnp.asarray(index, jnp.uint32)].get(mode="promise_in_bounds")


def _fill_buckets(weights: Ints, capacity: int) -> tuple[Ints, Ints]:
    """The weight that each bucket keeps for itself, and the outcome that fills the rest of it.

    In turn, and in all rows at once, the heaviest outcome fills up the lightest that is left. The
    outcomes are sorted, so one that becomes light by giving is the next to be filled.
    """
    rows = np.arange(len(weights))
    by_weight = np.argsort(weights, axis=1)
    left = weights.copy()
    alias = np.tile(np.arange(weights.shape[1]), (len(weights), 1))
    light = np.zeros(len(weights), np.int64)  # places in `by_weight`
    heavy = np.full(len(weights), weights.shape[1] - 1)
    for _ in range(weights.shape[1] - 1):
        is_spent = left[rows, by_weight[rows, heavy]] < capacity
        taker = by_weight[rows, np.where(is_spent, heavy, light)]
        heavy -= is_spent
        light += ~is_spent
        giver = by_weight[rows, heavy]
        alias[rows, taker] = giver
        left[rows, giver] -= capacity - left[rows, taker]
    return left, alias
