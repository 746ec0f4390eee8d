"""The problems that were weighed for the suite's `delay` track: `delay_candidates.py [NAME ...]`.

A task must be scored in about a minute, and leave both reference learners at least 2% above the
optimum after a million steps. Each learner runs on one seed, which is not one of the scoreboard's.
"""

import runpy
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import gymnasium as gym

from perish_baselines import bench
from perish_baselines.reporting import WRITERS, Column, Table
from perish_env import Problem, load_problem

SEED = 100
RULES = ["tb", "base-stock", "capped-base-stock", "constant-order", "pil"]
WEEK = {"kind": "poisson", "mean": [2, 6, 3, 8, 5, 1, 1]}
BURSTS = {"kind": "negative_binomial", "mean": 2, "variance": 5}
SLOW = {"kind": "poisson", "mean": 1.2}
REGIMES = {
    "kind": "markov",
    "regimes": [{"kind": "poisson", "mean": 1}, {"kind": "poisson", "mean": 3}],
    "transition": [[0.95, 0.05], [0.05, 0.95]],
}
PERISHES: dict[str, Any] = {"horizon": None, "shortage_cost": 9, "outdating_cost": 3}
CANDIDATES: dict[str, Problem] = {
    "poisson-p4-l6": load_problem("zipkin/poisson-p4-l6", max_order=10, max_position=55),
    "poisson-p39-l5": load_problem(
        "zipkin/poisson-p39-l4", lead_time=5, max_order=12, max_position=60
    ),
    "geometric-p39-l4": load_problem("zipkin/geometric-p39-l4", max_order=25, max_position=80),
    "keeps-weekly-l4": load_problem(
        "zipkin/poisson-p9-l4", demand=WEEK, max_order=14, max_position=50
    ),
    "keeps-fixed-cost-l4": load_problem(
        "zipkin/poisson-p19-l4", fixed_order_cost=20, max_order=24, max_position=60
    ),
    "keeps-slow-l9": load_problem(
        "zipkin/poisson-p19-l4", lead_time=9, demand=SLOW, max_order=3, max_position=24
    ),
    "keeps-regimes-l6": load_problem(
        "zipkin/poisson-p19-l6", demand=REGIMES, max_order=5, max_position=30
    ),
    "m2-l7": Problem(lifetime=2, lead_time=7, demand=SLOW, max_order=3, **PERISHES),
    "m3-lifo-l7": Problem(
        lifetime=3, lead_time=7, issuing="lifo", demand=SLOW, max_order=3, **PERISHES
    ),
    "m4-l6": Problem(lifetime=4, lead_time=6, demand=SLOW, max_order=3, **PERISHES),
    "m2-weekly-l4": Problem(lifetime=2, lead_time=4, demand=WEEK, max_order=11, **PERISHES),
    "m3-bursts-l4": Problem(lifetime=3, lead_time=4, demand=BURSTS, max_order=6, **PERISHES),
    "m3-lifo-l4": Problem(
        lifetime=3,
        lead_time=4,
        issuing="lifo",
        demand={"kind": "poisson", "mean": 3},
        max_order=7,
        **PERISHES,
    ),
}


def trained(learner: str, problem: Problem) -> Any:
    """The last policy of a reference learner, on envs like those that the referee gives out."""
    learn = runpy.run_path(str(Path(__file__).parents[1] / f"examples/{learner}.py"))["learn"]
    make_vec = partial(gym.make_vec, "Perishable-v0", scenario=problem, max_episode_steps=364)
    *_, policy = learn(SimpleNamespace(steps=1_000_000, seed=SEED, make_vec=make_vec))
    return policy


def row(name: str, problem: Problem) -> dict[str, object]:
    learners = {learner: trained(learner, problem) for learner in ("fqi", "ppo")}
    began = time.process_time()
    gaps = bench(problem, learners, episodes=100).gaps
    seconds = time.process_time() - began
    rule_gaps = bench(problem, RULES, method="simulate", episodes=20).gaps
    best = min(rule_gaps, key=lambda rule: rule_gaps[rule].percent)
    percents = {label: gap.percent for label, gap in (gaps | rule_gaps).items()}
    return {"problem": name, "seconds": seconds, **percents, "rule": best, "gap": percents[best]}


def main() -> None:
    rows = [row(name, CANDIDATES[name]) for name in sys.argv[1:] or CANDIDATES]
    columns = [
        Column("problem", "Problem"),
        Column("seconds", "Seconds to solve and score both", ".0f"),
        Column("fqi", "FQI", ".2f"),
        Column("ppo", "PPO", ".2f"),
        Column("tb", "TB", ".2f"),
        Column("rule", "Best rule"),
        Column("gap", "Its gap", ".2f"),
    ]
    print(WRITERS["markdown"](Table("Candidates", columns, rows)))


if __name__ == "__main__":
    main()
