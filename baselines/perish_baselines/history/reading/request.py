"""What the user asked of `read_history`, checked before any file is opened."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

from perish_baselines.history.reading.dates.languages import check_language
from perish_baselines.history.reading.dates.parsing import ORDERS, DateFormat
from perish_baselines.history.reading.table.numbers import MARKS
from perish_env.errors import PerishError, argument, unknown_name

_CHOICES = {
    "absent": ("missing", "zero"),
    "fractional": ("round", "keep"),
    "date_order": ORDERS,
    "period": ("day", "week"),
    "refunds": ("net", "drop"),
    "repeated": ("sum", "drop"),
    "totals": ("keep", "drop"),
}


@dataclass
class Request:
    """The arguments of `read_history`, which describes them."""

    column: str | None
    date: str | None
    where: Mapping[str, str]
    forecast: str | None
    count: bool
    absent: str | None
    fractional: str | None
    date_order: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    start: str | datetime.date | None
    end: str | datetime.date | None
    timezone: str | None
    year: int | None
    language: str | None
    period: str | None
    refunds: str | None
    repeated: str | None
    totals: str | None

    def __post_init__(self) -> None:
        self.where = self.where or {}
        if not isinstance(self.where, Mapping):
            cause = f"where={self.where!r:.80} is not a dict"
            raise PerishError(cause, "give one such as {'item': 'cake'}")
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown_name(argument(name), getattr(self, name), choices)
        for name in ("column", "date", "forecast", "encoding", "sheet", "timezone"):
            value = getattr(self, name)
            if not isinstance(value, str | None):
                raise PerishError(f"{name}={value!r:.80} is not a string", "put it in quotes")
        if self.decimal not in (None, *MARKS):
            raise self._error("decimal", "is not a decimal mark", "give . or ,")
        if self.year is not None and self.year not in range(1900, 2200):
            raise self._error("year", "is not a year", "give one such as 2024")
        if self.language is not None:
            check_language(self.language)

        self.date_format = DateFormat(self.date_order, self.year, self.language, self.timezone)
        first = self._ordinal("start", default=datetime.date.min)
        last = self._ordinal("end", default=datetime.date.max)
        if first > last:
            raise self._error("start", f"is after {argument('end', self.end)}", "swap them")
        self.window = (first, last)

    def names(self) -> list[str]:
        """The words that the table is expected to hold."""
        names = [self.column, self.date, self.forecast, *self.where, *self.where.values()]
        return [str(name) for name in names if name]

    def check_needs_no_dates(self) -> None:
        """Refuse what a table without dates would otherwise ignore."""
        for name in ("start", "end", "timezone", "year", "period", "repeated"):
            if getattr(self, name):
                cause = f"{argument(name)} needs dates, and none were read"
                raise PerishError(cause, f"name their column with {argument('date')}, or omit it")

    def _ordinal(self, name: str, default: datetime.date) -> int:
        """A date's text starts with its ISO form, and so does a timestamp's."""
        day = default if getattr(self, name) is None else getattr(self, name)
        text = day if isinstance(day, str) else str(day)[:10]
        try:
            return datetime.date.fromisoformat(text).toordinal()
        except ValueError:
            raise self._error(name, "is not a date", "give one such as 2024-01-31") from None

    def _error(self, name: str, fault: str, fix: str) -> PerishError:
        return PerishError(f"{argument(name, getattr(self, name))} {fault}", fix)
