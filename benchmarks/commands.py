"""Time and peak memory of whole commands, each in a fresh process. Give words to pick some rows.

A unit is the CPU time of 100,000 CartPole steps in this run. A command's units count its CPU time
on all cores, so they hardly depend on what else the machine is doing.
"""

import resource
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from timing import cartpole_unit, in_process, perish

STEP = "import gymnasium as g; e = g.make('perish_env:Perishable-v0'); e.reset(); e.step(1)"
SOLVE = "import perish_baselines as p; p.solve('platelets')"
LARGE_DEMANDS = {
    "autoregressive, 540 a day": "kind='autoregressive', mean=540, variance=5400, correlation=0.6",
    "autoregressive, 900 a day": (
        "kind='autoregressive', mean=[1100, 950, 900, 800, 700, 900, 900], variance=15000, "
        "correlation=0.5"
    ),
    "widely spread, 250 a day": "kind='negative_binomial', mean=250, variance=50000",
}


def cpu_seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def is_picked(name: str) -> bool:
    return all(word in name for word in sys.argv[1:])


def show(name: str, run: Callable[[], tuple[float, float]], target: int | None = None) -> None:
    if not is_picked(name):
        return
    before = cpu_seconds_of_children()
    seconds, megabytes = run()
    units = (cpu_seconds_of_children() - before) / UNIT
    line = f"{name:56}{seconds:8.2f} s {units:7.1f} units {megabytes:7.0f} MB"
    print(line if target is None else f"{line}   target: {target} units", flush=True)


def show_first_and_second(name: str, run: Callable[..., tuple[float, float]], target: int) -> None:
    """A run with nothing compiled, and then one with what that run compiled."""
    with tempfile.TemporaryDirectory() as cache:
        with_its_own_cache = partial(run, NUMBA_CACHE_DIR=cache)
        show(f"{name}, nothing compiled", with_its_own_cache, target)
        show(f"{name}, again", with_its_own_cache)


def write_sales(path: Path, rows: int) -> None:
    """Ten years of transactions in random order, each with its own time."""
    rng = np.random.default_rng(0)
    times = np.datetime64("2010-01-01T00:00:00") + rng.integers(3650 * 86_400, size=rows)
    with path.open("w") as file:
        file.write("time,item,sold\n")
        for part in np.array_split(times, 100):
            items = rng.choice(["bread", "cake", "rolls"], len(part))
            lines = zip(part.astype(str), items, rng.integers(1, 5, len(part)))
            file.writelines(f"{when},{item},{sold}\n" for when, item, sold in lines)


UNIT = cartpole_unit()
print(f"One unit is {UNIT:.2f} s.")
show("import gymnasium", partial(in_process, "import gymnasium"))
show("import perish_env", partial(in_process, "import perish_env"))
show("perish --help", partial(perish, "--help"))
show_first_and_second("make and step an env", partial(in_process, STEP), target=4)
show_first_and_second("perish bench", partial(perish, "bench"), target=15)
for label, demand in LARGE_DEMANDS.items():
    bench = partial(perish, "bench", "--set", f"demand={{{demand}}}")
    show_first_and_second(f"perish bench, {label}", bench, target=35)
show("solve platelets", partial(in_process, SOLVE))
for scenario in ("hospital", "red-cells", "demoor/m5-exp6 --policies opt"):
    show(f"perish bench {scenario}", partial(perish, "bench", *scenario.split()))
with tempfile.TemporaryDirectory() as scratch:
    sales = Path(scratch, "sales.csv")
    for rows in (100_000, 1_000_000, 3_000_000):
        name = f"perish fit, {rows:,} rows"
        if is_picked(name):
            write_sales(sales, rows)
            show(name, partial(perish, "fit", str(sales)))
