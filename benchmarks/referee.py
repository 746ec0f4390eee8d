"""What the suite's referee adds to a training run, and the SB3 adapter beside the native env."""

import runpy
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np

from perish_baselines import suite_tasks
from perish_baselines.benchmark.suite import Entry, Referee
from perish_train import PerishableVecEnv
from timing import race

STEPS = 200_000
learn = runpy.run_path(str(Path(__file__).parents[1] / "examples/ppo.py"))["learn"]


def uncounted(task_id: str) -> None:
    run = SimpleNamespace(
        seed=0, steps=STEPS, steps_used=0, make_vec=partial(gym.make_vec, task_id)
    )
    list(learn(run))


def counted(task_id: str) -> None:
    """Count every step and add up its regret at each yield, but score no policy."""
    referee = Referee(suite_tasks(task_id), Entry(policy="ppo", steps=STEPS), seed=0)
    for _ in learn(referee.run):
        referee.progress()


def stepping(envs: Any) -> Callable[[], None]:
    actions = np.random.default_rng(0).integers(16, size=envs.num_envs)
    envs.reset()

    def run() -> None:
        for _ in range(280):
            envs.step(actions)

    return run


for task_id in ("PerishablePlatelets-v0", "PerishableLifo-v0"):
    seconds = race({"plain": partial(uncounted, task_id), "counted": partial(counted, task_id)}, 2)
    added = seconds["counted"] / seconds["plain"] - 1
    print(f"PPO on {task_id}: {seconds['plain']:.1f} s, and the referee adds {added:.0%}")

for copies in (64, 512, 4096):
    native = gym.make_vec("perish_env:Perishable-v0", copies)
    seconds = race({"native": stepping(native), "adapter": stepping(PerishableVecEnv(copies))})
    ratio = seconds["adapter"] / seconds["native"]
    print(f"PerishableVecEnv of {copies:,} copies: {ratio:.1f} x the native env's time")
