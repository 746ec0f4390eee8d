"""The solver on random lives and on two products, in units of 100,000 CartPole steps.

Kernels are compiled first. With `--all` it also solves hendrix/m3-exp1, which takes minutes.
"""

import sys
from functools import partial

import gymnasium as gym

from perish_baselines import solve
from timing import in_process, race

FIVE_DAYS = ["platelet-adp/m5-k10-w5-d", "platelet-adp/m5-k100-w5-f"]
EIGHT_DAYS = ["platelet-adp/m8-k100-w80-c", "platelet-adp/m8-k100-w5-b"]  # a usual, a slow one
TWO_PRODUCTS = "hendrix/m2-exp1"
LARGER_TARGETS = {"hendrix/m3-exp4": "60 s"}
if "--all" in sys.argv:
    LARGER_TARGETS["hendrix/m3-exp1"] = "900 s and 4,000 MB"
SOLVE = "import sys, perish_baselines; perish_baselines.solve(sys.argv[1])"

cartpole = gym.make("CartPole-v1")
cartpole.action_space.seed(0)
actions = [cartpole.action_space.sample() for _ in range(100_000)]


def one_unit() -> None:
    cartpole.reset(seed=0)
    for action in actions:
        _, _, terminated, truncated, _ = cartpole.step(action)
        if terminated or truncated:
            cartpole.reset()


small = [*FIVE_DAYS, TWO_PRODUCTS]
seconds = race({"unit": one_unit} | {name: partial(solve, name) for name in small})
unit = seconds["unit"]
print(f"One unit is {unit:.2f} s.")
print("In this process; the target is 1 unit")
for name in small:
    print(f"  {name:28}{seconds[name]:7.2f} s {seconds[name] / unit:7.2f} units")

print("In a fresh process, with its imports")
for name, target in (dict.fromkeys(EIGHT_DAYS, "60 units and 2,000 MB") | LARGER_TARGETS).items():
    elapsed, megabytes = in_process(SOLVE, name)
    line = f"  {name:28}{elapsed:7.2f} s {elapsed / unit:7.2f} units {megabytes:7.0f} MB"
    print(f"{line}   target: {target}", flush=True)
