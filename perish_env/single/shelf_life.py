"""A life on arrival that is random."""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat

from perish_env.demand.counts import check_probabilities
from perish_env.errors import PerishError
from perish_env.model.arrays import Floats
from perish_env.model.validation import Record

Logit = Annotated[float, Field(ge=-1e300, le=1e300)]  # so that no sum of them overflows


class ShelfLife(Record):
    """The probability that an arriving unit has 1, 2, ..., K periods to live.

    Give `probabilities`, or `logits` that rise by `per_unit` with each unit in the delivery.
    """

    probabilities: tuple[NonNegativeFloat, ...] | None = None
    logits: tuple[Logit, ...] | None = None
    per_unit: tuple[Logit, ...] | None = None

    def ages_on_arrival(self, lifetime: int, largest_delivery: int) -> Floats:
        """The probability of each age on arrival, shape (largest_delivery + 1, lifetime).

        Row q is for a delivery of q units. Age 0 has the whole lifetime left.
        """
        self._check(lifetime)
        deliveries = np.arange(largest_delivery + 1)[:, None]
        if self.probabilities is not None:
            lives = np.ones_like(deliveries) * self.probabilities / sum(self.probabilities)
        else:
            logits = np.array(self.logits) + deliveries * np.array(self.per_unit or 0.0)
            odds = np.exp(logits - logits.max(axis=1, keepdims=True))
            lives = odds / odds.sum(axis=1, keepdims=True)
        return lives[:, ::-1].copy()

    def _check(self, lifetime: int) -> None:
        given = {name: values for name, values in self if values is not None}
        if set(given) not in ({"probabilities"}, {"logits"}, {"logits", "per_unit"}):
            raise PerishError(
                f"shelf_life has {' and '.join(given) or 'nothing'}",
                "give probabilities, or logits with optional per_unit",
            )
        for name, values in given.items():
            if len(values) != lifetime:
                raise PerishError(
                    f"shelf_life: {name} needs {lifetime} entries", "give one for each life"
                )
        if self.probabilities is not None:
            check_probabilities(self.probabilities, "shelf_life")
