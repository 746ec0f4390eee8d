"""A day on which the shop was open and the chosen item has no row."""

import datetime as dt

import numpy as np
import pytest

from sales import assert_stops

YEAR = [dt.date(2024, 1, 1) + dt.timedelta(n) for n in range(364)]
OPEN = [day for day in YEAR if day.weekday() < 6]
QUICHE = {"item": "quiche"}


def shop(quiches, days=OPEN, form="{}".format):
    """Loaves sell on every open day. `quiches` gives the sales of the days that have some."""
    rows = [f"{form(day)},loaf,{9 + day.day % 5}" for day in days]
    rows += [f"{form(day)},quiche,{sold}" for day, sold in quiches.items()]
    return "\n".join(["when,item,sold", *rows])


def assert_sold(history, sales, days):
    """The history has a value on just these days."""
    found = {history.name_of(n): sold for n, sold in enumerate(history.values) if sold >= 0}
    assert found == {str(day): sales.get(day, 0) for day in days}


def slow_sales(share, seed=0):
    draws = np.random.default_rng(seed).random(len(OPEN))
    return {day: 1 + day.day % 3 for day, draw in zip(OPEN, draws) if draw < share}


@pytest.mark.parametrize("share", [0.02, 0.1, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_an_open_day_with_no_row_is_zero(read, share, seed):
    sales = slow_sales(share, seed)
    assert_sold(read(shop(sales), where=QUICHE), sales, OPEN)


@pytest.mark.parametrize("form", ["{:%d/%m/%Y}".format, lambda day: day.toordinal() - 693594])
def test_other_items_show_the_form_of_the_dates(read, form):
    sales = {dt.date(2024, 2, 3): 1, dt.date(2024, 7, 5): 2}
    assert_sold(read(shop(sales, form=form), where=QUICHE), sales, OPEN)


@pytest.mark.parametrize(
    ("days", "reading"),
    [
        (OPEN[200:], "200 open days before the first row, as not yet launched"),
        (OPEN[:300], "12 open days after the last row, as no longer sold"),
        (OPEN[:60] + OPEN[-60:], "192 open days in long gaps, as out of season"),
    ],
)
def test_an_item_that_was_plainly_not_on_sale(read, days, reading):
    sales = {day: 2 for day in days if day.day != 10}
    history = read(shop(sales), where=QUICHE)
    assert_sold(history, sales, days)
    assert reading in " ".join(history.notes)


@pytest.mark.parametrize(("sold", "gap"), [(2, 20), (30, 2)])
def test_zeros_that_are_hardly_chance_come_with_a_warning(read, sold, gap):
    sales = dict.fromkeys(OPEN[:100] + OPEN[100 + gap :], sold)
    with pytest.warns(UserWarning, match="absent='missing'"):
        assert_sold(read(shop(sales), where=QUICHE), sales, OPEN)
    assert_sold(read(shop(sales), where=QUICHE, absent="missing"), sales, sales)


def test_zero_for_every_day_and_a_window(read):
    sales = slow_sales(0.1)
    assert_sold(read(shop(sales), where=QUICHE, absent="zero"), sales, YEAR[:-1])
    assert_sold(read(shop(sales), where=QUICHE, start=OPEN[9], end=OPEN[99]), sales, OPEN[9:100])


def test_a_slow_seller_in_weekly_data(read):
    weeks = YEAR[::7]
    sales = dict.fromkeys(weeks[2::5], 3)
    history = read(shop(sales, weeks), where=QUICHE)
    assert history.period_days == 7
    assert_sold(history, sales, weeks)


def test_an_item_of_one_weekday(read):
    sales = {day: 1 + day.day % 4 for day in YEAR[5::7]}
    with pytest.warns(UserWarning, match="period='week'"):
        assert_sold(read(shop(sales), where=QUICHE), sales, OPEN)
    assert read(shop(sales), where=QUICHE, period="week").values.tolist() == [*sales.values()]


@pytest.mark.parametrize("date", ["2024-02-30", "2014-02-03", "soon", ""])
def test_another_items_bad_date_does_no_harm(read, date):
    sales = slow_sales(0.2)
    assert_sold(read(f"{shop(sales)}\n{date},loaf,3", where=QUICHE), sales, OPEN)


def test_other_rows_that_give_no_calendar(read):
    text = shop(dict.fromkeys(OPEN[::2], 1), form="{}T08:00Z".format) + "\n2024-03-03T23:50Z,loaf,1"
    with pytest.warns(UserWarning, match="No day is taken as zero.*timezone"):
        assert np.nanmean(read(text, where=QUICHE).values) == 1
    assert np.nanmean(read(text, where=QUICHE, timezone="Europe/Paris").values) < 0.51


def test_a_condition_on_the_day_makes_no_zeros(read):
    rows = [f"{day},{item},{day.day == 1},4" for day in OPEN for item in ("loaf", "quiche")]
    history = read("\n".join(["date,item,holiday,sold", *rows]), where={**QUICHE, "holiday": False})
    assert_sold(history, dict.fromkeys(OPEN, 4), [day for day in OPEN if day.day != 1])


def test_a_shop_has_its_own_closed_days(read):
    sales = slow_sales(0.2)
    rows = [f"{line},north" for line in shop(sales).splitlines()[1:]]
    text = "\n".join(["date,item,sold,store", *rows, *(f"{day},tea,5,south" for day in YEAR)])
    assert_sold(read(text, where={"store": "north", **QUICHE}), sales, OPEN)
    assert_stops("no row has all of", read, text, where={"store": "south", **QUICHE})
