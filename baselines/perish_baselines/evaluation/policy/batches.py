"""Batches of observations of any space: arrays, tensors, and dicts or tuples of them."""

import copy
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from perish_baselines.core import is_torch


def stacked(observations: Sequence[Any]) -> Any:
    """One batch from some single observations."""
    first = observations[0]
    if isinstance(first, Mapping):
        return {key: stacked([each[key] for each in observations]) for key in first}
    if isinstance(first, tuple):
        return tuple(stacked(parts) for parts in zip(*observations))
    if is_torch(first, "Tensor"):
        return sys.modules["torch"].stack(list(observations))
    return np.array(observations)


def repeated(one: Any, count: int) -> Any:
    """A batch of `count` copies of one observation or action."""
    if isinstance(one, int | np.generic | np.ndarray):
        return np.asarray(one)[None].repeat(count, axis=0)
    return stacked([one] * count)


def row_of(batch: Any, row: int) -> Any:
    """One observation from a batch."""
    if isinstance(batch, Mapping):
        return {key: row_of(part, row) for key, part in batch.items()}
    if isinstance(batch, tuple):
        return tuple(row_of(part, row) for part in batch)
    return batch[row]


def copied(observation: Any) -> Any:
    """A copy that stays as it is, whatever a policy does to the original."""
    if isinstance(observation, int | np.generic):
        return observation
    return observation.copy() if type(observation) is np.ndarray else copy.deepcopy(observation)
