"""The solver on random lives, in units of 100,000 CartPole steps. Kernels are compiled first."""

from functools import partial

import gymnasium as gym

from perish_baselines import solve
from timing import in_process, race

FIVE_DAYS = ["platelet-adp/m5-k10-w5-d", "platelet-adp/m5-k100-w5-f"]
EIGHT_DAYS = ["platelet-adp/m8-k100-w80-c", "platelet-adp/m8-k100-w5-b"]  # a usual, a slow one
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


seconds = race({"unit": one_unit} | {name: partial(solve, name) for name in FIVE_DAYS})
unit = seconds["unit"]
print(f"One unit is {unit:.2f} s.")
print("In this process; the target is 1 unit")
for name in FIVE_DAYS:
    print(f"  {name:28}{seconds[name]:7.2f} s {seconds[name] / unit:7.2f} units")

print("In a fresh process, with its imports; the target is 60 units and 2,000 MB")
for name in EIGHT_DAYS:
    elapsed, megabytes = in_process(SOLVE, name)
    print(f"  {name:28}{elapsed:7.2f} s {elapsed / unit:7.2f} units {megabytes:7.0f} MB")
