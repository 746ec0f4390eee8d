"""The rows of a result file."""

import math
from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt, field_validator

from perish_baselines.benchmark.suite.tasks import task_named
from perish_env import PerishError
from perish_env.model.validation import Record

BUDGETS = (10_000, 1_000_000)
"""The env steps that a learner may take on each task, in the suite's two classes."""

_IMPLAUSIBLE = 8.0  # standard errors
_ROUNDING = 0.01  # percentage points


class Entry(Record):
    """Who is scored. The rows that agree in all these fields make one line of the scoreboard.

    Attributes:
        policy: the entry's name.
        steps: the budget of env steps that each run was trained within. None for a rule.
        used_model: whether it drew on more than the env's own observations and rewards: on shaped
            rewards, rollouts, tuning by simulation, TB or the solver. None if that is not stated.
        sees_hidden: whether it was shown the state that a `memory` task hides.
        counted: whether the suite counted its steps. If not, or if it took none, `steps` is stated.
    """

    policy: str = Field(min_length=1)
    steps: PositiveInt | None = None
    used_model: bool | None = None
    sees_hidden: bool = False
    counted: bool = False


class CurvePoint(Record):
    """A policy that a learner yielded: its gap, and the env steps and the regret so far."""

    steps: NonNegativeInt
    gap_percent: float
    gap_stderr: NonNegativeFloat
    training_regret: float | None = None


class TaskScore(Entry):
    """One agent on one task. It has the fields of `Entry`, and these.

    Attributes:
        task: the task's id.
        seed: tells apart the training runs of one entry on one task.
        cost, stderr: as `evaluate` gives them. A continuing task is scored without its time limit.
        gap_percent, gap_stderr, gap_method: as in `Gap`.
        reference: "opt", or "best-known" if the optimum is out of reach.
        reference_cost: the cost that the gap is a share of.
        tb_cost: TB's cost, with the whole state in view.
        lower_bound: a bound on the optimal cost, if that is out of reach.
        curve: a point for each policy that a learner's run yielded. The last is this score's.
        training_regret: the sum of V*(s) - Q*(s, a) over all the steps of a counted run, in the
            task's own costs. It is what learning on the job costs above acting optimally. None
            where Q* is not known.
        breach: a rule of the suite that the entry was seen to break, or None.
    """

    task: str
    seed: NonNegativeInt = 0
    cost: float
    stderr: NonNegativeFloat
    gap_percent: float
    gap_stderr: NonNegativeFloat
    gap_method: Literal["exact", "regret", "paired"]
    reference: Literal["opt", "best-known"]
    reference_cost: float
    tb_cost: float
    lower_bound: float | None = None
    curve: tuple[CurvePoint, ...] = ()
    training_regret: float | None = None
    breach: str | None = None

    @field_validator("task")
    @classmethod
    def _as_id(cls, task: str) -> str:
        return task_named(task).id

    @field_validator("reference_cost")
    @classmethod
    def _not_zero(cls, cost: float) -> float:
        if cost == 0:
            raise PerishError("no gap is a share of 0", "score the agent again")
        return cost

    @property
    def entry(self) -> Entry:
        return Entry(**{name: getattr(self, name) for name in Entry.model_fields})

    def has_reference_of(self, other: "TaskScore") -> bool:
        """Whether two scores on one task were measured from the same cost."""
        is_close = math.isclose(self.reference_cost, other.reference_cost, rel_tol=1e-5)
        return self.reference == other.reference and is_close

    def check_gap(self) -> None:
        """Refuse a gap to the optimum that the cost or the curve contradicts.

        A gap to a best known cost needs no check, since a board works it out from the cost again.
        """
        scale = abs(self.reference_cost) / 100
        from_cost = (self.cost - self.reference_cost) / scale
        allowed = _IMPLAUSIBLE * math.hypot(self.stderr / scale, self.gap_stderr) + _ROUNDING
        fits_cost = self.reference != "opt" or abs(self.gap_percent - from_cost) <= allowed
        if fits_cost and (not self.curve or self.curve[-1].gap_percent == self.gap_percent):
            return
        source, other = ("curve", self.curve[-1].gap_percent) if fits_cost else ("cost", from_cost)
        raise PerishError(
            f"seed {self.seed} of {self.policy} on {task_named(self.task).name} has a gap of "
            f"{self.gap_percent:.4g}%, and its {source} gives {other:.4g}%",
            "the file is damaged, so score the agent again",
        )

    @property
    def tb_gap_percent(self) -> float:
        return 100 * (self.tb_cost - self.reference_cost) / abs(self.reference_cost)


class Skipped(Record):
    """A policy that does not apply to a task, whose id is given, and the reason."""

    policy: str
    task: str
    reason: str
