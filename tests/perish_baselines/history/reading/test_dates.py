"""Dates in any language, zone or layout are read rightly, or the reader names a flag."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sales import DAYS, SOLD, assert_is_the_sales, assert_stops, table

WEEKS = [DAYS[0] + dt.timedelta(weeks=n) for n in range(len(DAYS))]


def in_utc(day, zone, hour=0):
    return dt.datetime.combine(day, dt.time(hour), ZoneInfo(zone)).astimezone(dt.timezone.utc)


@pytest.mark.parametrize(
    ("form", "months"),
    [
        ("{day:%d}-{month}-{day:%y}", "feb mar abr"),
        ("{day:%d}/{month}/{day:%Y}", "fev mar abr"),
        ("{day.day} de {month} de {day:%Y}", "febrero marzo abril"),
        ("{day.day} {month} {day:%Y}", "févr. mars avr."),
        ("{day.day}. {month} {day:%y}", "Feb Mrz Apr"),
        ("{day.day} {month} {day:%Y}", "lutego marca kwietnia"),
        ("{day.day} {month} {day:%Y} г.", "февраля марта апреля"),
        ("{day.day}. {month} {day:%Y}", "helmikuuta maaliskuuta huhtikuuta"),
        ("{day.day} {month} {day:%Y}", "Şubat Mart Nisan"),
        ("{day:%Y}年{month}{day.day}日", "2月 3月 4月"),
        ("{month} {day.day}th, {day:%Y} at 3:05 PM", "February March April"),
    ],
)
def test_months_in_any_language(read, form, months):
    def row(day, n):
        return f"{form.format(day=day, month=months.split()[day.month - 2])};{n}"

    assert_is_the_sales(read(table("x;y", row)))


@pytest.mark.parametrize(
    "weekdays",
    ["lundi mardi mercredi jeudi vendredi samedi dimanche", "lun mar mié jue vie sáb dom"],
)
def test_a_weekday_is_not_taken_for_march(read, weekdays):
    names = weekdays.split()
    assert_is_the_sales(read(table("x;y", lambda d, n: f"{names[d.weekday()]} {d:%d/%m/%Y};{n}")))


def test_a_month_that_differs_between_languages_is_asked_about(read):
    text = "x;y\n" + "\n".join(f"{day} listopada 2024;4" for day in range(1, 20))
    assert_stops("--language", read, text)
    assert read(text, language="pl").start == dt.date(2024, 11, 1)
    assert read(text, language="hr").start == dt.date(2024, 10, 1)


def test_regional_months_need_their_language(read):
    months = {2: "شباط", 3: "آذار", 4: "نيسان"}
    text = table("x;y", lambda day, n: f"{day.day} {months[day.month]} {day.year};{n}")
    assert_stops("--language", read, text)
    assert_is_the_sales(read(text, language="ar_LB"))


@pytest.mark.parametrize("form", ["{day.month}月{day.day}日", "{day:%d %b}", "{day:%d.%m}"])
def test_dates_without_a_year_need_one(read, form):
    text = table("x;y", form + ";{n}")
    assert_stops("no year.*--year", read, text, "y")
    assert_is_the_sales(read(text, "y", year=2024))


def test_the_year_turns_at_new_year(read):
    days = [dt.date(2022, 12, 1) + dt.timedelta(n) for n in range(len(DAYS))]
    assert_is_the_sales(read(table("x,y", "{day:%d %b},{n}", days), year=2022), days[0])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("año,mes,día,ventas", "{day.year},{day.month},{day.day},{n}"),
        ("Tag,Monat,Jahr,Menge", "{day.day},{day.month},{day.year},{n}"),
        ("m,d,y,n", "{day.month},{day.day},{day.year},{n}"),
        ("年,月,日,数", "{day.year},{day.month},{day.day},{n}"),
        ("year,month,day,n", "{day:%Y,%B,%d},{n}"),
    ],
)
def test_dates_in_parts(read, header, row):
    assert_is_the_sales(read(table(header, row)))


@pytest.mark.parametrize(
    "heading",
    [str, "{:%d/%m/%Y}".format, "{:%d-%b-%y}".format, lambda day: str(day.toordinal() - 693594)],
)
def test_dates_across_the_columns(read, heading):
    lines = [["item", *map(heading, DAYS), "Total"], ["bun", *SOLD, sum(SOLD)], ["pie", *[3] * 71]]
    text = "\n".join(",".join(map(str, line)) for line in lines)
    assert_stops("--where item=bun", read, text)
    assert_is_the_sales(read(text, where={"item": "bun"}))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (str, lambda day: day + dt.timedelta(2)),
        (str, lambda day: f"{day.day} maggio 2024"),
        (lambda day: day.toordinal() - 693594, lambda day: day + dt.timedelta(2)),
    ],
)
def test_no_column_of_dates_is_passed_over(read, first, second):
    text = table("a,b,n", lambda day, n: f"{first(day)},{second(day)},{n}")
    assert_stops("choose one with --date", read, text, "n")
    assert_is_the_sales(read(text, "n", date="a"))


def test_the_date_of_the_export_is_not_that_of_the_sales(read):
    text = table("y,m,d,exported,n", "{day:%Y,%m,%d},2024-05-01,{n}")
    assert_stops("--date", read, text, "n")
    assert_is_the_sales(read(text, "n", date="y,m,d"))


@pytest.mark.parametrize(
    "written",
    [
        "{:%Y-%j}".format,
        "{:%b-%y}".format,
        lambda day: f"{day.year + 543}-{day.month:02}-{min(day.day, 28):02}",  # Thailand's years
        lambda day: f"{day.day} Xyzzyq {day.year}",
    ],
)
def test_what_only_looks_like_dates_is_refused(read, written):
    text = table("x,n", lambda day, n: f"{written(day)},{n}")
    assert_stops("--date none", read, text)
    assert_is_the_sales(read(text, "n", date="none"), start=None)


@pytest.mark.parametrize("form", ["{days}", "/Date({days}00000000)/"])
def test_numbers_under_a_heading_of_dates_are_not_passed_over(read, form):
    """Days since 1970 would fall on other weekdays if they were taken for a spreadsheet's."""
    text = table("day,n", lambda day, n: f"{form.format(days=day.toordinal() - 719163)},{n}")
    assert_stops("not a date", read, text, "n")


