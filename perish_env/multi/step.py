"""One step of `PerishableMultiEnv`, as one kernel call."""

import numpy as np

from perish_env.model.arrays import Floats, Ints, Observations
from perish_env.model.buffer import BufferedEpisodes, NoiseSource
from perish_env.model.compiled import lean_kernel
from perish_env.multi.arrays import Parameters
from perish_env.multi.transition import flow_count, play_period, scratch_for


class MultiEpisodes(BufferedEpisodes):
    """The episodes of a `MultiProblem`, whose `parameters` it is given."""

    def __init__(
        self, problem: NoiseSource, rng: np.random.Generator, parameters: Parameters
    ) -> None:
        super().__init__(problem, rng)
        self._parameters = parameters
        self._scratch = scratch_for(parameters)
        self._flow_count = flow_count(len(parameters.life_cdf))

    def play(self, inventory: Floats, order: Floats) -> tuple[Observations, Floats]:
        if self._row == self._end_row:
            self._draw_more()
        flows = np.empty(self._flow_count)
        _play(
            *self._parameters,
            inventory,
            order,
            self._period,
            self._demand,
            self._life_noise,
            self._observations,
            self._row,
            self._scratch,
            flows,
        )
        self._row += 1
        return self._observations[self._row].copy(), flows


@lean_kernel
def _play(
    settings: Floats,
    by_product: Floats,
    table: Floats,
    life_cdf: Floats,
    inventory: Floats,
    order: Floats,
    period: Ints,
    demand: Floats,
    life_noise: Floats,
    observations: Observations,
    row: int,
    scratch: Ints,
    flows: Floats,
) -> None:
    """Play the period in `row` of the buffers, and complete the observation in the next row."""
    play_period(
        settings,
        by_product,
        table,
        life_cdf,
        inventory,
        period[row : row + 1],
        order[None, :],
        demand[row : row + 1],
        life_noise[row : row + 1],
        scratch,
        flows[None, :],
    )
    for column in range(inventory.shape[1]):
        observations[row + 1, column] = inventory[0, column]
