"""Information relaxation: reveal every future signal, and solve each path over the stock alone.

A policy that knows the signals in advance can do all that an ordinary one can, and the penalty
costs an ordinary one nothing on average. So the mean of the paths' optima is a lower bound (Brown,
Smith and Sun, 2010). Demand stays random: given the signals, the periods' demands are independent.

A continuing task is cut into spans of whole cycles, each with the discount γ. For any function W of
the state and the signal, the cost is the sum over spans of [the span's cost + γ W(its end) - W(its
start)], plus W at the very start. The first span starts from the problem's own state, and each
later one from the state that makes its bracket least. If the signal starts steady, all spans have
one distribution, and one sample serves them all.
"""

import math
from collections.abc import Callable

import numpy as np

from perish_baselines.reporting import task
from perish_baselines.theory.bound.accounting import (
    INSTEAD,
    Estimate,
    is_average_cost,
    signal_paths,
)
from perish_baselines.theory.bound.backup import BLOCK, backup
from perish_baselines.theory.bound.inventories import Limits, affordable_limits
from perish_baselines.theory.bound.penalty import Features
from perish_baselines.theory.bound.stock import SUPPORT, StockModel
from perish_env import NotApplicable, Problem
from perish_env.arrays import Floats

_OPERATIONS = 7e9  # outcomes times periods times paths: about 2 seconds
_MAX_OUTCOMES = 6e6  # for the tables' memory
_LONE_PATH = 16  # the paths that one costs as much as, when it has no block to share the work
_TRAINING_PATHS = 6 * BLOCK
_TRAINING_PERIODS = 28
_FEWEST_PATHS = BLOCK // 2
_FEWEST_PERIODS = 7_000  # in all the paths that are scored
_MOST_PERIODS = 30_000
_SPAN = 200  # periods
_LONGEST = 5_000  # periods in a path. Each costs some calls from Python.
_STARTS = 32  # first signals for each path, in the control variate


