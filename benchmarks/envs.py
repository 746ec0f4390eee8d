"""Steps a second beside CartPole and, if it is installed, or-gymnasium; and the solver's time."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np

from perish_baselines import evaluate, solve
from timing import race

CARTPOLE = "CartPole-v1"
OURS = "perish_env:Perishable-v0"
BLOOD = "perish_env:PerishableMulti-v0"  # blood-groups/full-3250
FAMILY = "perish_env:PerishableFamily-v0"
BLOOD_ORDERS = np.array([3, 15, 3, 13, 1, 4, 1, 1])
INVENTORY = ("Newsvendor-v0", "InvManagement-v1")


def random_actions(space: gym.Space[Any], steps: int) -> list[Any]:
    """Uniform actions. Those for the blood groups are near the mean demand, as any policy's are."""
    space.seed(0)
    if space.shape is None or space.shape[-1:] != BLOOD_ORDERS.shape:
        return [space.sample() for _ in range(steps)]
    return list(np.random.default_rng(0).poisson(BLOOD_ORDERS, (steps, *space.shape)))


def single(name: str, steps: int) -> Callable[[], None]:
    env = gym.make(name, disable_env_checker=name not in (CARTPOLE, OURS, BLOOD, FAMILY))
    actions = random_actions(env.action_space, steps)

    def run() -> None:
        env.reset(seed=0)
        for action in actions:
            if any(env.step(action)[2:4]):
                env.reset()

    return run


def vector(name: str, steps: int, copies: int) -> Callable[[], None]:
    envs = gym.make_vec(name, copies, "vector_entry_point")
    actions = random_actions(envs.action_space, steps)

    def run() -> None:
        envs.reset(seed=0)
        for action in actions:
            envs.step(action)

    return run


def show(title: str, seconds: dict[str, float], steps: dict[str, int]) -> None:
    print(title)
    for name, count in steps.items():
        rate, base = count / seconds[name], steps[CARTPOLE] / seconds[CARTPOLE]
        print(f"  {name:34}{rate:14,.0f} steps/s {rate / base:6.2f} x CartPole")


steps = dict.fromkeys((CARTPOLE, OURS, BLOOD, FAMILY), 100_000)
if find_spec("or_gymnasium"):
    steps |= {f"or_gymnasium:{name}": 10_000 for name in INVENTORY}
work = {
    "the platelet optimum": lambda: solve("platelets"),
    "TB, exactly": lambda: evaluate("tb", "platelets"),
    "TB, 10,000 episodes": lambda: evaluate("tb", "platelets", method="simulate", episodes=10_000),
}
seconds = race({name: single(name, count) for name, count in steps.items()} | work)
show("One env", seconds, steps)
for name in work:
    print(
        f"{name}: {seconds[name]:.2f} s, {seconds[name] / seconds[CARTPOLE]:.2f} x CartPole's run"
    )

seconds = race({name: vector(name, 2000, 1024) for name in (CARTPOLE, OURS, BLOOD, FAMILY)})
show("1,024 native envs", seconds, dict.fromkeys(seconds, 2000 * 1024))
