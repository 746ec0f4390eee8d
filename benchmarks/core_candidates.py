"""The problems that were weighed for the suite's `core` track, and how hard each is for a rule.

A task must be solved in seconds, and leave every simple rule at least 2.5% above the optimum.
"""

import time
from typing import Any

import gymnasium as gym

from perish_baselines import bench, solve, suite_tasks
from perish_baselines.reporting import WRITERS, Column, Table
from perish_env import Problem, load_problem

LEFT_OUT: list[tuple[str, dict[str, Any]]] = [
    ("markov", {}),
    ("markov", {"lead_time": 1}),
    ("demoor/m2-exp1", {}),
    ("demoor/m3-exp6", {}),
    ("dynaplex/m3-l1-cvr1-f1", {}),
    ("dynaplex/m3-l2-cvr1-f0", {}),
    ("mirjalili/m3-exp1", {}),
    ("mirjalili/m3-exp2", {}),
    ("platelet-adp/m3-k100-w20-d", {}),
]


def simple_rules(problem: Problem) -> list[str]:
    """Each rule that could be the best on this problem."""
    wanted = {
        "base-stock-cyclic": problem.layout.cycle > 1,
        "base-stock-forecast": problem.layout.signal_size > 0,
        "pil": problem.lead_time > 0,
    }
    usual = ["tb", "b-nearest", "myopic", "base-stock", "s-S", "bsp-low-ew"]
    return usual + [name for name, is_wanted in wanted.items() if is_wanted]


def row(label: str, problem: Problem) -> dict[str, object]:
    solve(problem.replace(horizon=1))  # so that loading the kernels is not timed
    began = time.process_time()
    solve(problem)
    seconds = time.process_time() - began
    gaps = bench(problem, simple_rules(problem)).gaps
    percents = {name: gap.percent for name, gap in gaps.items()}
    best = min(percents, key=lambda name: percents[name])
    return {"problem": label, "seconds": seconds, **percents, "rule": best, "gap": percents[best]}


def main() -> None:
    rows = []
    for task in suite_tasks("core"):
        rows.append(row(task.name, gym.make(task.id).get_wrapper_attr("problem")))
    for scenario, changes in LEFT_OUT:
        label = ", ".join([scenario, *(f"{name}={value}" for name, value in changes.items())])
        rows.append(row(f"left out: {label}", load_problem(scenario, **changes)))
    columns = [
        Column("problem", "Problem"),
        Column("seconds", "Seconds to solve", ".2f"),
        Column("tb", "TB", ".2f"),
        Column("base-stock", "Base-stock", ".2f"),
        Column("rule", "Best rule"),
        Column("gap", "Its gap", ".2f"),
    ]
    print(WRITERS["markdown"](Table("Candidates", columns, rows)))


if __name__ == "__main__":
    main()
