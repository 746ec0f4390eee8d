"""Information relaxation: reveal every future signal, and solve each path over the stock alone.

A policy that knows the signals in advance can do all that an ordinary one can, and the penalty
costs an ordinary one nothing on average. So the mean of the paths' optima is a lower bound. Demand
stays random: given the signals, the periods' demands are independent.

A continuing task is cut into spans of whole cycles, each with the discount γ. For any function W of
the state and the signal, the cost is the sum over spans of [the span's cost + γ W(its end) - W(its
start)], plus W at the very start. The first span starts from the problem's own state, and each
later one from the state that makes its bracket least. If the signal starts steady, all spans have
one distribution, and one sample serves them all. If not, only the first span is charged.
"""

import math
from collections.abc import Callable

import numpy as np

from perish_baselines.reporting import task
from perish_baselines.theory.bound.backup import backup
from perish_baselines.theory.bound.inventories import STATE_WORK, Limits, affordable_limits
from perish_baselines.theory.bound.penalty import Features
from perish_baselines.theory.bound.sampling import (
    INSTEAD,
    Estimate,
    is_average_cost,
    signal_paths,
    starts_steady,
)
from perish_baselines.theory.bound.stock import SUPPORT, StockModel
from perish_env import NotApplicable, Problem
from perish_env.model.arrays import Floats
from perish_env.model.compiled import in_threads

