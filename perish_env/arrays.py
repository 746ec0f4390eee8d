"""Names for the array types in signatures. Each function's docstring gives the shapes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

__all__ = ["Array", "Bools", "Floats", "Ints", "Observations"]

Floats = NDArray[np.floating[Any]]
"""Quantities, costs and probabilities: float64 unless a docstring says otherwise."""
Ints = NDArray[np.integer[Any]]
"""Periods, counts and indices."""
Bools = NDArray[np.bool_]
"""Masks."""
Observations = NDArray[np.float32]
"""One observation, (entries,), or a batch, (n, entries)."""
Array = NDArray[Any]
"""An array whose dtype depends on the problem, such as actions."""
