"""Stock that keeps: the solver's time, and the env's speed beside that of stock that perishes.

With `--base-stock` it also prints that rule's gap on each instance with a lead time of 2 to 4.
"""

import sys
from collections.abc import Callable
from functools import partial

import gymnasium as gym
import numpy as np

from perish_baselines import optimality_gap, solve
from perish_env import scenario_names
from timing import cartpole_unit, race

SCENARIO = "zipkin/poisson-p4-l6"
LIFETIMES = {"keeps": None, "lifetime 2": 2}


def single(lifetime: int | None) -> Callable[[], None]:
    env = gym.make("Perishable-v0", scenario=SCENARIO, lifetime=lifetime)
    actions = np.random.default_rng(0).integers(0, 9, 100_000).tolist()

    def run() -> None:
        env.reset(seed=0)
        for action in actions:
            env.step(action)

    return run


def vector(lifetime: int | None) -> Callable[[], None]:
    envs = gym.make_vec("Perishable-v0", 1024, scenario=SCENARIO, lifetime=lifetime)
    actions = np.random.default_rng(0).integers(0, 9, (2000, 1024))

    def run() -> None:
        envs.reset(seed=0)
        for action in actions:
            envs.step(action)

    return run


def main() -> None:
    seconds = race({SCENARIO: partial(solve, SCENARIO)}, turns=3)[SCENARIO]
    print(f"{SCENARIO}: {seconds:.2f} s, {seconds / cartpole_unit():.2f} units; the target is 3")
    for title, make in {"One env": single, "1,024 native copies": vector}.items():
        times = race({name: make(lifetime) for name, lifetime in LIFETIMES.items()})
        print(f"{title}: {times['lifetime 2'] / times['keeps']:.2f} x the speed at lifetime 2")
    if "--base-stock" in sys.argv:
        for name in scenario_names("zipkin/*-l[234]"):
            gap = optimality_gap("base-stock", name)
            print(f"{name:26}{gap.percent:8.4f} ± {gap.stderr:.4f} ({gap.method})", flush=True)


if __name__ == "__main__":
    main()
