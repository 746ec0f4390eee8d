"""What the reader takes its table from: text in any encoding, pandas, Parquet and the command."""

import dataclasses
import inspect
import json

import numpy as np
import pandas as pd
import pytest

from folders import ROOT
from perish_baselines import read_history
from perish_baselines.cli.source import Source
from perish_env.errors import PerishError
from perish_env.files import decode
from sales import DAYS, SOLD, assert_is_the_sales, assert_stops, table

SERIES = pd.Series(SOLD, pd.DatetimeIndex(DAYS))
FRAME = pd.DataFrame({"day": SERIES.index, "item": "bun", "sold": SOLD})


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp932", "日付,個数"),
        ("gbk", "日期,销量"),
        ("big5", "日期,銷量"),
        ("euc_kr", "날짜,판매량"),
        ("cp1251", "Дата,Продано"),
        ("cp1250", "Dzień,Sprzedaż"),
    ],
)
def test_a_code_page_is_detected_and_named(read, encoding, header):
    history = read(table(header, "{day},{n}"), header.split(",")[1], saved_as=encoding)
    assert_is_the_sales(history)
    assert "encoding changes that" in " ".join(history.notes)


def test_garbled_names_come_with_the_flag(read):
    text = table("Дата,Продано", "{day},{n}")
    assert_stops("--encoding", read, text, "Продано", saved_as="koi8_r")
    assert_is_the_sales(read(text, "Продано", saved_as="koi8_r", encoding="koi8_r"))


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (b"\xff\xfea\x00\x00\xd8", None),
        (b"caf\xe9", "utf-8"),
        (b"a,b", "undefined"),
        (b"xn--\xff", "idna"),
        (b"a-\xff!", "punycode"),
        (rb"\ud800", "unicode_escape"),
        (b"a,b", "hex"),
        (b"a,b", "utf\0"),
    ],
)
def test_a_failure_to_decode_is_our_error(content, encoding):
    with pytest.raises(PerishError):
        decode(content, encoding)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("<html><body><table>\n<tr><td>2024-01-01</td><td>24</td></tr>", "HTML"),
        ("\n<table border=1>\n<tr><td>24</td></tr>", "HTML"),
        ('<?xml version="1.0"?>\n<Workbook><Cell>24</Cell></Workbook>', "XML"),
    ],
)
def test_markup_that_passes_for_a_workbook(read, text, kind):
    assert_stops(f"is {kind}.*save it as CSV", read, text)


@pytest.mark.parametrize(
    "data",
    [
        SERIES,
        SERIES[::-1],
        SERIES.astype("Int64"),
        SERIES.astype("float32"),
        SERIES.to_period(),
        SERIES.tz_localize("Asia/Tokyo"),
        pd.Series(SOLD, DAYS),
        FRAME,
        FRAME.set_index(["item", "day"]),
        FRAME.astype({"item": "category"}).sample(frac=1, random_state=0),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_pandas_and_parquet(data, tmp_path):
    before = data.copy()
    assert_is_the_sales(read_history(data))
    assert data.equals(before)
    frame = data.to_frame("sold") if data.ndim == 1 else data
    frame.to_parquet(tmp_path / "a.parquet")
    assert_is_the_sales(read_history(tmp_path / "a.parquet"))


def test_a_series_without_dates_keeps_its_gaps():
    history = read_history(pd.Series([4, None, None, 0, 2]))
    assert history.start is None
    np.testing.assert_array_equal(history.values, [4, np.nan, np.nan, 0, 2])


def test_a_frame_takes_the_arguments_of_a_file():
    wide = pd.DataFrame({1: SERIES, 2: SERIES + 1}).tz_localize("Asia/Tokyo").tz_convert("UTC")
    assert_stops("--column", read_history, wide, timezone="+09:00")
    assert_stops("--timezone [+]09:00", read_history, wide, "1")
    assert_is_the_sales(read_history(wide, "1", timezone="+09:00"))


def test_what_is_no_table_is_refused(tmp_path):
    FRAME.to_parquet(tmp_path / "a.parquet")
    (tmp_path / "a.parquet").write_bytes((tmp_path / "a.parquet").read_bytes()[:-20])
    assert_stops("cannot be read as Parquet", read_history, tmp_path / "a.parquet")
    assert_stops("holds no numbers", read_history, pd.DataFrame())
    assert_stops("History", read_history, SOLD)


def test_each_argument_is_a_flag_and_is_in_the_manual():
    _, *arguments = inspect.signature(read_history).parameters
    _, *flags = (field.name for field in dataclasses.fields(Source))
    assert flags == arguments
    manual = (ROOT / "docs/reading.md").read_text("utf-8")
    assert [flag for flag in flags if f"`--{flag.replace('_', '-')}" not in manual] == []


def test_the_flags_of_the_command(command, tmp_path):
    text = table("when;made;item;kg;booked", "{day:%m/%d/%y};{day};bún;{n},2;9")
    (tmp_path / "a.csv").write_text(text, "cp850")
    flags = (
        "--column kg --date when --where item=bún --forecast booked --absent zero "
        "--fractional round --date-order mdy --decimal , --encoding cp850 "
        f"--start {DAYS[7]} --end {DAYS[20]} --json"
    )
    code, output, _ = command("perish", "fit", tmp_path / "a.csv", *flags.split())
    fitted = json.loads(output)
    assert (code, fitted["periods"]) == (0, 14)
    assert fitted["mean"] == pytest.approx(np.mean(SOLD[7:21]))
