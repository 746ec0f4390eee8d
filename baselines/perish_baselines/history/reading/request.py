"""What the user asked of `read_history`, checked before any file is opened."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

from perish_baselines.history.reading.dates.languages import check_language
from perish_baselines.history.reading.dates.parsing import ORDERS, DateFormat
from perish_baselines.history.reading.rows.selection import Window
from perish_baselines.history.reading.table.numbers import MARKS
from perish_env.errors import PerishError, argument, unknown_name

_CHOICES = {
    "absent": ("missing", "zero"),
    "fractional": ("round", "keep"),
    "period": ("day", "week"),
    "refunds": ("net", "drop"),
    "repeated": ("sum", "drop"),
    "totals": ("keep", "drop"),
}


@dataclass(frozen=True)
class Request:
    """The arguments of `read_history`, which describes them."""

    column: str | None
    date: str | None
    where: Mapping[str, str]
    forecast: str | None
    count: bool
    absent: str
    fractional: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    date_format: DateFormat
    window: Window
    period: str | None
    refunds: str | None
    repeated: str | None
    totals: str | None

    def __post_init__(self) -> None:
        if not isinstance(self.where, Mapping):
            cause = f"where={self.where!r:.80} is not a dict"
            raise PerishError(cause, "give one such as {'item': 'cake'}")
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value not in choices and (value is not None or name == "absent"):
                raise unknown_name(argument(name), value, choices)
        for name in ("column", "date", "forecast", "encoding", "sheet"):
            _check_text(name, getattr(self, name))
        if self.decimal not in (None, *MARKS):
            cause = f"{argument('decimal', self.decimal)} is not a decimal mark"
            raise PerishError(cause, "give . or ,")
        _check_date_format(self.date_format)

    def names(self) -> list[str]:
        """The words that the table is expected to hold."""
        names = [self.column, self.date, self.forecast, *self.where, *self.where.values()]
        return [str(name) for name in names if name]

    def check_needs_no_dates(self) -> None:
        """Refuse what a table without dates would otherwise ignore."""
        given = {
            "start": self.window.first != Window().first,
            "end": self.window.last != Window().last,
            "timezone": self.date_format.timezone,
            "year": self.date_format.year,
            "period": self.period,
            "repeated": self.repeated,
        }
        for name, is_given in given.items():
            if is_given:
                cause = f"{argument(name)} needs dates, and none were read"
                raise PerishError(cause, f"name their column with {argument('date')}, or omit it")


def _check_text(name: str, value: object) -> None:
    if value is not None and not isinstance(value, str):
        raise PerishError(f"{name}={value!r:.80} is not a string", "put it in quotes")


def _check_date_format(form: DateFormat) -> None:
    if form.order not in (None, *ORDERS):
        cause = f"{argument('date_order', form.order)} is not known"
        raise PerishError(cause, f"choose from {', '.join(ORDERS)}")
    if form.year is not None and form.year not in range(1900, 2200):
        raise PerishError(f"{argument('year', form.year)} is not a year", "give one such as 2024")
    _check_text("timezone", form.timezone)
    if form.language is not None:
        check_language(form.language)


def window_of(start: object, end: object) -> Window:
    """The days from `start` to `end`, either of which may be None."""
    window = Window()
    if start is not None:
        window = window._replace(first=_ordinal("start", start))
    if end is not None:
        window = window._replace(last=_ordinal("end", end))
    if window.first > window.last:
        raise PerishError(
            f"{argument('start', start)} is after {argument('end', end)}", "swap them"
        )
    return window


def _ordinal(name: str, day: object) -> int:
    """A date's text starts with its ISO form, and so does a timestamp's."""
    text = day if isinstance(day, str) else str(day)[:10]
    try:
        return datetime.date.fromisoformat(text).toordinal()
    except ValueError:
        cause = f"{argument(name, day)} is not a date"
        raise PerishError(cause, "give one such as 2024-01-31") from None
