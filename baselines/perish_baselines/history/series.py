"""Demand period by period: `History` for users, and `Series` for the estimators."""

import datetime
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from perish_env.errors import PerishError
from perish_env.model.arrays import ArrayLike, Bools, Floats, Ints

WEEK = 7
_SELDOM = 0.2  # of the values that the fullest weekday has
_SHORTEST_RUN = 7  # of zeros that may be more than chance
CHANCE = 1e-3  # a run of zeros that is less likely than this has a cause


@dataclass(frozen=True)
class History:
    """Demand day by day. `read_history` returns one, and you can also make one from an array.

    Attributes:
        values: the demand of each period, shape (periods,). It is NaN where a period is missing.
        start: the date of the first period. If it is None, that period starts the weekly cycle.
        forecasts: what was known ahead about each period, such as its bookings, in the form of
            `values`. It is None if nothing was.
        notes: sentences that say what was read, and each decision that the reader took.
        period_days: the days in a period, which is 7 for weekly data. Such data has no weekday
            cycle, and each period is named by the date that the data gave it.

    Raises:
        PerishError: if a value is negative, infinite or not a number, `forecasts` differs from
            `values` in length, `start` is not a date, or `period_days` is not a whole number
            from 1.

    Examples:
        >>> import datetime
        >>> from perish_baselines import History
        >>> history = History([4, 6, float("nan"), 5], start=datetime.date(2024, 1, 3))
        >>> history.name_of(2)
        '2024-01-05'
        >>> history.days.tolist()  # from a Wednesday
        [2, 3, 4, 5]
    """

    values: Floats
    start: datetime.date | None = None
    forecasts: Floats | None = None
    notes: tuple[str, ...] = ()
    period_days: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.start, datetime.date | None):
            raise PerishError(f"start={self.start!r:.80} is not a date", "give a datetime.date")
        if not isinstance(self.period_days, int) or self.period_days < 1:
            cause = f"period_days={self.period_days!r:.80} is not a whole number from 1"
            raise PerishError(cause, "give 1 for daily data, or 7 for weekly data")
        # The class is frozen, so plain assignment is closed to it.
        object.__setattr__(self, "values", _quantities("values", self.values))
        if self.forecasts is not None:
            object.__setattr__(self, "forecasts", _quantities("forecasts", self.forecasts))
            if len(self.forecasts) != len(self.values):
                cause = f"there are {len(self.forecasts)} forecasts for {len(self.values)} values"
                raise PerishError(cause, "give one for each, with NaN where there is none")

    @property
    def days(self) -> Ints:
        """Each period's day, shape (periods,), counted so that Mondays are multiples of 7.

        Weekly periods are 7 days apart, so they all fall on one day of the weekly cycle.
        """
        first = self.start.weekday() if self.start else 0
        return first + self.period_days * np.arange(len(self.values))

    def name_of(self, index: int) -> str:
        """The date of `values[index]`, or its period counted from 1 if there are no dates."""
        if self.start is None:
            return f"period {index + 1}"
        return str(datetime.date.fromordinal(self.start.toordinal() + self.period_days * index))


def _quantities(name: str, given: ArrayLike) -> Floats:
    fix = "give one number from 0 for each period, or NaN where it is missing"
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        raise PerishError(f"{name} is not a list of numbers", fix) from None
    if values.ndim != 1:
        raise PerishError(f"{name} has the shape {values.shape}", fix)
    if (values < 0).any() or np.isinf(values).any():
        raise PerishError(f"{name} holds a negative or infinite number", fix)
    return values


