"""Ten invented weeks of sales with a Saturday peak, and ways to write them as a table."""

import datetime as dt

import numpy as np
import pytest

from perish_env.errors import PerishError, arguments_as_flags

DAYS = [dt.date(2024, 2, 19) + dt.timedelta(n) for n in range(70)]  # over Europe's clock change
SOLD = (2 + np.random.default_rng(0).poisson([10, 10, 10, 10, 10, 60, 10] * 10)).tolist()


def table(header, row, days=DAYS):
    """`row` is a function of the day and its sales, or a format with the fields `day` and `n`."""
    write = row if callable(row) else lambda day, n: row.format(day=day, n=n)
    return "\n".join([header, *map(write, days, SOLD)])


def assert_is_the_sales(history, start=DAYS[0]):
    assert history.start == start
    assert history.values.tolist() == SOLD


def assert_stops(naming, read, *positional, **arguments):
    """The reader must refuse, with a message that matches `naming` as the command would word it."""
    with arguments_as_flags(), pytest.raises(PerishError, match=naming):
        read(*positional, **arguments)
