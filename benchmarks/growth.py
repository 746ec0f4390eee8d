"""How a TB decision and a TB episode on `red-cells` grow with the size of the problem."""

import tracemalloc
from collections.abc import Callable

import numpy as np

from perish_baselines import evaluate, make_policy
from perish_env import Problem, load_problem
from timing import race

base = load_problem("red-cells")
demand = base.to_dict()["demand"]
larger = demand | {name: 10 * np.array(demand[name]) for name in ("mean", "variance")}
PROBLEMS = {
    "red-cells": base,
    "lifetime x 10": base.replace(lifetime=420),
    "demand x 10": base.replace(demand=larger),
    "horizon x 10": base.replace(horizon=840),
}


def decision(problem: Problem, share: float) -> Callable[[], object]:
    """One decision, when every age holds this share of `max_order`."""
    policy, seen = make_policy("tb", problem), np.zeros(problem.layout.ages + 2)
    seen[:-2], seen[-1] = round(share * problem.max_order), 1
    return lambda: policy.predict(seen)


def episodes(problem: Problem) -> Callable[[], object]:
    return lambda: evaluate("tb", problem, method="simulate", episodes=20)


for title, runs in {
    "One decision, with no stock": {n: decision(p, 0) for n, p in PROBLEMS.items()},
    "One decision, with a day's demand of every age": {
        n: decision(p, 0.4) for n, p in PROBLEMS.items()
    },
    "20 episodes": {n: episodes(p) for n, p in PROBLEMS.items()},
}.items():
    print(title)
    times = race(runs, 3)
    for name, run in runs.items():
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        ratio = times[name] / times["red-cells"]
        print(f"  {name:16}{1000 * times[name]:10.2f} ms {ratio:7.1f} x {peak:8.1f} MB")
