"""A limit on the work of one exact evaluation."""

from perish_env import NotApplicable
from perish_env.errors import argument


def simulate_instead() -> str:
    """The advice that goes with each refusal to be exact."""
    return f"use {argument('method', 'simulate')}"


class Budget:
    """Counts work, and refuses as soon as the rest would plainly cost too much.

    Attributes:
        total: the work that is allowed in all.
        periods_left: how many times the present period's work is expected to recur.
    """

    def __init__(self, total: float) -> None:
        self.total = self._left = total
        self.periods_left = 1

    def check(self, work: float) -> None:
        """Refuse unless this much work can be afforded in every period that is left."""
        if work * self.periods_left > self._left:
            cause = "the policy reaches too many states for exact evaluation"
            raise NotApplicable(cause, simulate_instead())

    def spend(self, work: float) -> None:
        self.check(work)
        self._left -= work
