import datetime as dt
import io

import numpy as np
import openpyxl
import pytest

from perish_baselines import read_history
from perish_baselines.history.reading.table import cells
from perish_env.errors import PerishError, arguments_as_flags

START = dt.date(2024, 1, 8)
VALUES = [1200, 3, 0, 45, 1_002_003, 7, 12, 980]
DAYS = [START + dt.timedelta(n) for n in range(len(VALUES))]


def table(head="date,sold", row="{day},{n}", foot="", end="\n", mark=","):
    rows = [
        row.format(
            day=day, n=n, serial=day.toordinal() - 693594, grouped=f"{n:,}".replace(",", mark)
        )
        for day, n in zip(DAYS, VALUES)
    ]
    return end.join([head, *rows, foot])


@pytest.mark.parametrize(
    "text",
    [
        table(end="\r\n"),
        table(end="\r"),
        table(end="\n\n"),
        table(" DATE \t Sold ", " {day} \t {n} "),
        table("Datum;Verkäufe;sold", "{day:%d.%m.%Y};ja;{grouped},00", mark="."),
        table("sep=§\ndate§sold§note", "{day}§{n}"),
        table("sep=;\ndate;sold", "{day:%d.%m.%y};{grouped}", mark="\u202f"),
        table(row='{day:%m/%d/%Y} 10:30 AM,"{grouped}"'),
        table(row='"{day:%a, %b %d, %Y}",{n}'),
        table(row="{day:%d-%b-%y},{n}.0"),
        table(row="{serial},{n}"),
        table(row="{day:%Y%m%d},{n}"),
        table(
            "Sales, 2024\nExported,2024-03-01\n,\ndate,sold,note", "{day},{n},", "Total,1004250,"
        ),
        table(foot=",1004250"),
        table(foot="Total sales,1004250\nAverage,125531.25"),
        table(row="{day},{n}\n{day} Total,{n}"),
        table("Year,Month,Day,sold", "{day.year},{day.month},{day.day},{n}"),
        table(foot="\nSource: the till"),
        "date,sold\n" + "\n".join(table().splitlines()[:0:-1]),
    ],
)
@pytest.mark.parametrize("saved_as", ["utf-8-sig", "utf-16"])
def test_a_file_as_people_save_it(read, text, saved_as):
    for column in (["sold"], []):
        history = read(text, *column, saved_as=saved_as)
        assert (history.start, history.values.tolist()) == (START, VALUES)


@pytest.mark.parametrize(
    "text", ["n;t\n1.200;0,5\n7;1", "n\n1,200\n700", "n\n1.200E+03\n7", "n\n1200\n\n7\n\n8\n\n9"]
)
def test_the_rest_of_the_file_settles_a_number(read, text):
    values = read(text, "n").values
    assert (values[0], np.isnan(values).any()) == (1200, False)


@pytest.mark.parametrize(
    ("text", "column", "values"),
    [
        ("day,2024\nMon,22\nTue,20", "2024", [22, 20]),
        (",0\n0,22\n1,20\n2,21", "2", [22, 20, 21]),
        ("Sales\ndate,1001,1002\n2024-01-01,22,1\n2024-01-02,20,2", "1001", [22, 20]),
        ("day,sold\nMon,n/a\nTue,20\nMon,22", "sold", [np.nan, 20, 22]),
        ("day,sold\nMon,22\nWeek 1 total,22\nMon,20\nMax,22", "sold", [22, 20]),
    ],
)
def test_headers_and_totals_are_told_from_data(read, text, column, values):
    np.testing.assert_array_equal(read(text, column).values, values)


def test_a_forecast_repeated_on_each_sale_counts_once(read):
    text = "date,n,booked\n2024-01-01,1,18\n2024-01-01,2,18\n2024-01-02,4,9"
    history = read(text, forecast="booked")
    assert (history.values.tolist(), history.forecasts.tolist()) == ([3, 4], [18, 9])


