"""Demand from a booking schedule, with cancellations and late additions."""

import numpy as np
from pydantic import Field

from perish_env.arrays import Array
from perish_env.demand import counts
from perish_env.demand.announced import COUNT_TAIL
from perish_env.demand.independent import Independent
from perish_env.demand.process import (
    DemandProcess,
    PredictiveDistribution,
    forecast_bounds,
    periods_ahead,
)
from perish_env.demand.spec import Cycle, DemandSpec, Mean
from perish_env.errors import PerishError

_MAX_BOOKED = 1000


class Booked(DemandProcess):
    """The signal is the number of cases now booked for each of the next `window` days."""

    def __init__(self, spec: "Schedule", window: int) -> None:
        from scipy.stats import binom

        self.window, self.cycle, self.noise_size = window, len(spec.bookings), window + 1
        most = max(spec.bookings) + spec.notice * spec.additions
        self.size = size = len(counts.trim(counts.count_pmf(most, most), COUNT_TAIL))
        if size > _MAX_BOOKED:
            raise PerishError(f"a day can have over {_MAX_BOOKED} bookings; use compound_poisson")
        self.signal_bounds = forecast_bounds(window, size - 1)

        cases = np.arange(size)
        kept = binom.pmf(cases, cases[:, None], 1 - spec.cancellation)
        added = counts.count_pmf(spec.additions, spec.additions)
        revision = np.array([self._capped(np.convolve(row, added)) for row in kept])
        first = np.array([self._capped(counts.count_pmf(mean, mean)) for mean in spec.bookings])
        books = [first]  # books[j][day] is the law of the cases booked j days before the day
        for _ in range(spec.notice - 1):
            books.insert(0, books[0] @ revision)

        # laws[j][n] is the law of demand on a day that is j days off and has n cases booked.
        unit = spec.units_mean
        units = counts.stack([counts.count_pmf(n * unit, n * unit * (1 + unit)) for n in cases])
        laws = [revision @ units]
        for _ in range(window - 1):
            laws.append(revision @ laws[-1])
        self.blind_law = len(laws) * size
        self.pmfs = counts.stack([counts.trim(p) for p in np.vstack([*laws, books[0] @ laws[0]])])
        self._demand, self._revise = counts.Sampler(self.pmfs), counts.Sampler(revision)
        self._book = counts.Sampler(np.vstack(books))

    def _capped(self, pmf: Array) -> Array:
        return np.bincount(np.minimum(np.arange(len(pmf)), self.size - 1), pmf, self.size)

    def _first_seen(self, period: Array, ahead: Array | int, uniform: Array) -> Array:
        return self._book(ahead * self.cycle + (period + ahead) % self.cycle, uniform)

    def _cases(self, signal: Array) -> Array:
        return np.minimum(signal.astype(np.int64), self.size - 1)

    def start(self, rng: np.random.Generator, count: int) -> Array:
        uniform = rng.random((count, self.window))
        return self._first_seen(np.zeros((count, 1), int), np.arange(self.window), uniform)

    def step(self, period: Array, signal: Array, noise: Array) -> tuple[Array, Array]:
        cases = self._cases(signal)
        newest = self._first_seen(period + 1, self.window - 1, noise[:, 1])
        revised = self._revise(cases[:, 1:], noise[:, 2:])
        return self._demand(cases[:, 0], noise[:, 0]), np.column_stack([revised, newest])

    def outlook(self, period: Array, signal: Array, periods: int) -> PredictiveDistribution:
        law = self.blind_law + periods_ahead(period, periods) % self.cycle
        cases = self._cases(signal[:, :periods])
        law[:, : self.window] = cases + self.size * np.arange(cases.shape[1])
        return PredictiveDistribution.independent(self.pmfs, law)

    def marginal(self, period: int) -> Array:
        return self.pmfs[self.blind_law + period % self.cycle]


class Schedule(DemandSpec):
    """A day's book opens `notice - 1` days ahead with a Poisson number of cases.

    After each morning's order, the day's own included, each case is cancelled with probability
    `cancellation` and a Poisson number with mean `additions` is added. Each case that goes ahead
    uses a geometric number of units on 0, 1, 2, ...
    """

    kind = "schedule"
    bookings: Cycle[Mean]
    units_mean: Mean
    cancellation: float = Field(0.0, ge=0, le=1)
    additions: Mean = 0.0
    notice: int = Field(7, ge=1, le=100)

    @property
    def longest_forecast(self) -> int:
        return self.notice

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        process = Booked(self, forecast_horizon)
        return process if forecast_horizon else Independent(process.pmfs[process.blind_law :])
