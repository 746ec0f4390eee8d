"""One agent on one task.

The suite makes the env itself, so an agent is given observations and nothing else: no reward, no
`info`, and no env to look into. A continuing task is scored without its time limit, which is only
there for training. Every agent meets the same demand.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import gymnasium as gym

from perish_baselines.agents import shipped_agent
from perish_baselines.benchmark.gaps import Gap, Yardstick
from perish_baselines.benchmark.registry import canonical, is_yardstick, maker_of
from perish_baselines.benchmark.scoring import PolicyLike, made
from perish_baselines.benchmark.suite.scores import Entry, TaskScore
from perish_baselines.benchmark.suite.tasks import task_named
from perish_baselines.core import model_of
from perish_baselines.evaluation import Evaluation, Settings, excess_share, plays_batches
from perish_baselines.policies import HiddenStatePolicy
from perish_baselines.solver import MAX_BYTES
from perish_baselines.theory import lower_bound
from perish_env import NotApplicable
from perish_env.tasks import Task

# Where a gap is not exact. These are part of the suite, and as frozen as its tasks.
_EPISODES = 1000
_EPISODES_IF_CONTINUING = 100  # each of about 1,100 periods, or 180 if they are discounted

_COPIES = 250  # of a vector env
_NEED_ONLY_THE_TOTAL = ("base-stock", "base-stock-cyclic", "s-S")  # which no task hides


def score_task(
    policy: PolicyLike,
    task: str,
    name: str,
    *,
    seed: int = 0,
    steps: int | None = None,
    used_model: bool | None = None,
) -> TaskScore:
    """Score one agent on one task. A process solves each task once, and keeps the solution.

    Args:
        policy: anything that `evaluate` takes. A built-in name is a yardstick, as in `bench`.
        task: a task's name or id.
        name, seed, steps, used_model: what the score says of the agent; `TaskScore` has their
            meaning. Built-in policies used the model, and so did an agent whose file says so.

    Raises:
        NotApplicable: if a built-in policy does not apply to the task.
        PerishError: as `evaluate` does.
    """
    entry = Entry(policy=name, steps=steps, used_model=used_model)
    judge = _judge(task_named(task).id)
    if isinstance(policy, str | os.PathLike) and is_yardstick(canonical(policy)):
        rule = canonical(policy)
        gap = judge.gap_of_rule(rule)
        sees_hidden = judge.task.track == "memory" and rule not in _NEED_ONLY_THE_TOTAL
        entry = entry.replace(steps=None, used_model=True, sees_hidden=sees_hidden)
    else:
        agent = made(policy, judge.env)
        gap = judge.gap_of_agent(agent)
        if isinstance(agent, HiddenStatePolicy):
            entry = entry.replace(steps=None, used_model=True)
        elif (recorded := _recorded_use_of_the_model(agent)) is not None:
            entry = entry.replace(used_model=recorded or bool(used_model))

    if not judge.has_optimum:
        gap = judge.from_best_known(gap)
    return TaskScore(
        **dict(entry),
        task=judge.task.id,
        seed=seed,
        cost=gap.evaluation.cost,
        stderr=gap.evaluation.stderr,
        gap_percent=gap.percent,
        gap_stderr=gap.stderr,
        gap_method=gap.method,
        reference="opt" if judge.has_optimum else "best-known",
        reference_cost=gap.reference_cost,
        tb_cost=judge.tb_cost,
        lower_bound=judge.lower_bound,
    )


def scoring_env(task: Task) -> gym.Env[Any, Any]:
    """The task's env, without its time limit."""
    return gym.make(task.id, max_episode_steps=-1, disable_env_checker=True)


class _Judge:
    """Holds what all the scores on one task share."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.env = scoring_env(task)
        self._problem = model_of(self.env)
        episodes = _EPISODES if self._problem.horizon else _EPISODES_IF_CONTINUING
        self._settings = Settings(episodes=episodes)
        self._yardstick = Yardstick(self.env, self._settings, MAX_BYTES)
        self._yardstick.env_follows_problem = True  # which spares a trial
        self.has_optimum = self._yardstick.no_optimum is None
        self._gaps_of_rules: dict[str, Gap] = {}

    def gap_of_rule(self, name: str) -> Gap:
        """The gap of a built-in policy, which sees the whole state."""
        yardstick = self._yardstick
        if name == "opt" and yardstick.no_optimum is not None:
            raise yardstick.no_optimum
        if name not in self._gaps_of_rules:
            if name == yardstick.reference:
                policy = yardstick.policy
            else:
                policy = maker_of(name, self._problem)(self._problem, None)
            self._gaps_of_rules[name] = yardstick.baseline_gap(policy)
        return self._gaps_of_rules[name]

    def gap_of_agent(self, agent: object) -> Gap:
        # These envs are really stepped, which is slow for one observation at a time.
        in_batches = self.task.track == "memory" and plays_batches(agent)
        yardstick = self._vector_yardstick if in_batches else self._yardstick
        return yardstick.gap(agent, always_explain=False)

    def from_best_known(self, gap: Gap) -> Gap:
        """A gap to TB, as a gap to the best known cost."""
        best = self._best_known
        percent, stderr, low, high = (100 * part for part in excess_share(gap.evaluation, best))
        return replace(
            gap, percent=percent, stderr=stderr, low=low, high=high, reference_cost=best.cost
        )

    @cached_property
    def tb_cost(self) -> float:
        """It is taken from TB's gap, which is sharper than a simulated cost."""
        gap = self.gap_of_rule("tb")
        return gap.reference_cost + abs(gap.reference_cost) * gap.percent / 100

    @cached_property
    def lower_bound(self) -> float | None:
        if self.has_optimum:
            return None
        try:
            return lower_bound(self._problem).value
        except NotApplicable:
            return None

    @cached_property
    def _best_known(self) -> Evaluation:
        """The score of the agent that ships for the problem, or else of the rule `tuned`."""
        try:
            shipped_agent(self._problem)
        except NotApplicable:
            return self.gap_of_rule("tuned").evaluation
        return self.gap_of_rule("learned").evaluation

    @cached_property
    def _vector_yardstick(self) -> Yardstick:
        return Yardstick(gym.make_vec(self.task.id, _COPIES), self._settings, MAX_BYTES)


@cache
def _judge(task_id: str) -> _Judge:
    return _Judge(task_named(task_id))


def _recorded_use_of_the_model(agent: object) -> bool | None:
    """What the file of an agent from `perish-train` says. None for any other agent."""
    about = getattr(agent, "about", None)
    if not isinstance(about, Mapping):
        return None
    if about.get("algorithm") == "generalist":
        return True
    settings = about.get("settings")
    if not isinstance(settings, Mapping):
        return None
    is_scaled_by_the_model = settings.get("scaling") != "data"  # as are dcl and fdpg
    is_helped = settings.get("reward") != "cost" or bool(settings.get("correction"))
    return is_scaled_by_the_model or is_helped
