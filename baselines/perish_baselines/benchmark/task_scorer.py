"""The one gap of a policy on a task of the suite.

The scorer makes the env itself, so an agent is given observations and nothing else: no reward, no
`info`, and no env to look into. A continuing task is scored without its time limit, which is only
there for training. An agent's own wrappers are put around that env (wrapped.py). Every agent meets
the same demand.
"""

from dataclasses import replace
from functools import cache, cached_property
from typing import Any

from perish_baselines.agents import shipped_agent
from perish_baselines.benchmark.built_in import maker_of, reads_whole_state
from perish_baselines.benchmark.gaps import Gap
from perish_baselines.benchmark.reference import Reference
from perish_baselines.benchmark.registry import canonical, load_policy
from perish_baselines.benchmark.wrapped import agent_on_task, is_pair
from perish_baselines.core import EnvLike, env_if_task, model_of, task_with_id
from perish_baselines.evaluation import EPISODES, Evaluation, Settings, excess_share
from perish_baselines.solver import MAX_BYTES
from perish_baselines.theory import lower_bound
from perish_env import NotApplicable, PerishError

# Where a gap is not exact. These are part of the suite, and as frozen as its tasks.
_EPISODES = 1000
_EPISODES_IF_CONTINUING = 100  # each of about 1,100 periods, or 180 if they are discounted


def default_episodes(env: EnvLike) -> int:
    """The episodes to play on an env, or on the task whose id it is, unless the user says."""
    if task_with_id(env) is None:
        return EPISODES
    return _EPISODES if model_of(env).horizon else _EPISODES_IF_CONTINUING


class TaskScorer:
    """Holds what all the scores on one task share."""

    def __init__(self, task_id: str, settings: Settings) -> None:
        self._task_id = task_id
        self.env = env_if_task(task_id)
        self.reference = Reference(self.env, settings, MAX_BYTES)
        self.has_optimum = self.reference.no_optimum is None
        self._problem = self.reference.problem
        self._gaps_of_rules: dict[str, Gap] = {}

    def gap(self, policy: object, always_explain: bool = False) -> Gap:
        """The gap to the optimum, or else to the best known cost. A rule sees the whole state."""
        if reads_whole_state(policy):
            gap = self._gap_of_rule(canonical(str(policy)), always_explain)
        else:
            gap = self._gap_of_agent(policy, always_explain)
        if self.has_optimum:
            return gap
        best = self._best_known
        percent, stderr, low, high = (100 * part for part in excess_share(gap.evaluation, best))
        gap = replace(gap, percent=percent, stderr=stderr, low=low, high=high)
        return replace(gap, reference="best-known", reference_cost=best.cost)

    def agent_and_reference(self, policy: Any) -> tuple[Any, Reference]:
        """The agent alone, and the reference on the task's env under the agent's wrappers.

        Wrappers that change the episodes themselves belong to training. A model that only happens
        to have them is scored without them, and gets the warning of `evaluate`.
        """
        agent, wrapped = agent_on_task(policy, self._task_id)
        reference = self.reference if wrapped is None else self.reference.on(wrapped)
        if wrapped is not None and not reference.has_the_problems_episodes:
            if is_pair(policy):
                raise _another_task()
            reference = self.reference
        return load_policy(agent, reference.env), reference

    def _gap_of_agent(self, policy: Any, always_explain: bool) -> Gap:
        agent, reference = self.agent_and_reference(policy)
        gap = reference.gap(agent, always_explain)
        if reference is not self.reference and not reference.has_the_problems_episodes:
            raise _another_task()
        return gap

    def _gap_of_rule(self, name: str, always_explain: bool = False) -> Gap:
        reference = self.reference
        if name == "opt" and reference.no_optimum is not None:
            raise reference.no_optimum
        known = self._gaps_of_rules.get(name)
        if known is None or (always_explain and self.has_optimum and known.by_period is None):
            if name == reference.name:
                policy = reference.policy
            else:
                policy = maker_of(name, self._problem)(self._problem, None)
            self._gaps_of_rules[name] = reference.baseline_gap(policy, always_explain)
        return self._gaps_of_rules[name]

    @cached_property
    def tb_cost(self) -> float:
        """It is taken from TB's gap, which is sharper than a simulated cost."""
        gap = self._gap_of_rule("tb")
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
            return self._gap_of_rule("tuned").evaluation
        return self._gap_of_rule("learned").evaluation


def _another_task() -> PerishError:
    return PerishError(
        "the agent's wrappers change the task's episodes, so its gap is not the suite's",
        "give the pair (agent, env), with an env that has only the wrappers that it needs",
    )


def task_scorer(task_id: str, settings: Settings | None = None) -> TaskScorer:
    """A task's scorer. A process keeps the one with the suite's own settings, and its solution."""
    if settings is None or settings == Settings(episodes=default_episodes(task_id)):
        return _kept_scorer(task_id)
    return TaskScorer(task_id, settings)


@cache
def _kept_scorer(task_id: str) -> TaskScorer:
    return TaskScorer(task_id, Settings(episodes=default_episodes(task_id)))
