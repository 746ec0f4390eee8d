"""1,024 copies of the JAX env under `scan`, beside the native vector env, on the CPU.

With `--learners` it also times examples/ppo_jax.py against examples/ppo.py.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import jax
import numpy as np

from perish_env.jax import make
from timing import race

COPIES = 1024
STEPS = 500
IDS = ["PerishablePlatelets-v0", "PerishableLifo-v0", "PerishableRandomLife-v0"]
EXAMPLES = Path(__file__).parents[1] / "examples"


def native(id: str, actions: np.ndarray) -> Callable[[], None]:
    envs = gym.make_vec(id, COPIES, autoreset_mode="same_step")

    def run() -> None:
        envs.reset(seed=0)
        for action in actions:
            envs.step(action)

    return run


def compiled(id: str, actions: np.ndarray) -> Callable[[], Any]:
    """Each step splits its key, and gives out its observations, rewards and ends."""
    env, params = make(id)

    def step(state: Any, inputs: Any) -> Any:
        key, action = inputs
        keys = jax.random.split(key, COPIES)
        step_all = jax.vmap(env.step, (0, 0, 0, None))
        observation, state, reward, done, _ = step_all(keys, state, action, params)
        return state, (observation, reward, done)

    def run(key: jax.Array, actions: jax.Array) -> Any:
        _, state = jax.vmap(env.reset)(jax.random.split(key, COPIES))
        return jax.lax.scan(step, state, (jax.random.split(key, STEPS), actions))[1]

    arguments = jax.random.key(0), jax.numpy.asarray(actions)
    program = jax.jit(run).lower(*arguments).compile()
    return lambda: jax.block_until_ready(program(*arguments))


for id in IDS:
    actions = np.random.default_rng(0).integers(0, 8, (STEPS, COPIES))
    began = time.perf_counter()
    in_jax = compiled(id, actions)
    compiling = time.perf_counter() - began
    seconds = race({"native": native(id, actions), "jax": in_jax})
    print(
        f"{id:26}{COPIES * STEPS / seconds['jax']:12,.0f} steps/s, "
        f"{seconds['native'] / seconds['jax']:.2f} x native; compiled in {compiling:.1f} s",
        flush=True,
    )

if "--learners" in sys.argv:
    for script in ("ppo_jax.py", "ppo.py"):
        flags = ["--env-id", IDS[0], "--total-steps", "2000000"]
        began = time.perf_counter()
        output = subprocess.check_output([sys.executable, EXAMPLES / script, *flags], text=True)
        print(f"{script}, {time.perf_counter() - began:.0f} s in all:")
        print(*(line for line in output.splitlines() if "cost a period" not in line), sep="\n")
