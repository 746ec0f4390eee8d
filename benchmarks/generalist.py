"""The generalist's exact gap on fresh problems of the family, beside TB's and `bsp-low-ew`'s.

Usage: python benchmarks/generalist.py [AGENT], where AGENT is from `perish-train generalist`.
"""

import sys

import numpy as np

from perish_baselines import evaluate, solve
from perish_env import Family

PROBLEMS = 200
COMPARED = 40  # the first problems, on which the two rules are scored too
SEED = 2024

agent = sys.argv[1] if len(sys.argv) > 1 else "generalist"
gaps: dict[str, list[float]] = {agent: [], "tb": [], "bsp-low-ew": []}
for number, problem in enumerate(Family().sample(PROBLEMS, SEED)):
    optimum = solve(problem).cost
    for name in gaps if number < COMPARED else [agent]:
        cost = evaluate(name, problem, method="exact").cost
        gaps[name].append(100 * (cost / optimum - 1))

print(f"{'Gap, in percent':24}{'Problems':>9}{'Mean':>9}{'Error':>9}{'Median':>9}{'Worst':>9}")
for name, found in [(agent, gaps[agent]), *((name, gaps[name][:COMPARED]) for name in gaps)]:
    error = np.std(found, ddof=1) / np.sqrt(len(found))
    figures = np.mean(found), error, np.median(found), max(found)
    print(f"{name:24}{len(found):9}", *(f"{figure:8.3f}" for figure in figures))
