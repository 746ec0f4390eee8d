"""Some published and reference costs of each family, computed again: `perish reproduce`."""

from typing import NamedTuple

from typing_extensions import NotRequired, TypedDict

from perish_baselines.benchmark.scoring import evaluate
from perish_baselines.benchmark.testbeds.published import (
    PRINTED_PERCENTAGES,
    PUBLISHED,
    REFERENCE,
    TESTBEDS,
)
from perish_baselines.reporting import Column, Table, task
from perish_baselines.solver import solve


class _Score(NamedTuple):
    cost: float
    stderr: float
    method: str


class Row(TypedDict):
    """One policy on one scenario. Only the paper's rows have the last four keys."""

    scenario: str
    policy: str
    cost: float
    stderr: float
    method: str
    published: float  # the figure to match, whatever its `source`
    source: str  # "published", or "reference" for an independent dynamic program
    difference_percent: float
    error_percent: NotRequired[float]
    improvement_percent: NotRequired[float]
    published_error_percent: NotRequired[float]
    published_improvement_percent: NotRequired[float]


def reproduce(family: str) -> list[Row]:
    """Evaluate each policy and scenario of the family that has a figure to match."""
    figures = (PUBLISHED | REFERENCE)[family]
    cases = [
        (scenario, policy, cost)
        for scenario, costs in figures.items()
        for policy, cost in costs.items()
    ]
    rows: list[Row] = []
    with task(f"Reproducing {family}") as report:
        for scenario, policy, figure in cases:
            score = _score(family, policy, scenario)
            row = Row(
                scenario=scenario,
                policy=policy,
                cost=score.cost,
                stderr=score.stderr,
                method=score.method,
                published=figure,
                source=_source(family),
                difference_percent=100 * (score.cost / figure - 1),
            )
            rows.append(row)
            report(len(rows) / len(cases))
    if family == "paper":
        for scenario in figures:
            _add_percentages(scenario, [row for row in rows if row["scenario"] == scenario])
    return rows


def _score(family: str, policy: str, scenario: str) -> _Score:
    if family in (*REFERENCE, "zipkin"):  # all are optima, and scoring a policy takes far longer
        return _Score(solve(scenario).cost, stderr=0.0, method="exact")
    result = evaluate(policy, scenario)
    return _Score(result.cost, result.stderr, result.method)


def _source(family: str) -> str:
    return "published" if family in PUBLISHED else "reference"


def _add_percentages(scenario: str, rows: list[Row]) -> None:
    """Add the paper's error and improvement, ours and theirs, to the rows of one scenario."""
    costs = {row["policy"]: row["cost"] for row in rows}
    printed = PRINTED_PERCENTAGES[scenario]
    for row, error, improvement in zip(rows, printed["error"], printed["improvement"], strict=True):
        row["error_percent"] = 100 * (row["cost"] / costs["opt"] - 1)
        row["improvement_percent"] = 100 * (1 - row["cost"] / costs["opt-blind"])
        row["published_error_percent"] = error
        row["published_improvement_percent"] = improvement


def table(family: str, rows: list[Row]) -> Table:
    """The rows of one family, with a note that says where its figures are from."""
    columns = [
        Column("scenario", "Scenario"),
        Column("policy", "Policy"),
        Column("cost", "Cost", ".1f" if family == "paper" else ".4f"),
        Column("published", _source(family).capitalize(), ".8g"),
    ]
    if family == "paper":
        for name in ("error", "improvement"):
            columns.append(Column(f"{name}_percent", f"{name.capitalize()} %", ".1f"))
            columns.append(Column(f"published_{name}_percent", "Published", ".1f"))
    else:
        columns.append(Column("difference_percent", "Difference %", ".3f"))
    columns.append(Column("method", "Method"))
    return Table(family, columns, rows, [TESTBEDS[family].source])
