"""Which rows and numbers count: totals, repeats, refunds and identifiers."""

import numpy as np
import pytest

from sales import DAYS, SOLD, assert_is_the_sales, assert_stops, table

ALL = {"item": "*"}
SALES = [day for day, n in zip(DAYS, SOLD) for _ in range(n)]  # the day of each unit


def list_of_sales(heading, numbers):
    return "\n".join([f"date,{heading},item", *(f"{d},{n},bun" for d, n in zip(SALES, numbers))])


def drawn(choices):
    return np.random.default_rng(0).choice(choices, len(SALES))


@pytest.mark.parametrize(
    ("heading", "numbers"),
    [
        ("receipt_no", range(501, 10_000)),
        ("伝票", range(501, 10_000)),
        ("Bon", [1 + index - SALES.index(day) for index, day in enumerate(SALES)]),
        ("Kunde", drawn(range(1, 90))),
        ("mesa", drawn(range(1, 9))),
        ("hour", drawn(range(8, 12))),
        ("article", drawn([40170725, 40170732])),
        ("Filiale", drawn([12])),
        ("store", drawn([1, 2])),
    ],
)
def test_an_identifier_is_not_summed(read, heading, numbers):
    text = list_of_sales(heading, numbers)
    assert_stops(f"--count.*--column '?{heading}", read, text)
    assert_is_the_sales(read(text, count=True))


@pytest.mark.parametrize(("heading", "choices"), [("n", [1, 1, 2, 4]), ("Menge", range(5, 500))])
def test_the_units_of_sales_are_summed(read, heading, choices):
    assert read(list_of_sales(heading, drawn(choices))).values.sum() == drawn(choices).sum()


@pytest.mark.parametrize(
    "items", [("Max Burger", "Min Roll"), ("Total", "Sum"), ("Total Greek Yoghurt", "Average Joe")]
)
def test_no_dated_row_is_dropped_for_a_word(read, items):
    text = table("item,date,n", lambda day, n: f"{items[0]},{day},{n - 2}\n{items[1]},{day},2")
    assert_is_the_sales(read(text, where=ALL))


@pytest.mark.parametrize("label", ["合計", "Итого", "Yhteensä", "zzz", ""])
@pytest.mark.parametrize("place", [0, 2])
def test_a_total_shows_in_its_arithmetic(read, label, place):
    def rows(day, n):
        lines = [f"{day},bun,{n // 3}", f"{day},pie,{n - n // 3}"]
        lines.insert(place, f"{day},{label},{n}")
        return "\n".join(lines)

    text = table("date,item,n", rows)
    assert_is_the_sales(read(text, where=ALL))
    assert read(text, where=ALL, totals="keep").values.tolist() == [2 * n for n in SOLD]


def test_a_total_of_one_item_is_asked_about(read):
    text = table("date,item,n", "{day},bun,{n}\n{day},Total,{n}")
    assert_stops("--totals drop.*--totals keep", read, text, where=ALL)
    assert_is_the_sales(read(text, where=ALL, totals="drop"))


@pytest.mark.parametrize("form", ["Woche,,{total}", "{day},Woche,{total}"])
def test_weekly_totals(read, form):
    def rows(day, n):
        total = sum(SOLD[: DAYS.index(day) + 1][-7:])
        is_sunday = day.weekday() == 6
        return f"{day},,{n}" + ("\n" + form.format(day=day, total=total) if is_sunday else "")

    assert_is_the_sales(read(table("date,kind,n", rows)))


def test_small_counts_that_add_up_by_chance_are_kept(read):
    values = [1, 0, 2, 1, 1, 0, 1, 3, 1, 1, 1, 1, 1, 14, 0, 0]
    assert read("\n".join(map(str, values))).values.tolist() == values


@pytest.mark.parametrize("again", [slice(21, 35), slice(5, 6), slice(None)])
def test_rows_that_were_pasted_twice(read, again):
    text = table("date,n", "{day},{n}")
    text = "\n".join([text, *text.splitlines()[1:][again]])
    assert_stops("--repeated drop.*--repeated sum", read, text)
    assert_is_the_sales(read(text, repeated="drop"))
    assert read(text, repeated="sum").values.sum() == sum(SOLD) + sum(SOLD[again])