class Series(NamedTuple):
    """A run of a history's periods. Each array has shape (periods,)."""

    values: Floats  # NaN where missing
    days: Ints  # consecutive numbers, with the first day of each cycle a multiple of `week`
    forecasts: Floats | None
    week: int = WEEK  # the periods in a week, which is 1 unless they are days

    @classmethod
    def of(cls, history: History) -> "Series":
        if history.period_days > 1:
            return cls(history.values, np.arange(len(history.values)), history.forecasts, week=1)
        return cls(history.values, history.days, history.forecasts)

    def closed_weekdays(self) -> Bools:
        """Which days of the week are closed at the end of the series, shape (week,).

        Such a day never has a value, though one blank says nothing. Or it is blank of late and
        seldom has a value, like a Sunday that opens only before Christmas. Or it has had none for
        8 weeks, while another day had nearly all.
        """
        recorded = self.before(recorded_periods(self.values))
        occurrences = np.bincount(recorded.days % self.week, minlength=self.week)
        in_all = recorded.values_by_weekday()
        in_2_weeks = recorded.last(2 * self.week).values_by_weekday()
        in_8_weeks = recorded.last(8 * self.week).values_by_weekday()
        never_opens = (occurrences >= 2) & (in_all == 0)
        seldom_opens = (in_all < _SELDOM * in_all.max()) & (in_2_weeks < 2)
        has_closed = (in_8_weeks == 0) & (in_8_weeks.max() >= 6)
        return never_opens | seldom_opens | has_closed

    def values_by_weekday(self) -> Ints:
        """How many values each day of the week has, shape (week,)."""
        return np.bincount(self.days[~np.isnan(self.values)] % self.week, minlength=self.week)

    def falls_on(self, weekdays: Bools) -> Bools:
        """Which periods fall on one of the `weekdays`, whose shape is (week,)."""
        return weekdays[self.days % self.week]

    def with_value(self, value: float, periods: Bools) -> "Series":
        """A copy that has one value in the marked periods."""
        return self._replace(values=np.where(periods, value, self.values))

    def part(self, periods: slice) -> "Series":
        forecasts = None if self.forecasts is None else self.forecasts[periods]
        return Series(self.values[periods], self.days[periods], forecasts, self.week)

    def before(self, end: int) -> "Series":
        return self.part(slice(end))

    def last(self, periods: int) -> "Series":
        return self.part(slice(-periods, None))


def observed_periods(values: Floats) -> Ints:
    """The indices of the values that are not missing."""
    return np.flatnonzero(~np.isnan(values))


def recorded_periods(values: Floats) -> int:
    """The periods up to the last value. Dates that wait for their demand come after it."""
    observed = observed_periods(values)
    return int(observed[-1]) + 1 if len(observed) else 0


def launch(values: Floats) -> int:
    """The index of the first sale if a long run of zeros comes before it, and otherwise 0."""
    sales = np.flatnonzero(values > 0)
    if not len(sales):
        return 0
    first_sale = int(sales[0])
    zeros = len(observed_periods(values[:first_sale]))
    if zeros >= _SHORTEST_RUN and are_too_many_zeros(zeros, values[first_sale:][: 8 * WEEK]):
        return first_sale
    return 0


def are_too_many_zeros(zeros: int, others: Floats) -> bool:
    """Whether so many periods would hardly all sell nothing, if they were like the `others`."""
    probability_of_zero = (np.count_nonzero(others == 0) + 1) / (len(observed_periods(others)) + 2)
    return bool(probability_of_zero**zeros < CHANCE)


def has_fractions(values: Floats) -> bool:
    """Whether any value that is not missing is fractional."""
    return bool((values % 1 > 0).any())


def daily_means(values: Floats, days: Ints, cycle: int) -> Floats:
    """The mean on each day of the cycle, shape (cycle,). A day with no value gets that of all."""
    observed = ~np.isnan(values)
    if not observed.any():
        return np.zeros(cycle)
    cycle_days = days[observed] % cycle
    counts = np.bincount(cycle_days, minlength=cycle)
    sums = np.bincount(cycle_days, weights=values[observed], minlength=cycle)
    return np.where(counts > 0, sums / np.maximum(counts, 1), values[observed].mean())


def residuals(values: Floats, days: Ints, cycle: int) -> Floats:
    """Each value less the mean of its day of the cycle, shape (periods,)."""
    return values - daily_means(values, days, cycle)[days % cycle]
