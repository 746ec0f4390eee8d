"""What our policies cost on real sales, as a share of the rule of thumb's cost.

    python benchmarks/real_demand.py FOLDER [KEY=VALUE ...]

Each series in the folder is backtested on its last quarter, with a life of 1 and the default costs.
A pair such as lifetime=2 changes a field. The three data sets that docs/data.md credits are known
by their file names. Any other CSV file must hold one series that `read_history` reads unaided.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from perish_baselines import History, backtest, read_history
from perish_env import PerishError

POLICIES = ("tb", "b", "myopic")
COLUMNS = {
    "aachen_platelets": ["Transfused"],
    "florist_tulips": ["SoldTulips"],
    "yaz_restaurant": ["calamari", "fish", "shrimp", "chicken", "koefte", "lamb", "steak"],
}


def histories(folder: Path) -> Iterator[tuple[str, History]]:
    for path in sorted(folder.glob("*.csv")):
        for column in COLUMNS.get(path.stem) or [""]:
            name = f"{path.stem} {column}".strip()
            try:
                yield name, read_history(path, column or None, fractional="keep")
            except PerishError as error:
                print(f"{name}: {error}", file=sys.stderr)


def show(name: str, ratios: list[float]) -> None:
    print(f"{name:32}", *(f"{ratio:7.3f}" for ratio in ratios), flush=True)


if len(sys.argv) < 2:
    sys.exit(__doc__)
pairs = (pair.partition("=") for pair in sys.argv[2:])
fields = {key: json.loads(value) for key, _, value in pairs}
fields.setdefault("lifetime", 1)

print(f"{'':32}", *(f"{policy:>7}" for policy in POLICIES))
table = []
for name, history in histories(Path(sys.argv[1])):
    result = backtest(history, POLICIES, **fields)
    ratios = [result[policy]["ratio"] for policy in POLICIES]
    if None in ratios:
        print(f"{name}: the rule of thumb cost nothing", file=sys.stderr)
        continue
    show(name, ratios)
    table.append(ratios)
if table:
    show("geometric mean", np.prod(np.power(table, 1 / len(table)), axis=0).tolist())
    show("worst", np.max(table, axis=0).tolist())