@pytest.mark.parametrize("first", [69, 30])
def test_of_two_entries_for_a_day_the_last_stays(read, first):
    corrections = [f"{day},{n}" for day, n in zip(DAYS[first:], SOLD[first:])]
    draft = table("date,n", lambda day, n: f"{day},{n + (day >= DAYS[first])}")
    text = "\n".join([draft, *corrections])
    assert_stops("--repeated", read, text)
    assert_is_the_sales(read(text, repeated="drop"))


def test_a_block_of_sales_that_was_pasted_twice(read):
    text = list_of_sales("qty", drawn([1, 2, 3]))
    doubled = "\n".join([text, *text.splitlines()[-200:]])
    assert_stops("--repeated", read, doubled)
    assert read(doubled, repeated="drop").values.tolist() == read(text).values.tolist()


@pytest.mark.parametrize("refund", ["-1", "(1)", "1-", "\N{MINUS SIGN}1"])
def test_refunds_are_netted_or_dropped(read, refund):
    text = table("date,time,qty", f"{{day}},9:15,{{n}}\n{{day}},11:15,{refund}")
    assert_stops("--refunds net.*--refunds drop", read, text)
    assert_is_the_sales(read(text, refunds="drop"))
    assert read(text, refunds="net").values.tolist() == [n - 1 for n in SOLD]


def test_a_day_is_netted_only_down_to_zero(read):
    history = read(
        "time,n\n2024-01-01 9:00,2\n2024-01-01 9:30,-5\n2024-01-02 9:00,1", refunds="net"
    )
    assert history.values.tolist() == [0, 1]
    assert "Refunds exceed sales in 1 periods" in " ".join(history.notes)


def test_an_item_that_a_pivot_table_names_once_is_refused(read):
    text = table("item,date,n", lambda day, n: f"{'bun' if day == DAYS[0] else ''},{day},{n}")
    assert_stops("pivot table", read, text, where={"item": "bun"})


@pytest.mark.parametrize("seed", range(40))
def test_an_ordinary_table_loses_no_row(read, seed):
    """Small counts often repeat, or add up to one another, by chance."""
    rng = np.random.default_rng(seed)
    sold = rng.poisson(rng.choice([0.3, 1, 5]), (rng.integers(5, 40), rng.integers(2, 6)))
    rows = [f"{DAYS[day]},{'abcde'[item]},{n}" for (day, item), n in np.ndenumerate(sold)]
    history = read("\n".join(["date,item,n", *rows]), where=ALL)
    assert history.values.tolist() == sold.sum(axis=1).tolist()


@pytest.mark.parametrize(
    ("heading", "choices"), [("register", [1, 1, 1, 2, 3]), ("Kasse", [1, 2, 3]), ("pos", [1, 2])]
)
def test_a_few_small_identifiers_are_not_summed(read, heading, choices):
    assert_stops("--count", read, list_of_sales(heading, drawn(choices)))


@pytest.mark.parametrize(
    ("heading", "choices"),
    [("loaves", [1, 2, 3]), ("count", [1, 2]), ("ks", [1, 1, 1, 1, 2, 2, 3])],
)
def test_a_few_small_quantities_are_summed(read, heading, choices):
    assert read(list_of_sales(heading, drawn(choices))).values.sum() == drawn(choices).sum()


@pytest.mark.parametrize("heading", ["revenue", "Net turnover", "Sales (€)", "amount_usd", "cost"])
def test_money_is_asked_about(read, heading):
    text = table(f"date,{heading}", "{day},{n}")
    assert_stops("money.*--column", read, text)
    assert_stops("money", read, table(heading, "{n}"))
    assert_is_the_sales(read(text, heading))


@pytest.mark.parametrize("heading", ["profiteroles", "apple turnover", "full price units", "sales"])
def test_a_heading_that_only_sounds_like_money(read, heading):
    assert_is_the_sales(read(table(f"date,{heading}", "{day},{n}")))


@pytest.mark.parametrize("price", [4, 2.5])
def test_multiples_of_a_price_come_with_a_warning(read, price):
    with pytest.warns(UserWarning, match=f"may be money.*multiples of {price}"):
        read(table("date,sales", lambda day, n: f"{day},{price * n}"), fractional="keep")


