"""The published results, computed again."""

from pathlib import Path
from typing import Any

import tomlkit

from perish_baselines.benchmark.scoring import evaluate
from perish_baselines.reporting import Column, Table, task

PUBLISHED: dict[str, dict[str, dict[str, Any]]] = tomlkit.parse(
    Path(__file__).with_name("published.toml").read_text("utf-8")
).unwrap()
_PRINTED = PUBLISHED.pop("printed")
_SOURCES = {
    "paper": "Published: Zhang, Ayer and White's means of 10,000 simulated scenarios. Error is the "
    "cost above opt; improvement is the saving on opt-blind, their OPT_wof.",
    "demoor": "Published: an independent dynamic program for the testbed of De Moor et al. (2022).",
    "dynaplex": "Published: the run log of Temizoz et al., simulated for m5; learned stands beside "
    "their Deep Controlled Learning.",
    "mirjalili": "Published: an independent dynamic program for Mirjalili's platelets.",
}
Row = dict[str, Any]


def reproduce(family: str) -> list[Row]:
    cases = [
        (scenario, policy, cost)
        for scenario, costs in PUBLISHED[family].items()
        for policy, cost in costs.items()
    ]
    rows: list[Row] = []
    with task(f"Reproducing {family}") as report:
        for scenario, policy, published in cases:
            score = evaluate(policy, scenario)
            found = {"cost": score.cost, "stderr": score.stderr, "method": score.method}
            rows.append({"scenario": scenario, "policy": policy, **found, "published": published})
            report(len(rows) / len(cases))
    costs = {(row["scenario"], row["policy"]): row for row in rows}
    for row in rows:
        row["difference_percent"] = 100 * (row["cost"] / row["published"] - 1)
        if printed := _PRINTED.get(row["scenario"]):
            best, blind = (costs[row["scenario"], name]["cost"] for name in ("opt", "opt-blind"))
            row["error_percent"] = 100 * (row["cost"] / best - 1)
            row["improvement_percent"] = 100 * (1 - row["cost"] / blind)
            place = list(PUBLISHED[family][row["scenario"]]).index(row["policy"])
            row |= {f"published_{name}_percent": each[place] for name, each in printed.items()}
    return rows


def table(family: str, rows: list[Row]) -> Table:
    style = ".1f" if family == "paper" else ".4f"
    columns = [
        Column("scenario", "Scenario"),
        Column("policy", "Policy"),
        Column("cost", "Cost", style),
        Column("published", "Published", ".8g"),
    ]
    if family == "paper":
        for name in ("error", "improvement"):
            columns.append(Column(f"{name}_percent", f"{name.capitalize()} %", ".1f"))
            columns.append(Column(f"published_{name}_percent", "Published", ".1f"))
    else:
        columns.append(Column("difference_percent", "Difference %", ".3f"))
    return Table(family, [*columns, Column("method", "Method")], rows, [_SOURCES[family]])
