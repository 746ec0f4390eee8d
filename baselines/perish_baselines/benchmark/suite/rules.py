"""The rules of the suite that can be seen to be broken. Such an entry is listed, but not ranked."""

import inspect
import os
from collections.abc import Mapping, Sequence
from typing import Any

from perish_baselines.benchmark.suite.scores import Entry
from perish_baselines.benchmark.wrapped import is_pair
from perish_baselines.core import Policy, package_of
from perish_baselines.evaluation import NormalisedModel
from perish_baselines.policies import HiddenStatePolicy
from perish_env.tasks import Task


def breach_by_agent(agent: object, entry: Entry, steps_counted: int | None) -> str | None:
    """What one agent shows against what its entry says."""
    agent = _core(agent)
    taken = _steps_taken(agent)
    if entry.steps is not None and taken > entry.steps:
        return f"it took {taken:,} steps, and its budget is {entry.steps:,}"
    if steps_counted is not None and taken > steps_counted:
        return f"it took {taken:,} steps, and only {steps_counted:,} were on the envs of its run"
    if entry.used_model is False and _is_rule(agent):
        return "a built-in policy uses the model, so it is not env only"
    return None


def breach_by_runs(runs: Mapping[str, Sequence[object]], tasks: Sequence[Task]) -> str | None:
    """What an entry's agents show together. `runs` has the agent of each seed, by the task's id."""
    agents = {id: [_identity(agent) for agent in by_seed] for id, by_seed in runs.items()}
    if any(len(set(by_seed)) < len(by_seed) for by_seed in agents.values()):
        return "one agent stands for several seeds"
    general = [task.id for task in tasks if task.track == "general" and runs[task.id]]
    learnt = [id for id in general if not _is_rule(_core(runs[id][0]))]
    if len({frozenset(agents[id]) for id in learnt}) > 1:
        return "it has an agent for each task, and on general one agent must serve them all"
    return None


def breach_by_seeds(entry: Entry, track: str, seeds: int) -> str | None:
    """Whether a learner, which is an entry with a budget of steps, has too few seeds."""
    needed = 5 if track == "core" else 3
    if entry.steps is not None and seeds < needed:
        return f"it has {seeds} of the {needed} seeds that a learner needs"
    return None


def _core(agent: Any) -> Any:
    """The agent itself, without its env or its normaliser. That of a method is its object."""
    if is_pair(agent) or isinstance(agent, NormalisedModel):
        return _core(agent[0])
    return agent.__self__ if inspect.ismethod(agent) else agent


def _identity(agent: Any) -> object:
    """It is equal for one object, and for one file under any name."""
    agent = _core(agent)
    if isinstance(agent, str):
        return os.path.realpath(agent) if os.path.exists(agent) else agent
    return id(agent)


def _is_rule(agent: Any) -> bool:
    """Whether it is a built-in policy that was not trained. A trained one says how it was."""
    is_ours = package_of(type(agent)) == "perish_baselines"
    return is_ours and isinstance(agent, Policy | HiddenStatePolicy) and not hasattr(agent, "about")


def _steps_taken(agent: Any) -> int:
    """What an SB3 model or an agent from `perish-train` says of its training, or else 0."""
    steps = getattr(agent, "num_timesteps", 0)
    about = getattr(agent, "about", None)
    if isinstance(about, Mapping) and isinstance(about.get("settings"), Mapping):
        steps = about.get("steps", about["settings"].get("steps", 0))
    return steps if isinstance(steps, int) else 0
