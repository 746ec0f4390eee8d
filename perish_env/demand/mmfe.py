"""The martingale model of forecast evolution (MMFE), in its multiplicative form."""

import numpy as np
from pydantic import Field
from scipy.special import gammaln, ndtri, xlogy

from perish_env.demand import counts
from perish_env.demand.process import DemandProcess, forecast_bounds
from perish_env.demand.spec import Cycle, DemandSpec, Mean
from perish_env.model.arrays import Floats, Ints

# The columns of the noise. There is one revision for each visible day after today.
_DEMAND_NOISE, _NEWEST_NOISE, _FIRST_REVISION_NOISE = range(3)


class Revised(DemandProcess):
    """The signal is the expected demand of each of the next `forecast_horizon` days."""

    starts_steady = True

    def __init__(self, spec: "Mmfe", forecast_horizon: int) -> None:
        self.means = np.array(spec.mean)
        self.volatility = spec.volatility
        self.revisions = spec.revisions
        self.forecast_horizon = forecast_horizon
        self.cycle = len(spec.mean)
        self.noise_size = max(forecast_horizon, 1) + 1
        log_deviation = self.volatility * np.sqrt(self.revisions)  # of all the revisions together
        largest = self.means.max() * np.exp(6 * log_deviation) + 1
        self._largest_forecast = float(counts.check_support(largest))
        self.signal_bounds = forecast_bounds(forecast_horizon, self._largest_forecast)

    def start(self, rng: np.random.Generator, count: int) -> Floats:
        uniform = rng.random((count, self.forecast_horizon))
        return self._first_forecast(0, np.arange(self.forecast_horizon), uniform)

    def step(self, period: Ints, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        if self.forecast_horizon:
            mean = signal[:, 0].copy()
            revised = self._revise(signal[:, 1:], 1, noise[:, _FIRST_REVISION_NOISE:])
            ahead = self.forecast_horizon - 1
            newest = self._first_forecast(period + 1, ahead, noise[:, _NEWEST_NOISE])
            next_signal = np.column_stack([revised, newest])
        else:
            mean = self._first_forecast(period, 0, noise[:, _NEWEST_NOISE])
            next_signal = signal
        dispersion = np.ones(len(mean))  # Poisson
        return counts.draw_counts(mean, dispersion, noise[:, _DEMAND_NOISE].copy()), next_signal

    def pmf_given_signals(self, period: Ints, signal: Floats) -> Floats | None:
        if not self.forecast_horizon:
            return None
        mean = signal[:, :1]
        values = np.arange(counts.count_support(mean.max(), mean.max()))
        return np.exp(xlogy(values, mean) - mean - gammaln(values + 1))  # Poisson

    def _revise(self, forecast: Floats, times: Ints | int, uniform: Floats) -> Floats:
        """Apply several revisions at once, as one lognormal factor with a mean of 1."""
        log_deviation = self.volatility * np.sqrt(times)
        factor = np.exp(log_deviation * ndtri(uniform) - log_deviation**2 / 2)
        return np.minimum(forecast * factor, self._largest_forecast)

    def _first_forecast(self, period: Ints | int, ahead: Ints | int, uniform: Floats) -> Floats:
        """A forecast as it stands `ahead` days before its day, if it was hidden until now."""
        mean = self.means[(period + ahead) % self.cycle]
        return self._revise(mean, self.revisions - ahead, uniform)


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
