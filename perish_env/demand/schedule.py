"""Demand from a booking schedule, with cancellations and late additions."""

import numpy as np
from pydantic import Field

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
from perish_env.model.arrays import Floats, Ints

_MAX_BOOKED = 1000

# The columns of the noise. There is one revision for each visible day after today.
_DEMAND_NOISE, _NEWEST_NOISE, _FIRST_REVISION_NOISE = range(3)


class Booked(DemandProcess):
    """The signal is the number of cases now booked for each of the next `forecast_horizon` days.

    Attributes:
        book_size: how many values a day's number of cases can take, counted from 0.
        pmfs: the table of demand. Row `ahead * book_size + cases` is for a day that is `ahead`
            days off and has that many cases booked. After those comes a row for each day of the
            cycle, with its demand when the book is not known.
    """

    starts_steady = True

    def __init__(self, spec: "Schedule", forecast_horizon: int) -> None:
        self.forecast_horizon = forecast_horizon
        self.cycle = len(spec.bookings)
        self.noise_size = forecast_horizon + 1
        busiest = max(spec.bookings) + spec.notice * spec.additions
        self.book_size = len(counts.trim(_poisson_pmf(busiest), COUNT_TAIL))
        if self.book_size > _MAX_BOOKED:
            raise PerishError(f"a day can have over {_MAX_BOOKED} bookings", "use compound_poisson")
        self.signal_bounds = forecast_bounds(forecast_horizon, self.book_size - 1)

        # books[ahead][day] is the pmf of the cases that are booked `ahead` days before that day.
        revision = self._revision_matrix(spec)
        books = [np.array([self._capped(_poisson_pmf(mean)) for mean in spec.bookings])]
        for _ in range(spec.notice - 1):
            books.insert(0, books[0] @ revision)

        # conditional[ahead][cases] is the pmf of demand. Even today's book is revised once more.
        conditional = [revision @ self._units_used(spec.units_mean)]
        for _ in range(forecast_horizon - 1):
            conditional.append(revision @ conditional[-1])
        marginal = books[0] @ conditional[0]
        self.pmfs = counts.stack([counts.trim(pmf) for pmf in np.vstack([*conditional, marginal])])
        self._first_marginal_row = len(conditional) * self.book_size

        self._draw_demand = counts.Sampler(self.pmfs)
        self._draw_revision = counts.Sampler(revision)
        self._draw_book = counts.Sampler(np.vstack(books))

    def simplified(self) -> DemandProcess:
        """This process, or plain independent demand if it shows no book."""
        if self.forecast_horizon:
            return self
        return Independent(self.pmfs[self._first_marginal_row :])

    def start(self, rng: np.random.Generator, count: int) -> Floats:
        uniform = rng.random((count, self.forecast_horizon))
        period = np.zeros((count, 1), np.int64)
        return self._first_book(period, np.arange(self.forecast_horizon), uniform)

    def step(self, period: Ints, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        cases = self._cases(signal)
        demand = self._draw_demand(cases[:, 0], noise[:, _DEMAND_NOISE])
        revised = self._draw_revision(cases[:, 1:], noise[:, _FIRST_REVISION_NOISE:])
        newest = self._first_book(period + 1, self.forecast_horizon - 1, noise[:, _NEWEST_NOISE])
        return demand, np.column_stack([revised, newest])

    def outlook(self, period: Ints, signal: Floats, periods: int) -> PredictiveDistribution:
        pmf_index = self._first_marginal_row + periods_ahead(period, periods) % self.cycle
        visible = min(self.forecast_horizon, periods)
        cases = self._cases(signal[:, :visible])
        pmf_index[:, :visible] = np.arange(visible) * self.book_size + cases
        return PredictiveDistribution.independent(self.pmfs, pmf_index)

    def marginal(self, period: int) -> Floats:
        return self.pmfs[self._first_marginal_row + period % self.cycle]

    def pmf_given_signals(self, period: Ints, signal: Floats) -> Floats:
        return self.pmfs[self._cases(signal[:, 0])]

    def _revision_matrix(self, spec: "Schedule") -> Floats:
        """The transition matrix of a book over one day, shape (book_size, book_size)."""
        from scipy.stats import binom

        cases = np.arange(self.book_size)
        kept = binom.pmf(cases, cases[:, None], 1 - spec.cancellation)
        added = _poisson_pmf(spec.additions)
        return np.array([self._capped(np.convolve(pmf, added)) for pmf in kept])

    def _units_used(self, units_mean: float) -> Floats:
        """The table of demand for each number of cases that go ahead."""
        means = np.arange(self.book_size) * units_mean
        variances = means * (1 + units_mean)
        counts.check_table(self.book_size, counts.count_support(means[-1], variances[-1]))
        return counts.stack(list(map(counts.count_pmf, means, variances)))

    def _capped(self, pmf: Floats) -> Floats:
        """A pmf of cases with `book_size` entries, the last of which takes the tail."""
        cases = np.minimum(np.arange(len(pmf)), self.book_size - 1)
        return np.bincount(cases, pmf, self.book_size).astype(float)

    def _first_book(self, period: Ints, ahead: Ints | int, uniform: Floats) -> Floats:
        """A book as it stands `ahead` days before its day, if it was hidden until now."""
        day = (period + ahead) % self.cycle
        return self._draw_book(ahead * self.cycle + day, uniform)

    def _cases(self, signal: Floats) -> Ints:
        return np.minimum(signal.astype(np.int64), self.book_size - 1)


def _poisson_pmf(mean: float) -> Floats:
    return counts.count_pmf(mean, mean)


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
        return Booked(self, forecast_horizon).simplified()
