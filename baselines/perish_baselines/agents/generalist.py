"""The generalist: one agent for every problem of a family, which refuses any other.

Its file is an agent file whose problem is a `Family`. `perish-train generalist` writes one.
"""

from pathlib import Path

import numpy as np

from perish_baselines.agents.network import Agent
from perish_baselines.agents.store import SHIPPED, read_agent
from perish_baselines.core import (
    AnyPolicy,
    EnvLike,
    Policy,
    model_of,
    plain_model_of,
    plain_problem_of,
)
from perish_env import Family, NotApplicable, Problem
from perish_env.family import Member, Parameters, parameters_of
from perish_env.family.layout import LEAD_TIME, LIFETIME
from perish_env.model import Model
from perish_env.model.arrays import ArrayLike, Floats
from perish_env.single.layout import State

_SHIPPED_FILE = SHIPPED / "family" / "generalist.npz"
_NAME = "the generalist"
_ROUNDING = 1e-6  # as a share of a range's end: an observation is in float32


class FamilyGeneralist(Agent):
    """The generalist on the family's observation, which says what the problem is."""

    problem: Family

    def mean_order(self, observation: ArrayLike) -> Floats:
        layout = self.problem.layout
        _check_ranges(self.problem, layout.as_batch(observation)[:, layout.inventory_size : -2])
        return super().mean_order(observation)


class Generalist(Policy):
    """The generalist on one problem's own observation."""

    def __init__(self, problem: Problem, agent: FamilyGeneralist) -> None:
        super().__init__(problem)
        self._agent = agent
        self._member = Member(problem, agent.problem.layout, _NAME)

    def orders(self, state: State) -> Floats:
        shown = self._member.observe(self.problem.layout.observe(state))
        return self._agent.orders(self._agent.problem.layout.state_of(shown))


def make_generalist(env: EnvLike, seed: int | None = None, file: Path = _SHIPPED_FILE) -> AnyPolicy:
    """The generalist in `file`, for the observation that `env` gives. It needs no `seed`.

    Raises:
        NotApplicable: if the env can have a problem that the agent was not trained for.
    """
    description, network, _ = read_agent(file)
    trained_for = Family(**description["problem"])
    agent = FamilyGeneralist(trained_for, network, description["about"])
    problem = model_of(env)
    if isinstance(problem, Family):
        _check_ranges(trained_for, problem.extremes)
        if problem.max_order != trained_for.max_order:
            raise _other_max_order(trained_for, problem.max_order)
        plain_model_of(env).layout.check_interface(trained_for.layout.interface(), _NAME)
        return agent

    _check_ranges(trained_for, np.array([parameters_of(problem, _NAME)]), problem)
    assert isinstance(problem, Problem)
    _check_max_order(trained_for, problem)
    space = getattr(env, "single_observation_space", getattr(env, "observation_space", None))
    if space == trained_for.layout.observation_space():  # as `PerishableFamilyMember-v0` gives it
        return agent
    return Generalist(plain_problem_of(env, _NAME), agent)


def is_generalist_file(path: Path) -> bool:
    """Whether `perish-train generalist` wrote this file."""
    if path.suffix != ".npz" or not path.is_file():
        return False
    description, _, _ = read_agent(path)
    about = description.get("about")
    return isinstance(about, dict) and about.get("algorithm") == "generalist"


def _check_ranges(family: Family, parameters: Floats, problem: Model | None = None) -> None:
    """Refuse any row of `Parameters` that the family cannot draw. They may be one `problem`'s."""
    smallest, largest = family.bounds
    is_outside = parameters < np.multiply(smallest, 1 - _ROUNDING)
    is_outside |= parameters > np.multiply(largest, 1 + _ROUNDING)
    if is_outside.any():
        row, column = np.argwhere(is_outside)[0]
        name = Parameters._fields[column]
        if name == "lifo":
            found = f"issuing={'lifo' if parameters[row, column] else 'fifo'!r}"
            raise _outside(found, f"only {family.issuing[0]!r}")
        found = f"{_spelled(name, problem)}={parameters[row, column]:.7g}"
        raise _outside(found, f"{smallest[column]:g} to {largest[column]:g}")

    total = (parameters[:, LIFETIME] + parameters[:, LEAD_TIME]).max(initial=0)
    if total > family.max_lifetime_plus_lead_time:
        cap = family.max_lifetime_plus_lead_time
        raise _outside(f"lifetime + lead_time = {total:g}", f"at most {cap}")


def _spelled(name: str, problem: Model | None) -> str:
    """A parameter's name, in the terms of the problem that it came from."""
    if not isinstance(problem, Problem):
        return name
    if name == "dispersion":
        return "demand's dispersion (variance / mean)"
    if name.endswith("_cost") and problem.outdating_cost != 1:
        return f"{name} / outdating_cost"
    return name


def _check_max_order(family: Family, problem: Problem) -> None:
    """A lower limit than the family's will do only if demand all but never reaches it."""
    if problem.max_order >= family.max_order:
        return
    if problem.max_order < problem.replace(max_order=None).max_order:
        raise _other_max_order(family, problem.max_order)


def _other_max_order(family: Family, max_order: int) -> NotApplicable:
    return _outside(f"max_order={max_order}", f"{family.max_order}")


def _outside(found: str, trained_on: str) -> NotApplicable:
    return NotApplicable(
        f"{_NAME} cannot handle {found}: it was trained on {trained_on}",
        "use another policy, or train one for other ranges with perish-train generalist",
    )
