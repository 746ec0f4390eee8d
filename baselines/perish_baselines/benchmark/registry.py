"""Policies by name."""

import inspect
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import perish_baselines.policies as policies
from perish_baselines.agents import load_agent, shipped_agent
from perish_baselines.core import plain_problem_of
from perish_env.errors import PerishError, unknown_name

POLICIES: dict[str, Callable[..., Any]] = {
    "opt": policies.Optimal,
    "opt-blind": policies.Blind,
    "b": policies.Balancing,
    "b-nearest": partial(policies.Balancing, rounding="nearest"),
    "tb": policies.Truncated,
    "myopic": policies.Myopic,
    "db": policies.DualBalancing,
    "pb": policies.ProportionalBalancing,
    "base-stock": policies.BaseStock,
    "base-stock-cyclic": policies.CyclicBaseStock,
    "base-stock-forecast": policies.ForecastBaseStock,
    "s-S": policies.ReorderPoint,
    "bsp-low-ew": policies.LowEstimatedWaste,
    "learned": shipped_agent,
}


def canonical(name: str | os.PathLike[str]) -> str:
    """A policy's own spelling of its name, or the path of an agent that exists."""
    for known in POLICIES:
        if isinstance(name, str) and name.strip().lower().replace("_", "-") == known.lower():
            return known
    if not isinstance(name, str | os.PathLike):
        raise PerishError(f"policy={name!r:.80}: give a policy's name, or the path of an agent")
    if str(name) and (Path(name).exists() or Path(f"{name}.zip").exists()):
        return str(Path(name)) if str(Path(name)) not in POLICIES else f".{os.sep}{Path(name)}"
    if os.sep in str(name) or Path(name).suffix:
        raise PerishError(f"there is no agent at {name}; give a run folder, .npz or SB3 .zip file")
    raise unknown_name("policy", name, POLICIES)


def make_policy(
    name: str | os.PathLike[str], env: Any, *, seed: int | None = None, **options: Any
) -> Any:
    """Make a policy with SB3's `predict`.

    Args:
        name: a built-in policy, or the path of a training run, an exported agent or an SB3 file.
        env: an env, a `Problem` or a scenario.
        seed: for the random rounding of the balancing policies.
        **options: the policy's own, such as `rounding="nearest"` or `level=3`.
    """
    name, problem = canonical(name), plain_problem_of(env)
    maker = POLICIES.get(name, partial(load_agent, Path(name)))
    known = [
        p.name for p in inspect.signature(maker).parameters.values() if p.kind is p.KEYWORD_ONLY
    ]
    for option in options:
        if option not in known:
            raise unknown_name(f"option of {name}", option, known or ["seed"])
    return maker(problem, seed, **options)
