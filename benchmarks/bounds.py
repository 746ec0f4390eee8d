"""The lower bound, its CPU time in units of 100,000 CartPole steps, and the gap that remains.

It prints the table of docs/bounds.md. Kernels are compiled first.
"""

import time
from typing import Literal, NamedTuple

from perish_baselines import evaluate, lower_bound
from perish_env import load_problem
from perish_env.single.fields import ProblemFields
from timing import cartpole_unit


class Case(NamedTuple):
    scenario: str
    changes: ProblemFields
    best_policy: str = "lookahead"


CASES = [
    Case("platelets", {}, "opt"),
    Case("platelets", {"lifetime": 4}),
    Case("platelets", {"lifetime": 5}),
    Case("schedule", {}),
    Case("schedule", {"lead_time": 1}),
    Case("schedule", {"lead_time": 2}),
    Case("schedule", {"fixed_order_cost": 500}),
    Case("autoregressive", {}),
    Case("autoregressive", {"lead_time": 1}),
    Case("autoregressive", {"lead_time": 2}, "tb"),
    Case("autoregressive", {"fixed_order_cost": 5}),
    Case("mmfe", {}),
    Case("mmfe", {"lead_time": 1}),
    Case("mmfe", {"lead_time": 2}),
    Case("mmfe", {"fixed_order_cost": 5}),
    Case("hospital", {}, "learned"),
]
PERIODS = 400_000  # simulated for each policy

unit = cartpole_unit()
print(f"One unit is {unit:.2f} s.\n")
for scenario in ("markov", "mmfe", "autoregressive"):
    lower_bound(load_problem(scenario, horizon=2))

print("| Scenario | Change | Bound | Units | Best policy | % above the bound |")
print("|---|---|--:|--:|---|--:|")
for scenario, changes, policy in CASES:
    problem = load_problem(scenario, **changes)
    began = time.process_time()
    bound = lower_bound(problem)
    units = (time.process_time() - began) / unit
    method: Literal["exact", "simulate"] = "exact" if policy == "opt" else "simulate"
    score = evaluate(policy, problem, method=method, episodes=PERIODS // (problem.horizon or 1000))
    gap = 100 * (score.cost / bound.value - 1)
    gap_stderr = 100 * (score.stderr**2 + bound.stderr**2) ** 0.5 / bound.value
    cells = [
        f"`{scenario}`",
        ", ".join(f"`{key}={value}`" for key, value in changes.items()),
        f"{bound.value:,.5g} ± {bound.stderr:.2g}",
        f"{units:.1f}",
        f"`{policy}`",
        f"{gap:.1f} ± {gap_stderr:.1f}",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