def revealed_bound(
    problem: Problem,
    rng: np.random.Generator,
    episodes: int | None = None,
    limits: Limits | None = None,
) -> Estimate:
    """Bound the cost beyond hindsight. The defaults of `episodes` and `limits` follow the work.

    Raises:
        NotApplicable: if the problem or its demand does not allow it, or it is too much work.
    """
    SUPPORT.check(problem)
    process = problem.process
    if process.pmf_given_signals(np.zeros(1, np.int64), process.start(rng, 1)) is None:
        raise NotApplicable("the demand has no pmf given the signals", INSTEAD)
    if is_average_cost(problem) and not _starts_steady(problem):
        raise NotApplicable("the signal does not start steady", INSTEAD)
    periods = problem.horizon or process.cycle * math.ceil(_SPAN / process.cycle)
    if periods > _LONGEST:
        raise NotApplicable(f"a path would have {periods:,} periods", INSTEAD)

    has_signal = problem.layout.signal_size > 0
    training_periods = min(periods, _TRAINING_PERIODS + process.cycle)
    fewest_paths = max(_FEWEST_PERIODS // periods, _FEWEST_PATHS)
    if has_signal:
        training = _TRAINING_PATHS * training_periods
        backups = training + fewest_paths * periods
    else:
        training = 0
        backups = _LONE_PATH * periods
    limits = limits or affordable_limits(problem, min(_OPERATIONS / backups, _MAX_OUTCOMES))
    model = StockModel(problem, limits)
    affordable = min(_OPERATIONS / len(model.choices.cost) - training, _MOST_PERIODS) / periods
    paths = max(episodes or int(affordable), _FEWEST_PATHS if episodes else fewest_paths)

    with task("Bounding the optimum") as report:
        solver = _PathSolver(problem, model, periods, rng, report)
        if not has_signal:
            solver.expect(periods + training_periods)
            if problem.horizon is None:
                solver.train(1, training_periods)
            return Estimate.mean_of(solver.score(1))
        solver.expect(training + paths * periods)
        solver.train(_TRAINING_PATHS, training_periods)
        sizes = [min(paths - done, _TRAINING_PATHS) for done in range(0, paths, _TRAINING_PATHS)]
        return Estimate.mean_of(np.concatenate([solver.score(size) for size in sizes]))


def _starts_steady(problem: Problem) -> bool:
    return problem.process.starts_steady or not problem.layout.signal_size


def continuing_cost(problem: Problem, periods: int, first: Floats, later: Floats) -> Floats:
    """Add up a continuing task's spans, from the first's value and the bracket of a later one."""
    if is_average_cost(problem):
        return later / periods
    discount = problem.discount**periods
    return first + discount / (1 - discount) * later


class _PathSolver:
    """Backward induction along sampled paths of signals, with the penalty."""

    def __init__(
        self,
        problem: Problem,
        model: StockModel,
        periods: int,
        rng: np.random.Generator,
        report: Callable[[float], None],
    ) -> None:
        self._problem = problem
        self._model = model
        self._periods = periods
        self._rng = rng
        self._report = report
        self._features = Features(problem)
        self._coefficients: dict[int, Floats] = {}  # θ (states, features) at each period's start
        self._backups_done = 0
        self._backups = 1

    def expect(self, backups: int) -> None:
        """Say how many periods of all paths together are to come, for the progress bar."""
        self._backups = backups

    def train(self, paths: int, periods: int) -> None:
        """Fit θ for the last `periods`, each to the values that the later ones' penalties leave."""
        first = self._periods - periods
        signals = signal_paths(self._problem, self._rng, paths, self._periods)
        values = np.zeros((self._model.size, paths))
        for period in reversed(range(first, self._periods)):
            values = self._back_up(period, signals, values)
            self._coefficients[period] = self._features.fit(signals[period], values)

    def score(self, paths: int) -> Floats:
        """The optimum of each of some new paths, shape (paths,)."""
        problem = self._problem
        signals = signal_paths(self._problem, self._rng, paths, self._periods)
        has_later_spans = problem.horizon is None and _starts_steady(problem)
        values = np.zeros((self._model.size, paths))
        if has_later_spans:
            values = self._theta(0) @ self._features(signals[-1])
        for period in reversed(range(self._periods)):
            values = self._back_up(period, signals, values, penalise_end=has_later_spans)

        first = values[self._model.start]
        if not self._coefficients:
            return first
        guess = self._theta(0) @ self._features(signals[0])
        # The guess at the start is a control variate, whose mean is cheap to sample.
        starts = self._features(problem.process.start(self._rng, _STARTS * paths))
        mean_guess = self._theta(0)[self._model.start] @ starts.reshape(
            len(starts), -1, paths
        ).mean(1)
        first = first - guess[self._model.start] + mean_guess
        if not has_later_spans:
            return first
        return continuing_cost(problem, self._periods, first, (values - guess).min(axis=0))

    def _theta(self, period: int) -> Floats:
        """A period that was not trained takes the earliest that was, on its day of the cycle."""
        earliest = min(self._coefficients)
        if period < earliest or period == self._periods:
            period = earliest + (period - earliest) % self._problem.process.cycle
        return self._coefficients[period]

    def _back_up(
        self, period: int, signals: Floats, values: Floats, penalise_end: bool = False
    ) -> Floats:
        problem = self._problem
        signal = signals[period]
        if signal.size and (penalise_end or period + 1 < self._periods):
            expected = self._features.expected(period, signal, self._rng)
            surprise = self._features(signals[period + 1]) - expected
            values -= self._theta(period + 1) @ surprise
        values *= problem.discount
        pmfs = problem.process.pmf_given_signals(np.full(len(signal), period), signal)
        assert pmfs is not None
        self._backups_done += len(signal)
        self._report(self._backups_done / self._backups)
        return backup(self._model, pmfs, values)
