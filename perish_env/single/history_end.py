"""Where the history that a problem was fitted to came to its end."""

import datetime

from pydantic import Field, NonNegativeFloat

from perish_env.model.validation import LARGEST_COUNT, Record


class HistoryEnd(Record):
    """What it takes to order for the period after a history. It changes no episode.

    Attributes:
        periods: the length of the history, up to its last value.
        next_date: the date of the period after that, if the history has dates.
        period_days: the days in a period.
        last_demand: the last value.
        forecasts: those that were already known for the coming periods, the next one first.
    """

    periods: int = Field(ge=1, le=LARGEST_COUNT)
    next_date: datetime.date | None = None
    period_days: int = Field(1, ge=1, le=366)
    last_demand: NonNegativeFloat
    forecasts: tuple[NonNegativeFloat, ...] | None = None

    def next_period(self, cycle: int) -> int:
        """The period of an episode, counted from 1, that stands for the one after the history."""
        if self.next_date is None or self.period_days > 1:
            return self.periods % cycle + 1
        return self.next_date.weekday() % cycle + 1  # an episode starts on a Monday

    def date_after(self, periods: int) -> datetime.date | None:
        """The date that lies so many periods after the next one, if there is such a date."""
        if self.next_date is None:
            return None
        ordinal = self.next_date.toordinal() + periods * self.period_days
        if ordinal > datetime.date.max.toordinal():
            return None
        return datetime.date.fromordinal(ordinal)
