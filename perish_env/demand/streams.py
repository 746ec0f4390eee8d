"""Two kinds of customer: one takes the oldest units, and the other the newest."""

import numpy as np

from perish_env.demand import counts
from perish_env.demand.independent import Independent, independent_part
from perish_env.demand.process import DemandProcess, DemandStage
from perish_env.demand.spec import Demand, DemandSpec, common_cycle
from perish_env.model.arrays import Floats, Ints


class Streams(Independent):
    """Two independent streams. The inherited `pmfs` are those of their sum."""

    streams = 2
    noise_size = 2

    def __init__(self, fifo: Independent, lifo: Independent) -> None:
        self.fifo = fifo
        self.lifo = lifo
        cycle = common_cycle(len(fifo.pmfs), len(lifo.pmfs))
        totals = [np.convolve(fifo.marginal(day), lifo.marginal(day)) for day in range(cycle)]
        super().__init__(counts.stack([counts.trim(total) for total in totals]))

    def sample(self, period: Ints, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        fifo_demand, next_signals = self.fifo.sample(period, signal, noise[..., :1])
        lifo_demand, _ = self.lifo.sample(period, signal, noise[..., 1:])
        return np.concatenate([fifo_demand, lifo_demand], axis=2), next_signals

    def stage(self, period: int) -> DemandStage:
        return self.fifo.stage(period)._replace(lifo_pmf=self.lifo.marginal(period))


class TwoStreams(DemandSpec):
    """The demand `fifo` is served first, oldest first. Then `lifo` is served, newest first."""

    kind = "two_streams"
    fifo: Demand
    lifo: Demand

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        fifo = independent_part(self.fifo, horizon, "fifo")
        lifo = independent_part(self.lifo, horizon, "lifo")
        return Streams(fifo, lifo)
