"""Time and peak memory of whole commands, each in a fresh process."""

import tempfile
from pathlib import Path

import numpy as np

from timing import in_process, perish


def show(name: str, measured: tuple[float, float]) -> None:
    print(f"{name:44}{measured[0]:8.2f} s {measured[1]:7.0f} MB", flush=True)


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


with tempfile.TemporaryDirectory() as scratch:
    show("import gymnasium", in_process("import gymnasium"))
    show("import perish_env", in_process("import perish_env"))
    show("perish --help", perish("--help"))
    step = "import gymnasium as g; e = g.make('perish_env:Perishable-v0'); e.reset(); e.step(1)"
    for state in ("compiling", "cached"):
        cache = {"NUMBA_CACHE_DIR": scratch}
        show(f"make and step an env, {state}", in_process(step, **cache))
        show(f"perish bench, {state}", perish("bench", **cache))
    show("solve platelets", in_process("import perish_baselines as p; p.solve('platelets')"))
    for scenario in ("hospital", "red-cells", "demoor/m5-exp6 --policies opt"):
        show(f"perish bench {scenario}", perish("bench", *scenario.split()))
    for rows in (100_000, 1_000_000, 3_000_000):
        write_sales(Path(scratch, "sales.csv"), rows)
        show(f"perish fit, {rows:,} rows", perish("fit", f"{scratch}/sales.csv"))
