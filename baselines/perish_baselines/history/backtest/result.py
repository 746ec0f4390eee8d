"""`Backtest`: the table of policies that `backtest` returns and `perish backtest` prints."""

from dataclasses import dataclass
from typing import Any

from perish_baselines.history.fitting.fit import Fit
from perish_baselines.reporting import WRITERS, reports
from perish_env import Problem
from perish_env.model.arrays import Floats

Row = dict[str, Any]
"""One of a `Backtest`'s `results`."""


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """What policies cost on the end of a history. Print it for the table, or index it by name.

    Attributes:
        problem: the test part, as one episode of replayed demand.
        fitted: the fit to the periods before it, which the policies planned with.
        test_from, test_to: the names of its first and last periods.
        test_periods: how many were scored, which leaves out those that are missing.
        demand: their total demand.
        results: a dict for each `policy`, and last for "rule-of-thumb". It has the total `cost`,
            `waste` and `shortage`, and the `excess` cost over the first policy. The keys
            `cost_low`, `cost_high` and so on give the ends of each total's 95% interval. `ratio` is
            the cost over the rule of thumb's, or None if that cost nothing.
        daily_costs: each policy's cost in each period of the test part.
        skipped: for each policy that does not apply, the reason.
        notes: what was read and assumed.

    Examples:
        >>> from perish_baselines import backtest
        >>> result = backtest([4] * 28 + [4, 4, 4, 4, 4, 4, 1], ["myopic"], split=0.8, lifetime=1)
        >>> result.test_from, result["myopic"]["waste"], result["myopic"]["ratio"]
        ('period 29', 3.0, 1.0)
    """

    problem: Problem
    fitted: Fit
    test_from: str
    test_to: str
    test_periods: int
    demand: float
    results: list[Row]
    daily_costs: dict[str, Floats]
    skipped: dict[str, str]
    notes: list[str]

    def __getitem__(self, name: str) -> Row:
        return {row["policy"]: row for row in self.results}[name]

    def __repr__(self) -> str:
        table = reports.backtest_table("Backtest", self.to_dict(), full=False)
        return WRITERS["text"](table).rstrip()

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON data, with the keys of `perish backtest --json`."""
        fields = self.problem.to_dict()
        del fields["demand"]
        return {
            "problem": fields,
            "model": self.fitted.demand,
            "train_periods": self.fitted.periods,
            "test_periods": self.test_periods,
            "test_from": self.test_from,
            "test_to": self.test_to,
            "demand": self.demand,
            "reference": self.results[0]["policy"],
            "skipped": [{"policy": name, "reason": why} for name, why in self.skipped.items()],
            "results": [dict(row) for row in self.results],
            "notes": list(self.notes),
        }
