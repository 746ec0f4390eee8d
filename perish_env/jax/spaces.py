"""Spaces in the manner of gymnax, whose `sample` takes a key."""

import sys
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp


@dataclass(frozen=True)
class Discrete:
    """The whole numbers below `n`."""

    n: int
    shape = ()
    dtype = jnp.int32

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.randint(key, (), 0, self.n, self.dtype)

    def contains(self, value: jax.Array) -> jax.Array:
        return jnp.all((value >= 0) & (value < self.n) & (value % 1 == 0))


@dataclass(frozen=True, eq=False)
class Box:
    """The arrays of one shape between two bounds."""

    low: Any
    high: Any
    shape: tuple[int, ...]
    dtype = jnp.float32

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, value: jax.Array) -> jax.Array:
        return jnp.all((value >= self.low) & (value <= self.high))


def in_use() -> Any:
    """The module to take `Discrete` and `Box` from.

    Learners that are built on gymnax, such as rejax, tell a discrete space by its class. So a
    program that has imported gymnax gets gymnax's own.
    """
    return sys.modules.get("gymnax.environments.spaces", sys.modules[__name__])
