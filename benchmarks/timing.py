"""Timing side by side: rivals take turns, and each keeps its best time."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping


def race(rivals: Mapping[str, Callable[[], object]], turns: int = 5) -> dict[str, float]:
    """Seconds for each, after one untimed call that compiles."""
    best = dict.fromkeys(rivals, float("inf"))
    for turn in range(turns + 1):
        for name, run in rivals.items():
            began = time.perf_counter()
            run()
            if turn:
                best[name] = min(best[name], time.perf_counter() - began)
    return best


def in_process(code: str, *arguments: str, **variables: str) -> tuple[float, float]:
    """Seconds and peak megabytes of a fresh Python process. It needs a Unix."""
    began, command = time.perf_counter(), [sys.executable, "-c", code, *arguments]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | variables)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def perish(*arguments: str, **variables: str) -> tuple[float, float]:
    return in_process("from perish_baselines.cli import main; main()", *arguments, **variables)


def cartpole_unit() -> float:
    """The CPU seconds of 100,000 CartPole steps: the best of three turns."""
    import gymnasium as gym

    env = gym.make("CartPole-v1")
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(100_000)]
    turns = []
    for _ in range(3):
        began = time.process_time()
        env.reset(seed=0)
        for action in actions:
            if any(env.step(action)[2:4]):
                env.reset()
        turns.append(time.process_time() - began)
    return min(turns)