@pytest.mark.parametrize("zone", ["Europe/Paris", "Asia/Tokyo", "Pacific/Auckland"])
def test_local_midnights_in_utc_need_the_zone(read, zone):
    text = table("t,n", lambda day, n: f"{in_utc(day, zone):%Y-%m-%dT%H:%M:%S.000Z},{n}")
    assert_stops("--timezone", read, text)
    assert_is_the_sales(read(text, timezone=zone))


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Lisbon", "America/Chicago", "UTC"])
def test_midnights_whose_day_is_plain(read, zone):
    assert_is_the_sales(read(table("t,n", lambda day, n: f"{in_utc(day, zone).isoformat()},{n}")))


def test_an_evenings_sales_stay_on_their_day(read):
    def row(day, n):
        noon, evening = (in_utc(day, "America/Los_Angeles", hour) for hour in (12, 21))
        return f"{noon:%F %T} UTC,{n - 1}\n{evening:%F %T} UTC,1"

    assert_stops("--timezone", read, table("t,sold", row))
    assert_is_the_sales(read(table("t,sold", row), timezone="america/los_angeles"))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT23:30:00-08:00",
        "%Y-%m-%d 00:30:00+09",
        "%m/%d/%y 11:45 PM",
        "%Y%m%d231500",
        "%a %b %d 09:00:00 CET %Y",
        "%a %b %d %Y 00:00:00 GMT+0100 (Central European Standard Time)",
    ],
)
def test_a_local_time_keeps_its_date(read, form):
    assert_is_the_sales(read(table("t,n", lambda day, n: f"{day.strftime(form)},{n}")))


def test_a_zone_does_not_move_a_date_that_is_written_as_midnight(read):
    assert_is_the_sales(read(table("t,n", "{day} 00:00:00,{n}"), timezone="America/Chicago"))


@pytest.mark.parametrize("per_second", [1, 1000, 10**9])
def test_unix_times(read, per_second):
    def row(day, n):
        early, late = (int(in_utc(day, "UTC", hour).timestamp()) * per_second for hour in (9, 15))
        return f"{early},{n - 1}\n{late},1"

    assert_is_the_sales(read(table("created,sold", row)))


