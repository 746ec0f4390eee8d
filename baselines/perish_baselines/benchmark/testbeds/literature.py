"""Each literature instance's optimum and best published cost: `perish reproduce --optima`."""

import contextlib
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TypedDict

import numpy as np

from perish_baselines.benchmark.testbeds.published import TESTBEDS, best_costs
from perish_baselines.benchmark.testbeds.saved_optima import OptimalCost, SavedOptima
from perish_baselines.reporting import WRITERS, Column, Table, task
from perish_baselines.solver import MAX_BYTES, OutOfReach, check_solvable, need_of
from perish_env import Problem, scenario_names
from perish_env.errors import unknown_name
from perish_env.model import Model

_COLUMNS = [
    Column("scenario", "Scenario"),
    Column("cost", "Optimum", ".4f"),
    Column("published", "Best published", ".8g"),
    Column("gap_percent", "Gap %", ".2f"),
    Column("published_kind", "Published as"),
]
_NOTES = [
    "Each optimum is computed here, to within one part in ten million before rounding, and is "
    "blank if it is out of reach. The gap is how far the published cost lies above it.",
    "A gap can be negative, because a published cost is rounded, or is simulated and has noise. "
    "Also, the simulations of platelet-adp stop after 100 days, which lowers them by about 0.6%, "
    "and its published optima for m3 lie 1.2 to 1.7 below the true ones.",
    "DCL is the Deep Controlled Learning of Temizoz et al. ADP is the best approximate dynamic "
    "program of Abouee-Mehrizi, Mirjalili and Sarhangian.",
]
_INTRODUCTION = Path(__file__).with_name("literature.md")


class Row(TypedDict):
    """One instance. The last four values are None where there is no such published figure."""

    scenario: str
    cost: float | None  # the optimum, or None if it is out of reach
    error: float | None  # a bound on its error
    published: float | None
    published_kind: str | None
    published_error: float | None
    gap_percent: float | None


def instances(choice: str) -> list[str]:
    """The literature's scenarios that "all", a family's name, or a pattern of names picks."""
    names = [name for family in TESTBEDS.values() for name in scenario_names(family.scenarios)]
    if choice == "all":
        return names
    pattern = TESTBEDS[choice].scenarios if choice in TESTBEDS else choice
    chosen = [name for name in names if fnmatchcase(name, pattern)]
    if not chosen:
        raise unknown_name("family or literature instance", choice, [*TESTBEDS, "all", *names])
    return chosen


def solve_and_save(
    problems: Mapping[str, Model], saved: SavedOptima, max_bytes: float = MAX_BYTES
) -> dict[str, OptimalCost]:
    """The optimum of each problem that is within reach, by its name."""
    # Times differ ten thousandfold, so progress is counted by size, and not by instances.
    sizes = {}
    for name, problem in problems.items():
        with contextlib.suppress(OutOfReach):
            sizes[name] = _size(problem, max_bytes)
    optima = {}
    finished_size = 0.0
    with task("Solving the instances") as report:
        for name in sorted(sizes, key=sizes.__getitem__):
            optima[name] = saved.solve(problems[name], max_bytes)
            finished_size += sizes[name]
            report(finished_size / sum(sizes.values()))
    return optima


def _size(problem: Model, max_bytes: float) -> float:
    """About the operations that solving takes. Raises `OutOfReach` as the solver would."""
    if isinstance(problem, Problem):
        check_solvable(problem, 0, max_bytes)
        return need_of(problem, 0, max_bytes).operations
    layout = problem.layout
    return float(np.prod(layout.high[: layout.inventory_size] + 1) * np.prod(layout.max_order + 1))


def rows(optima: Mapping[str, OptimalCost | None]) -> list[Row]:
    """Put each scenario's optimum beside its best published cost."""
    best_by_scenario = best_costs()
    result = []
    for scenario, optimum in optima.items():
        best = best_by_scenario.get(scenario)
        gap = 100 * (best.cost - optimum.cost) / abs(optimum.cost) if best and optimum else None
        row = Row(
            scenario=scenario,
            cost=optimum.cost if optimum else None,
            error=optimum.error if optimum else None,
            published=best.cost if best else None,
            published_kind=best.kind if best else None,
            published_error=best.error if best else None,
            gap_percent=gap,
        )
        result.append(row)
    return result


def table(rows: list[Row]) -> Table:
    """The rows under their headings, with notes on how to read a gap."""
    return Table("The optima of the literature's instances", _COLUMNS, rows, _NOTES)


def page(rows: list[Row]) -> str:
    """The table in Markdown, after an account of its sources: the manual's literature.md."""
    return _INTRODUCTION.read_text("utf-8") + "\n" + WRITERS["markdown"](table(rows))