def areas(names):
    """East and west make the total. The town is in the east, and online sales are in both."""

    def rows(day, n):
        east = n // 2 + day.day % 2
        sold = {"east": east, "west": n - east, "town": east // 3, "All": n, "online": n - 2}
        return "\n".join(f"{day},{name},{sold[name]}" for name in names.split())

    return table("date,area,sold", rows)


@pytest.mark.parametrize(
    "names", ["east west town All", "town east west All", "All east town west"]
)
def test_a_part_of_a_part_is_asked_about(read, names):
    assert_stops("'town' may be a part.*--where area=All", read, areas(names), where={"area": "*"})
    assert_is_the_sales(read(areas(names), where={"area": "All"}))


def test_a_row_that_may_lie_within_a_total_comes_with_a_warning(read):
    with pytest.warns(UserWarning, match="'online' may be a part"):
        read(areas("east west All online"), where={"area": "*"})


def test_subtotals_far_from_their_parts(read):
    sold = np.random.default_rng(0).poisson(9, (len(DAYS), 4))
    rows = [
        f"{day},{name},{n}"
        for day, (a, b, c, d) in zip(DAYS, sold)
        for name, n in zip(["all", "ac", "bd", *"abcd"], [a + b + c + d, a + c, b + d, a, b, c, d])
    ]
    history = read("\n".join(["date,item,n", *rows]), where=ALL)
    assert history.values.tolist() == sold.sum(axis=1).tolist()


@pytest.mark.parametrize(
    ("label", "every"), [("Total", 1), ("合計", 1), ("", 1), ("Summe {n}", 1), ("Week total", 7)]
)
def test_totals_among_counted_rows(read, label, every):
    def rows(day, n):
        totals = [label.format(n=n)] if DAYS.index(day) % every == 0 else []
        return "\n".join(f"{day},{item}" for item in ["bun"] * n + totals)

    text = table("date,item", rows)
    assert_stops("--totals drop", read, text, count=True)
    assert_is_the_sales(read(text, count=True, totals="drop"))


def test_the_first_line_of_each_day_is_no_total(read):
    text = table("date,line", lambda day, n: "\n".join(f"{day},L{line}" for line in range(n)))
    assert_is_the_sales(read(text, count=True, where={"line": "*"}))


@pytest.mark.parametrize("times", [lambda day: 3, lambda day: 4, lambda day: 1 + day.day % 4])
@pytest.mark.parametrize("numbered", [False, True])
def test_rows_that_come_several_times(read, times, numbered):
    rows = [f"{day},{n}" for day, n in zip(DAYS, SOLD) for _ in range(times(day))]
    text = "\n".join(["date,n,row", *(f"{row},{i * numbered}" for i, row in enumerate(rows))])
    assert_stops("--repeated drop", read, text, "n")
    assert_is_the_sales(read(text, "n", repeated="drop"))


def test_a_list_that_comes_thrice_keeps_its_equal_sales(read):
    header, *rows = list_of_sales("qty", drawn([1, 2, 3])).splitlines()
    text = "\n".join([header, *np.repeat(rows, 3)])
    assert_stops("--repeated drop", read, text)
    assert read(text, repeated="drop").values.sum() == drawn([1, 2, 3]).sum()


def test_a_blank_does_not_hide_a_total(read):
    header, _, *rows = areas("east west town All").splitlines()
    text = "\n".join([header, f"{DAYS[0]},east,", *rows])
    assert_stops("--totals drop", read, text, where={"area": "*"})


def test_many_slow_sellers_hold_no_subtotal(read):
    """In one week, some item is the sum of two beside it by chance."""
    sold = np.random.default_rng(0).poisson(1, (7, 80))
    sold[:, :3] = [[1, 0, 1], [1, 1, 2], [0, 1, 1], [2, 1, 3], [0, 0, 0], [1, 0, 1], [0, 0, 0]]
    rows = [f"{DAYS[day]},item {item},{n}" for (day, item), n in np.ndenumerate(sold)]
    assert read("\n".join(["date,item,sold", *rows]), where=ALL).values.sum() == sold.sum()
