"""The CPU time to read a million rows with `read_history`, and with `pandas.read_csv` alone."""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from perish_baselines import read_history

ROWS = 1_000_000


def tables() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """Each table's name, its rows, and the arguments that it needs. All span about ten years."""
    rng = np.random.default_rng(0)
    seconds = 1_420_070_400 + rng.integers(3650 * 86_400, size=ROWS)
    times = pd.Series(seconds.astype("M8[s]"))
    sales = pd.DataFrame(
        {"item": rng.choice(["bread", "cake", "rolls"], ROWS), "sold": rng.integers(1, 5, ROWS)}
    )
    yield "sales, each with its time", sales.assign(time=times), {}
    in_utc = times.to_numpy().astype(str) + np.array(".000Z", object)
    yield "the same in UTC", sales.assign(time=in_utc), {"timezone": "Europe/Paris"}
    yield "the same in Unix time", sales.assign(time=seconds), {"timezone": "Europe/Paris"}

    days = pd.date_range("2015-01-01", periods=4000).strftime("%d.%m.%Y")
    items = [f"item {number}" for number in range(ROWS // len(days))]
    long = pd.MultiIndex.from_product([days, items], names=["date", "item"]).to_frame(index=False)
    yield "250 items a day", long.assign(sold=rng.poisson(20, ROWS)), {"where": {"item": "*"}}
    receipts = sales.assign(date=np.sort(seconds).astype("M8[s]").astype("M8[D]"))
    yield "numbered receipts", receipts.assign(receipt=np.arange(ROWS)), {"count": True}


def cpu_seconds(read: Callable[..., object], path: Path, **arguments: object) -> float:
    """The better of two turns, since the first also imports libraries."""
    turns = []
    for _ in range(2):
        began = time.process_time()
        read(path, **arguments)
        turns.append(time.process_time() - began)
    return min(turns)


with tempfile.TemporaryDirectory() as scratch:
    path = Path(scratch, "sales.csv")
    print(f"{'':28}{'read_history':>13}{'read_csv':>10}{'ratio':>7}")
    for name, table, arguments in tables():
        table.to_csv(path, index=False)
        ours = cpu_seconds(read_history, path, **arguments)
        plain = cpu_seconds(pd.read_csv, path)
        print(f"{name:28}{ours:11.2f} s{plain:8.2f} s{ours / plain:7.1f}", flush=True)