def test_a_windows_code_page(read):
    assert read(table("Tag,Stück"), "STÜCK", saved_as="cp1252").values.tolist() == VALUES


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Sales"], [], ["Date", "Sold"], *zip(DAYS, VALUES), ["Total", sum(VALUES)]]:
        book.active.append(row)
    book.create_sheet("Other").append([1])
    book.save(tmp_path / "a.xlsx")
    with arguments_as_flags(), pytest.raises(ValueError, match="--sheet"):
        read_history(tmp_path / "a.xlsx")
    with pytest.raises(PerishError, match="choose one with sheet$"):
        read_history(tmp_path / "a.xlsx")
    history = read_history(tmp_path / "a.xlsx", sheet="sheet")
    assert (history.start, history.values.tolist()) == (START, VALUES)


@pytest.mark.parametrize("text", ["4\n\n0\n2\n", "sold\n4\nn/a\n0\n2", "sold\n4,0\n\n0,0\n2,0\n\n"])
def test_a_bare_column_keeps_its_gaps(read, text):
    np.testing.assert_array_equal(read(text).values, [4, np.nan, 0, 2])


def test_blank_and_absent_days_are_missing(read):
    text = "date,sold\n2024-01-01,4\n2024-01-02,\n2024-01-04,0\n"
    np.testing.assert_array_equal(read(text).values, [4, np.nan, np.nan, 0])
    assert "2 blank or absent periods are missing" in " ".join(read(text).notes)
    np.testing.assert_array_equal(read(text, absent="zero").values, [4, np.nan, 0, 0])


def test_long_tables_and_transactions(read):
    long = (
        "date,item,n\n2024-01-02,cake,1\n2024-01-01,Bread,5\n2024-01-01,cake,2\n2024-01-02,bread ,6"
    )
    assert read(long, where={"Item": "bread"}).values.tolist() == [5, 6]
    assert read(long, where={"item": "*"}).values.tolist() == [7, 7]
    till = "time,n\n2024-01-02T09:00,1\n2024-01-01T10:00,2\n2024-01-01T10:00,3"
    assert read(till).values.tolist() == [5, 1]
    assert read(till, count=True).values.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("text", "message", "flags", "values"),
    [
        (
            "date,n\n01/02/2024,1\n02/02/2024,2",
            "row 2.*--date-order dmy",
            {"date_order": "dmy"},
            [1, 2],
        ),
        ("a,b\n1,2\n3,4", "'a', 'b'.*--column", {"column": "B"}, [2, 4]),
        ("n;x\n1.200;a\n7;b", "row 2.*--decimal", {"decimal": ","}, [1200, 7]),
        ("n\n2\n1.5", "row 3.*--fractional", {"fractional": "round"}, [2, 2]),
        ("n\n2\n1,5", "row 3.*--fractional", {"fractional": "keep"}, [2, 1.5]),
        (
            "date,item,n\n2024-01-01,a,1\n2024-01-01,b,2",
            "--where item=a",
            {"where": {"item": "b"}},
            [2],
        ),
        ("date,n\n2024-01-01,1\n2024-02-01,2", "--date none", {"date": "none"}, [1, 2]),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(read, text, message, flags, values):
    with arguments_as_flags(), pytest.raises(ValueError, match=message):
        read(text)
    assert read(text, **flags).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "arguments", "named"),
    [
        ("date,n\n01/02/2024,1\n02/02/2024,2", {}, "date_order='dmy' or date_order='mdy'"),
        ("a,b\n1,2\n3,4", {}, "with column"),
        ("n;x\n1.200;a\n7;b", {}, "decimal=','"),
        ("n\n2\n1.5", {}, "fractional='round'"),
        ("date,item,n\n2024-01-01,a,1\n2024-01-01,b,2", {}, "where={'item': '*'}"),
        ("date,n\n2024-01-01,1\n2024-02-01,2", {}, "absent='zero'"),
        ("date,n\n2024-01-01,1\n,2\n2024-01-02,4", {}, "date='none'"),
        ("date,n\n2024-01-01,1\n2024-01-02,1\n2024-02-30,2", {}, "date='NAME'"),
        ("a,b,n\n2024-01-01,2024-01-02,1", {}, "with date"),
        ("date,item\n2024-01-01,a", {}, "count=True"),
        ("n,n\n1,2", {"column": "n"}, "give column a number"),
        ("n\n1\n-2", {}, "column chooses"),
        ("n\n1\nmany\n3", {}, "decimal sets"),
        ("n\n1\n2", {"count": True}, "count=True"),
        ("n\n1\n2", {"forecast": "booked"}, "column for forecast"),
        ("n\n1\n2", {"where": {"n": 3}}, "value of where n"),
        ("n\n1\n2", {"absent": "closed"}, "absent 'closed'"),
        ("n\n1\n2", {"fractional": "up"}, "fractional 'up'"),
        ("n\n1\n2", {"decimal": ";"}, "decimal=';'"),
        ("n\n1\n2", {"encoding": "klingon"}, "encoding='klingon'"),
        ("n\n1\n2", {"encoding": "undefined"}, "encoding='undefined'"),
        ("n\n1\n2", {"column": 1}, "column=1"),
        ("n\n1\n2", {"where": "n=1"}, "where='n=1'"),
        ("date,n\n2024-01-01,1", {"date_order": "iso"}, "date_order 'iso'"),
        ("date,n\n,0", {}, "date='none'"),
    ],
)
def test_in_python_a_refusal_names_arguments(read, text, arguments, named):
    with pytest.raises(PerishError) as refusal:
        read(text, **arguments)
    assert refusal.value.cause
    assert refusal.value.fix
    assert named in str(refusal.value)
    assert "--" not in str(refusal.value)


