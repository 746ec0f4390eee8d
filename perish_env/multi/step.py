"""One step of `PerishableMultiEnv`."""

import numpy as np

from perish_env.arrays import Floats, Observations
from perish_env.model.buffer import BufferedEpisodes, NoiseSource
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
        self._flow_count = flow_count(len(parameters.lives_so_far))

    def play(self, inventory: Floats, order: Floats) -> tuple[Observations, Floats]:
        if self._row == self._end_row:
            self._draw_more()
        today = slice(self._row, self._row + 1)
        flows = np.empty((1, self._flow_count))
        play_period(
            *self._parameters,
            inventory,
            self._period[today],
            order[None],
            self._demand[today],
            self._life_noise[today],
            self._scratch,
            flows,
        )
        self._row += 1
        observation = self._observations[self._row].copy()
        observation[: inventory.shape[1]] = inventory
        return observation, flows[0]
