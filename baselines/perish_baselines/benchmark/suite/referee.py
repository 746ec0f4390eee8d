"""The referee of one training run gives out the envs, counts their steps and scores policies."""

import sys
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.vector import AutoresetMode

from perish_baselines.benchmark.suite.counting import BudgetSpent, Meter
from perish_baselines.benchmark.suite.scores import CurvePoint, Entry, TaskScore
from perish_baselines.benchmark.suite.scoring import score_task
from perish_baselines.benchmark.suite.tasks import training_task
from perish_baselines.benchmark.task_scorer import task_scorer
from perish_baselines.core import TRAINING, generator, model_of, untouched
from perish_env import PerishError
from perish_env.model.validation import whole_number
from perish_env.tasks import Task

_NEARLY_ALL = 0.9  # of a budget


class Run:
    """One training run, as `run_suite` gives it to a learner.

    Attributes:
        task: the task, with its `name` and `id`. On the `general` track it is the whole family.
        seed: for everything that is random in the learner.
        steps: the budget of env steps.

    Examples:
        >>> from perish_baselines import run_suite
        >>> def learn(run):
        ...     envs = run.make_vec(4)
        ...     envs.reset(seed=run.seed)
        ...     envs.step([3] * 4)
        ...     print(run.task.name, run.steps_used, "of", run.steps)
        ...     return lambda observation: 3
        >>> result = run_suite("regimes", learn, steps=100, seeds=1)
        regimes 4 of 100
    """

    def __init__(self, task: Task, seed: int, _meter: Meter) -> None:
        self.task = task
        self.seed = seed
        self.steps = _meter.budget
        self._meter = _meter
        self._seeds = generator(seed, TRAINING)

    @property
    def steps_used(self) -> int:
        """The steps so far, summed over every copy of every env, with those of `add_steps`."""
        return self._meter.steps_used

    def make(self) -> gym.Env[Any, Any]:
        """The task's env, as `gym.make` gives it, with its steps counted.

        A seed that is given to its `reset` is mixed with the run's, so no two runs share demand.
        """
        return self._counted(gym.make(self.task.id))

    def make_vec(
        self, num_envs: int = 1, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP
    ) -> gym.vector.VectorEnv:
        """The task's native vector env. The step that a copy spends on a reset is free."""
        return self._counted(gym.make_vec(self.task.id, num_envs, autoreset_mode=autoreset_mode))

    def add_steps(self, steps: int) -> None:
        """State that so many more steps were taken on an env of your own, such as the JAX env.

        The run then has a curve, but is marked as stated and not as counted, and has no regret.

        Raises:
            BudgetSpent: if they would pass the budget. They are not added then.
        """
        self._meter.add_stated(whole_number("steps", steps, 0))

    def _counted(self, env: Any) -> Any:
        self._meter.watch(env.unwrapped)
        env.unwrapped.np_random = self._seeds.spawn(1)[0]  # in case it is reset without a seed
        return env


Learner = Callable[[Run], Any]
"""Trains within a run. It yields policies on the way, or returns one."""


class Progress(NamedTuple):
    """How far a run has come."""

    steps: int
    regret: float | None


class Referee:
    """Keeps the count and the scores of one run.

    Args:
        tasks: those that the run is scored on. They all train on the same env.
        entry: whose run it is. Its `steps` is the budget.
        seed: of the run.

    Attributes:
        run: what the learner is given.
        scores: those of the latest policy, one for each task, with the curve so far.
    """

    def __init__(self, tasks: list[Task], entry: Entry, seed: int) -> None:
        assert entry.steps is not None
        task = training_task(tasks[0])
        regrets = None
        if task.id == tasks[0].id and (scorer := task_scorer(task.id)).has_optimum:
            regrets = scorer.reference.regrets
        self._meter = Meter(entry.steps, seed, model_of(gym.make(task.id)), regrets)
        self._tasks = tasks
        self._entry = entry
        self.run = Run(task, seed, self._meter)
        self.scores: list[TaskScore] = []

    def progress(self) -> Progress:
        return Progress(self._meter.steps_used, self._meter.regret())

    def resume(self, progress: Progress) -> None:
        """Count on from where a run that keeps checkpoints was saved."""
        self._meter.resume(*progress)

    def score(self, policy: Any, progress: Progress | None = None) -> list[TaskScore]:
        """Score a policy as of now, or as of an earlier `progress` at which it was saved.

        Scoring changes nothing that the learner has. If it fails, the earlier scores stand.
        """
        steps, regret = progress or self.progress()
        steps_before = self._meter.steps_used
        with self._meter.taking_back(), untouched(policy):
            found = [
                score_task(policy, task.id, self._entry, self.run.seed, steps_counted=steps)
                for task in self._tasks
            ]
            steps += self._meter.steps_used - steps_before  # a planner may step the run's envs

        curves = [score.curve for score in self.scores] or [()] * len(found)
        self.scores = []
        for score, curve in zip(found, curves):
            gap = {"gap_percent": score.gap_percent, "gap_stderr": score.gap_stderr}
            point = CurvePoint(steps=steps, training_regret=regret, **gap)
            earlier = [each for each in curve if each.steps < steps]
            self.scores.append(self._as_of(score.replace(curve=(*earlier, point)), regret))
        return self.scores

    def follow(self, learn: Learner, report: Callable[[float], None]) -> list[TaskScore]:
        """Let a learner train, and score each policy that it gives. The last is its entry."""
        whose = f"seed {self.run.seed} of {self.run.task.name}"
        failure: Exception = PerishError(
            f"the learner gave no policy within its budget of {self.run.steps:,} env steps",
            "yield or return one",
        )
        failures = []
        try:
            for policy in _policies(learn, self.run):
                try:
                    self.score(policy)
                except Exception as error:  # an earlier or a later policy can still be the entry
                    failures.append(error)
                    _say(
                        f"The policy of {whose} after {self.run.steps_used:,} steps is left out, "
                        f"because it cannot be scored: {type(error).__name__}: {error}"
                    )
                report(self.run.steps_used / self.run.steps)
        except BudgetSpent as error:
            failure = error
            scored_at = self.scores[0].curve[-1].steps if self.scores else self.run.steps
            if scored_at < _NEARLY_ALL * self.run.steps:
                _say(
                    f"The budget ended {whose}. Its entry is the last policy that it gave, after "
                    f"only {scored_at:,} steps."
                )
        if not self.scores:
            raise failures[-1] if failures else failure
        regret = self._meter.regret()  # steps after the last policy were paid for too
        return [self._as_of(score, regret) for score in self.scores]

    def _as_of(self, score: TaskScore, regret: float | None) -> TaskScore:
        """A run is counted if it has taken steps, and all of them on the referee's envs."""
        is_counted = self._meter.steps_used > 0 and not self._meter.steps_stated
        return score.replace(counted=is_counted and score.steps is not None, training_regret=regret)


def _say(message: str) -> None:
    print(message, file=sys.stderr)


def _policies(learn: Learner, run: Run) -> Iterator[Any]:
    outcome = learn(run)
    if isinstance(outcome, Generator):
        outcome = yield from outcome
    if outcome is not None:
        yield outcome