def test_in_python_the_notes_name_arguments(read):
    days = [START + dt.timedelta(n) for n in range(21) if n % 7 < 5]
    rows = [f"{day} {hour}:00;{till};1.200;0,5" for day in days for hour, till in enumerate("ab")]
    notes = " ".join(read("\n".join(["time;till;n;price", *rows]), "n").notes)
    for named in ("decimal changes", "(see where)", "absent='zero' makes"):
        assert named in notes
    assert "--" not in notes


@pytest.mark.parametrize(
    ("bad_row", "rows_after", "message"),
    [
        ("a,1,200", 3, "row 103 has more cells"),
        ('"a,1', 3, "row 103 has a quote that never closes"),
        ('"a,1', 50_000, "row 103 has a quote that never closes"),
    ],
)
def test_a_malformed_row_is_named(read, bad_row, rows_after, message):
    rows = ["item,n", '"two\nlines",1', "", *["a,1"] * 99, bad_row, *["a,1"] * rows_after]
    with pytest.raises(PerishError, match=message):
        read("\n".join(rows))


@pytest.mark.parametrize("damage", ["cut short", "bad directory", "unknown version"])
def test_a_damaged_workbook_is_refused(tmp_path, damage):
    saved = io.BytesIO()
    openpyxl.Workbook().save(saved)
    content = bytearray(saved.getvalue())
    directory = content.index(b"PK\x01\x02")
    if damage == "cut short":
        del content[directory:]
    elif damage == "bad directory":
        content[directory] = 0
    else:
        content[directory + 6] = 255
    (tmp_path / "a.xlsx").write_bytes(content)
    with pytest.raises(PerishError, match="cannot be read as a spreadsheet"):
        read_history(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n\nn,x\n1,a\n-2,b", "row 5, column 'n': '-2' is negative"),
        ("n\n1\n2\nmany\n3", "row 4, column 'n': 'many' is not a number"),
        ("date,n\n2024-01-01,1\n2024-01-02,1\n2024-02-30,2", "row 4, column 'date'"),
        ("date,n\n2024-01-01,1\n2024-01-02,1,200\n2024-01-03,4", "row 3.*split a number"),
        ("n\n#DIV/0!\n1\n2", "row 2, column 'n'"),
        ("", "no numbers"),
    ],
)
def test_a_bad_cell_is_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(cells.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="200 MB"):
        read_history(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("name", "column", "periods", "mean"),
    [
        ("aachen_platelets", "Transfused", 730, 11193 / 730),
        ("aachen_platelets", "Waste", 730, 1250 / 730),
        ("yaz_restaurant", "steak", 765, 22.333),
        ("yaz_restaurant", "calamari", 765, 4.225),
        ("florist_tulips", "SoldTulips", 78, 145.359),
    ],
)
def test_real_files(shared, name, column, periods, mean):
    values = read_history(shared(f"data/{name}.csv"), column).values
    assert (np.isfinite(values).sum(), np.nanmean(values)) == pytest.approx(
        (periods, mean), abs=5e-4
    )
