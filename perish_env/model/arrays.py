"""Names for the array types in signatures. Each function's docstring gives the shapes.

Each is a named alias, so that `help` shows the name and not all that it stands for.
"""

from typing import Any

import numpy as np
import numpy.typing
from numpy.typing import NDArray
from typing_extensions import TypeAliasType

__all__ = ["Array", "ArrayLike", "Bools", "Floats", "Ints", "Observations"]

Floats = TypeAliasType("Floats", NDArray[np.floating[Any]])
"""Quantities, costs and probabilities: float64 unless a docstring says otherwise."""
Ints = TypeAliasType("Ints", NDArray[np.integer[Any]])
"""Periods, counts and indices."""
Bools = TypeAliasType("Bools", NDArray[np.bool_])
"""Masks."""
Observations = TypeAliasType("Observations", NDArray[np.float32])
"""One observation, (entries,), or a batch, (n, entries)."""
Array = TypeAliasType("Array", NDArray[Any])
"""An array whose dtype depends on the problem, such as actions."""
ArrayLike = TypeAliasType("ArrayLike", numpy.typing.ArrayLike)
"""An array, or anything that numpy makes one of."""