@pytest.mark.parametrize(
    ("header", "week"),
    [
        ("week", str),
        ("week", "{:%G-W%V}".format),
        ("year,week", "{:%G,%V}".format),
        ("week", lambda day: f"{day:%d.%m.%Y} - {day + dt.timedelta(6):%d.%m.%Y}"),
    ],
)
def test_each_week_is_a_period(read, header, week):
    history = read(table(f"{header},n", lambda day, n: f"{week(day)},{n}", WEEKS))
    assert_is_the_sales(history)
    assert (history.period_days, history.name_of(2)) == (7, str(WEEKS[2]))


def test_weeks_that_slip_are_asked_about(read):
    slipped = [*WEEKS[:5], WEEKS[5] + dt.timedelta(1), *WEEKS[6:]]
    text = table("date,n", "{day},{n}", slipped)
    assert_stops("--period week", read, text)
    assert_is_the_sales(read(text, period="week"))
    assert len(read(text, period="day").values) == 7 * 69 + 1


@pytest.mark.parametrize("season", [10, 35])
def test_the_gaps_between_seasons_are_missing(read, season):
    days = [DAYS[0] + dt.timedelta(365 * (n // season) + n % season) for n in range(len(DAYS))]
    values = read(table("date,n", "{day},{n}", days)).values
    assert len(values) == (days[-1] - days[0]).days + 1
    assert values[~np.isnan(values)].tolist() == SOLD


def test_a_stray_date_is_named(read):
    text = table("date,n", "{day},{n}", [dt.date(2014, 2, 19), *DAYS[1:]])
    assert_stops("stray date 2014-02-19.*--start", read, text)
    assert read(text, start="2024-01-01").values.tolist() == SOLD[1:]


def test_a_window_includes_both_its_ends(read):
    text = table("date,n", "{day},{n}") + "\n2024-05-01,-3\n2024-05-02,closed"
    history = read(text, start=DAYS[7], end=str(DAYS[20]))
    assert (history.start, history.values.tolist()) == (DAYS[7], SOLD[7:21])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": "2030-01-01"}, "run from 2024-02-19 to 2024-04-28"),
        ({"start": "2024-03-02", "end": "2024-03-01"}, "is after"),
        ({"end": "March"}, "--end March is not a date"),
        ({"start": "2024-03-01", "date": "none", "column": "n"}, "--start needs dates"),
        ({"year": 2024}, "have their own year"),
        ({"period": "week"}, "needs a date a week"),
        ({"timezone": "Europe/Pariss"}, "Europe/Paris'"),
        ({"language": "klingon"}, "--language klingon"),
    ],
)
def test_an_argument_that_cannot_apply_is_refused(read, arguments, message):
    assert_stops(message, read, table("date,n", "{day} 10:00,{n}"), **arguments)


@pytest.mark.parametrize(
    "row", ["{day},{day} 11:30:00", "{day:%d/%m/%Y},{day}", "{day:%d %b %Y},{day:%m/%d/%y} 9:00"]
)
def test_two_columns_that_agree(read, row):
    assert_is_the_sales(read(table("a,b,n", row + ",{n}")))


def test_a_plain_date_settles_the_order_of_another(read):
    history = read(table("a,b,n", "{day:%d/%m/%Y},{day},{n}", DAYS[11:21]))
    assert (history.start, history.values.tolist()) == (DAYS[11], SOLD[:10])


def test_two_columns_that_differ_in_one_row(read):
    text = table("a,b,n", "{day},{day},{n}") + "\n2024-04-29,2024-04-30,1"
    assert_stops("choose one with --date", read, text)


def test_a_week_of_the_month_and_a_weekday_are_no_date(read):
    def row(day, n):
        return f"{DAYS.index(day) // 7 % 4 + 1},{day.isoweekday()},{n}"

    assert_is_the_sales(read(table("week,weekday,n", row), "n"), start=None)
    with_year = table("year,week,weekday,n", lambda day, n: f"2024,{row(day, n)}")
    assert_stops("the month and the day are not clear", read, with_year.replace("week,", "w,"), "n")
