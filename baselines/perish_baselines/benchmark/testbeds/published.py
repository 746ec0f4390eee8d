"""The figures of published.toml: what the literature printed, and independent reference costs."""

from pathlib import Path
from typing import NamedTuple

import tomlkit

_FILE = tomlkit.parse(Path(__file__).with_name("published.toml").read_text("utf-8")).unwrap()


class Testbed(NamedTuple):
    """A testbed of the literature. To add one, give it an entry in published.toml."""

    scenarios: str  # the pattern of their names
    source: str  # where its figures under `published` or `reference` are from


TESTBEDS = {name: Testbed(**fields) for name, fields in _FILE["family"].items()}

Costs = dict[str, dict[str, float]]
"""A cost by scenario, and then by policy."""

PUBLISHED: dict[str, Costs] = _FILE["published"]
REFERENCE: dict[str, Costs] = _FILE["reference"]  # each family is in one of these two
PRINTED_PERCENTAGES: dict[str, dict[str, list[float]]] = _FILE["printed"]


class BestCost(NamedTuple):
    """The best cost that was published for an instance."""

    cost: float
    kind: str  # how its authors found it
    error: float | None = None  # of a simulation, where they give one for the instance


def best_costs() -> dict[str, BestCost]:
    """By scenario, for those that we have a published cost of."""
    best = {}
    for scenario, costs in PUBLISHED["paper"].items():
        best[scenario] = BestCost(costs["opt"], "optimum, simulated")
    for scenario, costs in (
        PUBLISHED["dynaplex"] | PUBLISHED["hendrix"] | PUBLISHED["zipkin"]
    ).items():
        if "opt" in costs:
            best[scenario] = BestCost(costs["opt"], "optimum")
    for scenario, logged in _FILE["dcl"].items():
        best[scenario] = BestCost(logged["cost"], "DCL, simulated", logged.get("error"))
    for section, kind in {"optimum": "optimum", "simulated": "ADP, simulated"}.items():
        for row, by_column in _FILE["adp"][section].items():
            for column, cost in zip("abcdef", by_column, strict=True):
                best[f"{row}-{column}"] = BestCost(cost, kind)
    return best
