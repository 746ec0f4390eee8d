"""One step of `PerishableEnv`, as one kernel call that takes and returns plain numbers."""

import numpy as np

from perish_env.model.arrays import Floats, Ints, Observations
from perish_env.model.buffer import BufferedEpisodes, Flows, NoiseSource
from perish_env.model.compiled import lean_kernel
from perish_env.model.flows import COST, DEMAND, FLOWS, HELD, ORDERED, OUTDATED, SHORTAGE
from perish_env.model.layout import LARGEST_SHOWN
from perish_env.single.transition import LIFETIME, play_period

_FIRST_AGE = 1 + len(FLOWS)  # the shelf's first row in the kernel's scratch column


class SingleEpisodes(BufferedEpisodes):
    """The episodes of a `Problem`, whose `parameters` and `ages_on_arrival` it is given."""

    def __init__(
        self,
        problem: NoiseSource,
        rng: np.random.Generator,
        parameters: Floats,
        ages_on_arrival: Floats,
    ) -> None:
        super().__init__(problem, rng)
        self._parameters = parameters
        self._ages_on_arrival = ages_on_arrival
        self._scratch = np.zeros((_FIRST_AGE + int(parameters[LIFETIME]), 1))

    def play(self, inventory: Floats, order: float) -> tuple[Observations, Flows]:
        if self._row == self._end_row:
            self._draw_more()
        flows = _play(
            self._parameters,
            self._ages_on_arrival,
            inventory,
            order,
            self._period,
            self._demand,
            self._life_noise,
            self._observations,
            self._row,
            self._scratch,
        )
        self._row += 1
        return self._observations[self._row].copy(), flows


@lean_kernel
def _play(
    parameters: Floats,
    ages_on_arrival: Floats,
    inventory: Floats,
    order: float,
    period: Ints,
    demand: Floats,
    life_noise: Floats,
    observations: Observations,
    row: int,
    scratch: Floats,
) -> tuple[float, ...]:
    """Play the period in `row` of the buffers, and complete the observation in the next row.

    `scratch` is one column, which holds the order, the flows and the shelf.
    """
    orders = scratch[0]
    flows = scratch[1:_FIRST_AGE]
    shelf = scratch[_FIRST_AGE:]
    orders[0] = order
    play_period(
        parameters,
        ages_on_arrival,
        inventory,
        period[row : row + 1],
        orders,
        demand[row : row + 1],
        life_noise[row : row + 1],
        shelf,
        flows,
    )
    for column in range(inventory.shape[1]):
        observations[row + 1, column] = min(inventory[0, column], LARGEST_SHOWN)
    return (
        flows[ORDERED, 0],
        flows[DEMAND, 0],
        flows[SHORTAGE, 0],
        flows[OUTDATED, 0],
        flows[HELD, 0],
        flows[COST, 0],
    )
