"""A policy's distance from the optimum, or from TB where the optimum is out of reach.

For any policy that cannot see the future, with or without memory,

    its cost - the optimal cost = E Σ_t βᵗ [V*(s_t) - Q*(s_t, a_t)]

over the true states that it visits. For an average cost it is the mean of that term, under relative
values. Each term is a *regret*, and is at least 0. The identity needs the episodes to follow the
solved problem, so the recorded ones are checked against it (`evaluation/episodes.py`).
"""

import copy
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from perish_baselines.benchmark.built_in import maker_of
from perish_baselines.benchmark.gaps import (
    TOO_LITTLE,
    TOO_MUCH,
    ZERO_COST,
    Gap,
    explained,
    percent_of,
)
from perish_baselines.core import (
    AnyPolicy,
    EnvLike,
    Policy,
    changing_part,
    check_one_problem,
    is_scenario,
    model_of,
)
from perish_baselines.evaluation import (
    Difference,
    EnvFacts,
    Evaluation,
    Method,
    Score,
    Settings,
    excess_share,
    interval,
    score,
    score_in_view,
    standard_error,
    try_in_view,
)
from perish_baselines.policies import Optimal
from perish_env import NotApplicable
from perish_env.model.arrays import Floats
from perish_env.single.layout import State

_TRIAL_PERIODS = 200
_IMPLAUSIBLE = 5.0  # standard errors
_FEWEST_FOR_A_TEST = 30  # episodes
_ANOTHER_PROBLEM = "this env, as it is stepped, has other dynamics or costs than its problem"


class _Exploring(Policy[Any]):
    """Follows a policy half the time and otherwise orders at random, to meet every cost."""

    def __init__(self, policy: AnyPolicy) -> None:
        super().__init__(policy.problem, seed=0)
        self._policy = policy

    def orders(self, state: State) -> Floats:
        usual = self._policy.orders(state)
        at_random = self._rng.integers(self.problem.layout.max_order + 1, size=usual.shape)
        return np.where(self._rng.random(usual.shape) < 0.5, usual, at_random)


