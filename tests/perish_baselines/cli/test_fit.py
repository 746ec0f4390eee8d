"""What `perish fit` says of a file, and the flags that it offers."""

import json
import re
import shlex

import numpy as np
import pytest

from sales import SOLD, table


@pytest.fixture
def fit(command, tmp_path):
    """Fit a text, with flags as a shell would split them."""

    def run(text, flags=""):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        return command("perish", "fit", tmp_path / "a.csv", "--model=fixed", *shlex.split(flags))

    return run


def offered(message):
    """Each flag in a message with its value, up to the first space outside quotes."""
    return re.findall(r"""--[a-z-]+ (?:'[^']*'|"[^"]*"|[^\s'"])+""", message)


@pytest.mark.parametrize(
    ("heading", "item"),
    [
        ("item name", "baker's rye (large)"),
        ("item", "$(date) & `date`; 7 > 5!"),
        ("a=b", "c=d"),
        ("-item", "-\\"),
        ("item\x1b[2J", "bún"),
    ],
)
def test_an_offered_item_can_be_pasted(fit, heading, item):
    text = table(f"date,{heading},sold", lambda day, n: f"{day},{item},{n}\n{day},\x1b[31mroll,2")
    code, _, errors = fit(text)
    assert (code, "\x1b" in errors) == (2, False)
    means = [json.loads(fit(text, f"{flag} --json")[1])["mean"] for flag in offered(errors)]
    assert means == pytest.approx([np.mean(SOLD), np.mean(SOLD) + 2])


@pytest.mark.filterwarnings("always::UserWarning")
@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (table("date,Takings ($)", "{day},{n}"), ""),
        (table("date,day's sales", lambda day, n: f"{day},{4 * n}"), ""),
        (table("date,kg", "{day},0.{n}"), "--fractional round"),
        (table("date,n", "{day},{n}\n{day},{n}\n{day},{n}"), ""),
        (table("item,n", lambda day, n: f"cake {day.toordinal()},{n}"), ""),
    ],
    ids=["money", "multiples", "rounding", "repeats", "items"],
)
def test_each_offered_flag_ends_the_doubt(fit, text, flags):
    choices = offered(fit(text, flags)[2])
    assert choices
    for choice in choices:
        code, _, errors = fit(text, f"{flags} {choice}")
        assert (code, "Warning" in errors) == (0, False)


def test_fit_says_what_it_took(fit):
    def rows(day, n):
        return f"{day},loaf,{n}" + (f"\n{day},quiche,2" if day.day % 2 else "")

    output = " ".join(fit(table("date,item,sold", rows), "--where item=quiche")[1].split())
    assert "Read 70 days of column 'sold' in a.csv" in output
    assert "36 rows with --where item=quiche. The mean is 1.029." in output