_OPERATIONS = 6e9  # a backup's work, times periods, times paths: about 2 seconds
_MAX_WORK = 8e6  # of one backup, for the tables' memory
_WORTH_THREADS = 50_000  # the work of one backup
_BLOCK = 32  # paths that go through the tables together, which keeps their values in the cache
_LONE_PATH = 16  # the paths that one costs as much as, when it has no block to share the work
_TRAINING_BLOCKS = 8
_BLOCKS_AT_ONCE = 16
_TRAINING_PERIODS = 21  # and a cycle
_FEWEST_PERIODS = 3_500  # in all the paths that are scored
_MOST_PERIODS = 20_000
_SPAN = 200  # periods
_LONGEST = 2_000  # periods in a path. Each costs some calls from Python.
_STARTS = 64  # first signals for each path, in the control variate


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
    periods = _periods_in_a_path(problem, rng)
    if is_average_cost(problem) and not starts_steady(problem):
        raise NotApplicable("the signal does not start steady", INSTEAD)

    has_signal = problem.layout.signal_size > 0
    training_periods = min(periods, _TRAINING_PERIODS + problem.process.cycle)
    training = _TRAINING_BLOCKS * _BLOCK * training_periods  # backups
    fewest_paths = max(_FEWEST_PERIODS // periods, _BLOCK)
    backups = training + fewest_paths * periods if has_signal else _LONE_PATH * periods
    limits = limits or affordable_limits(problem, min(_OPERATIONS / backups, _MAX_WORK))
    model = StockModel(problem, limits)

    with task("Bounding the optimum") as report:
        if not has_signal:
            solver = _PathSolver(problem, model, periods, rng, lambda done: report(done / periods))
            if problem.horizon is None:
                solver.train(1, training_periods)
            return Estimate.mean_of(solver.score(1))

        affordable = min(_OPERATIONS / _work(model) - training, _MOST_PERIODS) / periods
        blocks = math.ceil((episodes or max(affordable, fewest_paths)) / _BLOCK)
        backups = training + blocks * _BLOCK * periods
        solver = _PathSolver(problem, model, periods, rng, lambda done: report(done / backups))
        solver.train(_TRAINING_BLOCKS * _BLOCK, training_periods)
        sizes = [min(blocks - done, _BLOCKS_AT_ONCE) for done in range(0, blocks, _BLOCKS_AT_ONCE)]
        return Estimate.mean_of(np.concatenate([solver.score(size * _BLOCK) for size in sizes]))


def fitted_values(problem: Problem, rng: np.random.Generator) -> tuple[StockModel, "_PathSolver"]:
    """A model that never passes its cap, and its cost to go. It refuses as the bound does."""
    periods = _periods_in_a_path(problem, rng)
    if problem.layout.signal_size:
        paths = _TRAINING_BLOCKS * _BLOCK
        training_periods = min(periods, _TRAINING_PERIODS + problem.process.cycle)
    else:
        paths = 1
        training_periods = periods
    backups = paths * training_periods
    work = _OPERATIONS / max(paths, _LONE_PATH) / training_periods
    limits = affordable_limits(problem, min(work, _MAX_WORK))
    model = StockModel(problem, limits, can_pass_cap=False)
    with task("Fitting the cost to go") as report:
        solver = _PathSolver(problem, model, periods, rng, lambda done: report(done / backups))
        solver.train(paths, training_periods)
    return model, solver


def _periods_in_a_path(problem: Problem, rng: np.random.Generator) -> int:
    """The horizon or a span. Raises `NotApplicable` if paths cannot be solved."""
    SUPPORT.check(problem)
    process = problem.process
    if process.pmf_given_signals(np.zeros(1, np.int64), process.start(rng, 1)) is None:
        raise NotApplicable("the demand has no pmf given the signals", INSTEAD)
    periods = problem.horizon or process.cycle * math.ceil(_SPAN / process.cycle)
    if periods > _LONGEST:
        raise NotApplicable(f"a path would have {periods:,} periods", INSTEAD)
    return periods


def _work(model: StockModel) -> int:
    """The operations of one backup on one path."""
    splits = 0 if model.deliveries is None else len(model.deliveries.shelf)
    return len(model.choices.cost) + splits + STATE_WORK * model.size


def _in_blocks(paths: int) -> list[slice]:
    return [slice(first, min(first + _BLOCK, paths)) for first in range(0, paths, _BLOCK)]


class _PathSolver:
    """Backward induction along sampled paths of signals, with the penalty.

    Values are held as a list, with an array of shape (states, paths) for each block of paths.
    `report` is told how many backups, of one path each, are done.
    """

    def __init__(
        self,
        problem: Problem,
        model: StockModel,
        periods: int,
        rng: np.random.Generator,
        report: Callable[[int], None],
    ) -> None:
        self._problem = problem
        self._model = model
        self._periods = periods
        self._rng = rng
        self._report = report
        self.features = Features(problem)
        self._thetas: dict[int, Floats] = {}  # (states, features), at the start of each period
        self._backups_done = 0

    def train(self, paths: int, periods: int) -> None:
        """Fit θ for the last `periods`, each to the values that the later ones' penalties leave."""
        signals = signal_paths(self._problem, self._rng, paths, self._periods)
        values = self._zeros(paths)
        for period in reversed(range(self._periods - periods, self._periods)):
            self._back_up(period, signals, values, period + 1 < self._periods)
            fit = self.features.least_squares(signals[period])
            parts = (part @ fit[block] for part, block in zip(values, _in_blocks(paths)))
            self._thetas[period] = sum(parts, start=np.zeros(1))

    def score(self, paths: int) -> Floats:
        """The optimum of each of some new paths, shape (paths,)."""
        problem = self._problem
        signals = signal_paths(problem, self._rng, paths, self._periods)
        has_later_spans = problem.horizon is None and starts_steady(problem)
        values = self._guess(signals[-1]) if has_later_spans else self._zeros(paths)
        for period in reversed(range(self._periods)):
            self._back_up(period, signals, values, has_later_spans or period + 1 < self._periods)

        first_span = np.concatenate([part[self._model.start] for part in values])
        if signals.size:
            first_span -= self._control_variate(signals[0])
        if not has_later_spans:
            return first_span
        brackets = zip(values, self._guess(signals[0]))
        later_span = np.concatenate([(part - guess).min(axis=0) for part, guess in brackets])
        if is_average_cost(problem):
            return later_span / self._periods
        discount = problem.discount**self._periods
        return first_span + discount / (1 - discount) * later_span

    def _control_variate(self, signal: Floats) -> Floats:
        """W at each first signal, less its mean at other first signals. Its own mean is 0."""
        paths = len(signal)
        theta = self.theta(0)[self._model.start]
        others = theta @ self.features(self._problem.process.start(self._rng, _STARTS * paths))
        return theta @ self.features(signal) - others.reshape(_STARTS, paths).mean(axis=0)

    def _zeros(self, paths: int) -> list[Floats]:
        return [np.zeros((self._model.size, each.stop - each.start)) for each in _in_blocks(paths)]

    def _guess(self, signal: Floats) -> list[Floats]:
        """W at the start of a span."""
        return [self.theta(0) @ self.features(signal[each]) for each in _in_blocks(len(signal))]

    def theta(self, period: int) -> Floats:
        """The θ of W(x, z) = θ(x)·φ(z) at the start of a period, shape (states, features).

        A period that was not trained takes the earliest that was, on its day of the cycle.
        """
        if period not in self._thetas:
            earliest = min(self._thetas)
            period = earliest + (period - earliest) % self._problem.process.cycle
        return self._thetas[period]

    def _back_up(self, period: int, signals: Floats, values: list[Floats], penalise: bool) -> None:
        """Take `values` from the end of a period to its start, in place."""
        problem = self._problem
        signal = signals[period]
        pmfs = problem.process.pmf_given_signals(np.full(len(signal), period), signal)
        assert pmfs is not None
        blocks = _in_blocks(len(signal))
        surprise = None
        if signal.size and penalise:
            expected = self.features.expected(period, signal, self._rng)
            surprise = self.features(signals[period + 1]) - expected

        def back_up_block(number: int) -> None:
            tomorrow = values[number]
            if surprise is not None:
                tomorrow -= self.theta(period + 1) @ surprise[:, blocks[number]]
            tomorrow *= problem.discount
            values[number] = backup(self._model, pmfs[blocks[number]], tomorrow)

        in_threads(back_up_block, range(len(blocks)), _work(self._model) > _WORTH_THREADS)
        self._backups_done += len(signal)
        self._report(self._backups_done)
