"""The martingale model of forecast evolution (MMFE), in its multiplicative form."""

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from perish_env.arrays import Array
from perish_env.demand import counts
from perish_env.demand.process import DemandProcess, forecast_bounds
from perish_env.demand.spec import Cycle, DemandSpec, Mean


class Revised(DemandProcess):
    """The signal is the expected demand of each of the next `window` days."""

    def __init__(self, spec: "Mmfe", window: int) -> None:
        self.means, self.window = np.array(spec.mean), window
        self.volatility, self.revisions = spec.volatility, spec.revisions
        self.cycle, self.noise_size = len(spec.mean), max(window, 1) + 1
        spread = self.volatility * np.sqrt(self.revisions)
        self.top = float(counts.check_support(self.means.max() * np.exp(6 * spread) + 1))
        self.signal_bounds = forecast_bounds(window, self.top)

    def _revise(self, forecast: Array, times: Array | int, uniform: Array) -> Array:
        spread = self.volatility * np.sqrt(times)
        return np.minimum(forecast * np.exp(spread * ndtri(uniform) - spread**2 / 2), self.top)

    def _first_seen(self, period: Array | int, ahead: Array | int, uniform: Array) -> Array:
        """A forecast as it stands `ahead` days before its day, if it was hidden until now."""
        mean = self.means[np.add(period, ahead) % self.cycle]
        return self._revise(mean, self.revisions - ahead, uniform)

    def start(self, rng: np.random.Generator, count: int) -> Array:
        return self._first_seen(0, np.arange(self.window), rng.random((count, self.window)))

    def step(self, period: Array, signal: Array, noise: Array) -> tuple[Array, Array]:
        today = signal[:, 0].copy() if self.window else self._first_seen(period, 0, noise[:, 1])
        demand = counts.draw_counts(today, np.ones(len(today)), noise[:, 0].copy())
        if not self.window:
            return demand, signal
        newest = self._first_seen(period + 1, self.window - 1, noise[:, 1])
        return demand, np.column_stack([self._revise(signal[:, 1:], 1, noise[:, 2:]), newest])


class Mmfe(DemandSpec):
    """Poisson demand around a forecast that starts at `mean` and is revised as the day nears.

    On each of the last `revisions` days the forecast is multiplied by a lognormal factor of
    mean 1 and log standard deviation `volatility`.
    """

    kind = "mmfe"
    mean: Cycle[Mean]
    volatility: float = Field(gt=0, le=1)
    revisions: int = Field(3, ge=1, le=100)

    @property
    def longest_forecast(self) -> int:
        return self.revisions

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        return Revised(self, forecast_horizon)
