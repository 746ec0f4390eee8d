"""What a row and a blank stand for, and what the reader says that it took."""

import numpy as np
import pytest

from sales import DAYS, SOLD, assert_is_the_sales, assert_stops, table


@pytest.mark.parametrize("blank", ["", "-"])
@pytest.mark.parametrize("time", ["", " 10:30"])
def test_a_blank_on_a_receipt_is_not_bought(read, blank, time):
    def receipts(day, n):
        cells = [(n - 1, blank), (blank, 1 + n % 3), (1, 2)]
        return "\n".join(f"{day}{time},{bun},{tea}" for bun, tea in cells)

    assert_is_the_sales(read(table("date,bun,tea", receipts), "bun"))


def test_a_blank_beside_a_price_is_missing(read):
    def sales(day, n):
        return f"{day} 9:00,{'' if day.weekday() == 0 else 1},2.5\n{day} 11:00,{n - 1},2.5"

    with pytest.warns(UserWarning, match="10 cells of demand are blank"):
        values = read(table("date,qty,price", sales), "qty").values
    np.testing.assert_array_equal(values, np.where(np.arange(70) % 7, SOLD, np.nan))


def test_a_daily_table_that_may_leave_its_zeros_blank(read):
    text = table("date,bun,tea", lambda day, n: f"{day},{n % 3 or ''},{n}")
    with pytest.warns(UserWarning, match="write 0 in them"):
        assert np.nanmin(read(text, "bun").values) == 1


@pytest.mark.parametrize(("north", "south"), [("north", "south"), (1, 2)])
@pytest.mark.parametrize("days", [DAYS[45:], DAYS[:4], DAYS[30:40]])
def test_a_second_store_is_asked_about(read, north, south, days):
    def rows(day, n):
        stores = {north: n, south: 3} if day in days else {north: n}
        return "\n".join(f"{day},{s},loaf,{x}\n{day},{s},roll,1" for s, x in stores.items())

    text = table("date,store,item,sold", rows)
    assert_stops(f"--where store={north} ", read, text, "sold", where={"item": "loaf"})
    assert_is_the_sales(read(text, "sold", where={"item": "loaf", "store": north}))
    with pytest.warns(UserWarning, match="Each 'store' has its own rows"):
        read(text, "sold", where={"item": "*"})


@pytest.mark.parametrize("labels", [("", "catering"), (1, 2)])
def test_an_extra_row_now_and_then_is_summed(read, labels):
    def rows(day, n):
        if day.day % 5:
            return f"{day},{labels[0]},{n}"
        return f"{day},{labels[0]},{n - 1}\n{day},{labels[1]},1"

    assert_is_the_sales(read(table("date,line,sold", rows), "sold", repeated="sum"))


def test_a_long_list_of_items_says_that_there_are_more(read):
    text = table("date,item,n", lambda day, n: "\n".join(f"{day},{i},{n}" for i in "abcdefghijk"))
    assert_stops("'h' and 3 more", read, text)


@pytest.mark.parametrize(("heading", "name"), [("x", "cake {}"), ("x", "P-{}"), ("sku", "{}")])
def test_a_row_for_each_item_is_not_a_period(read, heading, name):
    text = table(f"{heading},sold", lambda day, n: f"{name.format(DAYS.index(day))},{n}")
    with pytest.warns(UserWarning, match=f"one for each '{heading}'"):
        read(text, "sold")
    assert_is_the_sales(read(text, "sold", date="none"), start=None)


@pytest.mark.parametrize("label", ["Day {n}", "W{n}", "{day:%a}", "{weather}"])
def test_rows_that_are_periods_raise_no_doubt(read, label):
    def row(day, n):
        return f"{label.format(n=DAYS.index(day), day=day, weather=['dry', 'rain'][n % 2])},{n}"

    assert_is_the_sales(read(table("x,sold", row)), start=None)


def test_rounding_says_what_it_lost(read):
    text = table("date,kg", lambda day, n: f"{day},{0.6 if day == DAYS[0] else 0.3}")
    with pytest.warns(UserWarning, match="21.30 into 1; fractional='keep'"):
        read(text, fractional="round")
    assert read(text, fractional="keep").values.sum() == pytest.approx(21.3)
    notes = read(table("date,kg", "{day},{n}.1"), fractional="round").notes
    assert f"{sum(SOLD) + 7:,.2f} into {sum(SOLD):,}" in " ".join(notes)


def test_the_first_note_says_what_was_taken(read):
    row = "{day} 9:00,bun,a,2\n{day} 9:30,bun,b,1\n{day} 9:40,tea,b,{n}"
    assert read(table("time,item,till,sold", row), where={"item": "bun"}).notes[0] == (
        "Read 70 days of column 'sold' in a.csv, from 2024-02-19 to 2024-04-28: 140 rows with "
        "where={'item': 'bun'}, summed by date over 'till' (see where). The mean is 3.000."
    )


def test_a_misspelt_store_does_not_hide_the_second(read):
    text = table("date,store,n", "{day},north,{n}").replace("north", "nroth", 1)
    text += "".join(f"\n{day},south,3" for day in DAYS[50:])
    assert_stops("a row for each 'store'", read, text)


def test_an_item_is_chosen_with_either_apostrophe(read):
    text = table("date,item,n", "{day},baker's rye,{n}\n{day},roll,3").replace("'", "’", 9)
    assert_is_the_sales(read(text, where={"item": "baker's rye"}))


def test_rows_are_not_chosen_by_a_blank_column(read):
    assert_stops("'item' is blank", read, table("date,item,n", "{day},,{n}"), where={"item": "bun"})