class Reference:
    """Measures gaps on one env. The problem is solved once, and the reference is scored once.

    The reference is the optimal policy until some episodes show that the env is not the problem
    that was solved. From then on it is TB.

    Args:
        env, settings: as `evaluate` takes them.
        max_bytes: the memory that the solver may use.

    Attributes:
        policy: the optimal policy, or else TB.
        no_optimum: why it is not the optimal policy, or None.
        changed_by: a wrapper or a subclass that may change the problem, or None.
        is_another_problem: whether some episodes have shown other dynamics or costs.

    Raises:
        NotApplicable: if neither of the two applies.
    """

    def __init__(self, env: EnvLike, settings: Settings, max_bytes: float) -> None:
        self.env = env
        self.problem = model_of(env)
        check_one_problem(self.problem, "a gap")
        self.settings = settings
        self.no_optimum: NotApplicable | None = None
        self.changed_by = changing_part(env)
        self._baseline_settings = settings._replace(memory=None, vec_normalize=None)
        self._scores: dict[tuple[bool, bool], Score] = {}
        self.is_another_problem = False
        self._trial_is_whole: bool | None = None
        self.policy: AnyPolicy
        try:
            if self.problem.is_replayed:
                raise NotApplicable("replayed demand has no known optimum", "compare with 'tb'")
            self.policy = Optimal(self.problem, max_bytes=max_bytes)
        except NotApplicable as refusal:
            self._turn_to_tb(refusal)

    @property
    def name(self) -> Literal["opt", "tb"]:
        return "opt" if self.no_optimum is None else "tb"

    @property
    def has_the_problems_episodes(self) -> bool:
        """Whether the env's episodes are those of the bare problem, as far as any have shown."""
        self.try_the_env()
        return bool(self._trial_is_whole) and not self.is_another_problem

    @property
    def rules_play_the_problem(self) -> bool:
        """Whether the cost of a built-in policy on the env is its cost on the bare problem."""
        is_through_wrappers = self.rules_play_the_env and not self._facts.is_known
        return self.has_the_problems_episodes and not (is_through_wrappers or self.changed_by)

    @property
    def rules_play_the_env(self) -> bool:
        """Whether `evaluate` takes a built-in policy on the env."""
        return self._facts.is_readable and self._facts.takes_orders

    @cached_property
    def _facts(self) -> EnvFacts:
        return EnvFacts.of(self.env)

    def on(self, env: EnvLike) -> "Reference":
        """The same reference, for the env under wrappers that are a part of an agent."""
        other = copy.copy(self)
        other.env = env
        other._scores = {}
        other._trial_is_whole = None
        return other

    def regrets(self, state: State, orders: Floats) -> Floats:
        """V*(s) - Q*(s, a) for n states and their orders, shape (n,). It needs the optimum."""
        assert isinstance(self.policy, Optimal)
        placed = np.minimum(orders, self.problem.layout.largest_order(state.inventory))
        return self.policy.solution.tables.regrets(state, placed)

    def gap(self, policy: object, always_explain: bool = True) -> Gap:
        """A policy's gap on the env. Unless `always_explain`, an exact one takes no regrets."""
        regrets = self._regrets_by_direction if isinstance(self.policy, Optimal) else None
        result = score(policy, self.env, self.settings, regrets, always_explain)
        if result.stepped:
            self.try_the_env()
        return self._gap_of(result, partial(score, policy, self.env, _simulating(self.settings)))

    def baseline_gap(self, policy: AnyPolicy, always_explain: bool = False) -> Gap:
        """The gap of a built-in policy, whose cost is what `evaluate` gives on the env.

        Where it cannot read the env's observations, it is shown the true state.
        """
        settings = self._baseline_settings
        if not self.rules_play_the_problem:
            if self.rules_play_the_env:
                return self.gap(policy, always_explain)
            if self.changed_by is not None and not self._facts.takes_orders:
                cause = f"{self.changed_by} may change the orders, and this env takes other actions"
                raise NotApplicable(cause, "pass the env beneath the wrapper of its actions")
            return self._paired(score_in_view(policy, self.env, settings, beneath=False))
        regrets = self._regrets_by_direction if isinstance(self.policy, Optimal) else None
        result = score(policy, self.problem, settings, regrets, always_explain)
        if policy is self.policy:
            self._scores[result.evaluation.method == "simulated", result.stepped] = result
            self._scores[False, False] = result
        return self._gap_of(result, partial(score, policy, self.problem, _simulating(settings)))

    def try_the_env(self) -> None:
        """Play a few episodes on the env, once, to see whether it is the problem."""
        if self._trial_is_whole is not None:
            return
        self._trial_is_whole = True
        if not is_scenario(self.env):
            episodes = max(_TRIAL_PERIODS // (self.problem.horizon or _TRIAL_PERIODS), 2)
            settings = self._baseline_settings._replace(episodes=episodes)
            trial = try_in_view(_Exploring(self.policy), self.env, settings)
            self._heed(trial)
            self._trial_is_whole = trial.whole

    def _heed(self, result: Score) -> None:
        """Give up the optimum if these episodes show that it is another problem's."""
        if not result.follows_problem:
            self.is_another_problem = True
            if self.no_optimum is None:
                self._turn_to_tb(NotApplicable(_ANOTHER_PROBLEM, "compare with 'tb'"))

    def _turn_to_tb(self, reason: NotApplicable) -> None:
        self.policy = maker_of("tb", self.problem)(self.problem)
        self.no_optimum = reason
        self._scores.clear()

    def _gap_of(self, result: Score, simulate: Callable[[], Score]) -> Gap:
        """`simulate` scores the policy again, in case its exact cost has nothing to pair with."""
        evaluation = result.evaluation
        if not isinstance(self.policy, Optimal):
            if evaluation.method == "exact" and self._score(False, False).evaluation.stderr:
                return self._paired(simulate(), shown=evaluation)
            return self._paired(result)
        solution = self.policy.solution
        if evaluation.method == "exact":
            excess = evaluation.cost - solution.cost
            if abs(excess) <= 4 * solution.error + 1e-9 * abs(solution.cost):
                excess = 0.0
            return self._from_optimum("exact", interval(excess, 0.0, 0), solution.cost, result)
        if result.measured is None or result.measured.by_episode is None:
            return self._paired(result)
        regrets = result.measured.by_episode
        estimate = interval(float(regrets.mean()), standard_error(regrets), len(regrets))
        if result.stepped and self._sees_the_future(evaluation, estimate):
            return self._paired(result)
        return self._from_optimum("regret", estimate, solution.cost, result)

    def _regrets_by_direction(self, state: State, orders: Floats) -> Floats:
        """Each regret, in the column that says whether the order was too large or too small."""
        assert isinstance(self.policy, Optimal)
        tables = self.policy.solution.tables
        placed = np.minimum(orders, self.problem.layout.largest_order(state.inventory))
        surplus = (placed - tables.best_orders(state)).reshape(len(orders), -1).sum(axis=1)
        column = np.where(surplus > 0, TOO_MUCH, TOO_LITTLE)
        regrets = np.zeros((len(orders), 2))
        regrets[np.arange(len(orders)), column] = self.regrets(state, placed)
        return regrets

    def _sees_the_future(self, evaluation: Evaluation, regret: Difference) -> bool:
        """Whether the policy did far better than its regrets allow, as one that peeks can."""
        if evaluation.episodes < _FEWEST_FOR_A_TEST:
            return False
        paired = evaluation.difference(self._score(True, False).evaluation)
        margin = _IMPLAUSIBLE * math.hypot(paired.stderr, regret.stderr)
        return paired.mean < regret.mean - margin - 1e-6 * abs(evaluation.cost)

    def _from_optimum(
        self, method: Literal["exact", "regret"], excess: Difference, optimum: float, result: Score
    ) -> Gap:
        percent, stderr, low, high = (percent_of(part, optimum) for part in excess)
        note = self._note(result)
        gap = Gap(percent, stderr, low, high, method, "opt", optimum, result.evaluation, note=note)
        return gap if result.measured is None else explained(gap, result.measured)

    def _paired(self, result: Score, shown: Evaluation | None = None) -> Gap:
        """Compare with the reference on the same demand. `shown` replaces the policy's score."""
        evaluation = result.evaluation
        is_simulated = evaluation.method == "simulated"
        is_on_the_env = result.stepped or not result.whole
        self._heed(result)
        self._heed(self._score(is_simulated, is_on_the_env))
        reference = self._score(is_simulated, is_on_the_env).evaluation
        if abs(reference.cost) > ZERO_COST:
            shares = excess_share(evaluation, reference)
            percent, stderr, low, high = (100 * share for share in shares)
        else:
            percent, stderr, low, high = (
                percent_of(x, 0) for x in evaluation.difference(reference)
            )
        is_exact = evaluation.method == reference.method == "exact"
        return Gap(
            percent,
            stderr,
            low,
            high,
            method="exact" if is_exact else "paired",
            reference=self.name,
            reference_cost=reference.cost,
            evaluation=shown or evaluation,
            note=self._note(result),
        )

    def _note(self, result: Score) -> str | None:
        if self.is_another_problem:
            return f"The gap is to TB, because {_ANOTHER_PROBLEM}."
        notes = []
        if self.changed_by is not None:
            reference = "the optimum of" if self.name == "opt" else "TB, which plans for"
            notes.append(
                f"The gap is to {reference} the plain problem, without {self.changed_by}. That may "
                "change the orders, the dynamics or the costs, and with them the optimum."
            )
        if result.cut_at is not None:
            notes.append(
                f"This is the gap of an episode that is cut at {result.cut_at} periods. For the "
                "whole problem's, which the suite reports, pass the task's id or an env with no "
                "time limit."
            )
        return " ".join(notes) or None

    def _score(self, simulated: bool, on_the_env: bool) -> Score:
        """The reference's own score, on the env or on the bare problem.

        The optimum is that of the plain problem, so no wrapper may change its orders.
        """
        if (simulated, on_the_env) not in self._scores:
            settings = self._baseline_settings
            if on_the_env:
                result = score_in_view(self.policy, self.env, settings, beneath=self.name == "opt")
            else:
                method: Method = "simulate" if simulated else "auto"
                result = score(self.policy, self.problem, settings._replace(method=method))
            self._scores[simulated, on_the_env] = result
        return self._scores[simulated, on_the_env]


def _simulating(settings: Settings) -> Settings:
    return settings._replace(method="simulate")
