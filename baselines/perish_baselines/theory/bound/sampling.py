"""What the relaxations share: estimates, samples of the demand, and the weight of each period."""

import math
from typing import NamedTuple

import numpy as np

from perish_baselines.core import period_weights
from perish_env import NotApplicable, Problem
from perish_env.demand.counts import stack
from perish_env.demand.summary import peak_demand, sample_paths
from perish_env.model.arrays import Floats

INSTEAD = "use lower_bound(), which chooses a method that applies"  # when one is refused
REPLICATES = 16  # independent samples, whose spread gives a standard error

_PERIODS_GLANCED_AT = 10_000  # in all, to see how large the demand gets
_LONGEST_GLANCE = 1000  # periods
_SLIGHT_TAIL = 1e-3  # a discount
_SETTLED = 1e-5  # the distance between two pmfs
_CYCLES_COMPARED = 12  # so that a signal which goes round in 2, 3 or 4 cycles counts as settled
_MANY_CYCLES = 10**6
_CLEAR_LEAD = 4  # standard errors, beyond which taking the larger estimate has no bias to speak of


class Estimate(NamedTuple):
    """A number whose expectation is a lower bound, with its standard error."""

    value: float
    stderr: float = 0.0

    @classmethod
    def mean_of(cls, samples: Floats | list[float]) -> "Estimate":
        """The mean of independent samples. A single one must be exact."""
        if np.ptp(samples) == 0:
            return cls(float(samples[0]))
        stderr = np.std(samples, ddof=1) / math.sqrt(len(samples))
        return cls(float(np.mean(samples)), float(stderr))

    def plus(self, other: "Estimate") -> "Estimate":
        """The sum of two independent estimates."""
        return Estimate(self.value + other.value, math.hypot(self.stderr, other.stderr))

    def or_larger(self, other: "Estimate") -> "Estimate":
        """The larger of two independent estimates.

        Choosing it adds a bias of at most 0.4 standard errors of their difference. So where the
        choice is close, that standard error is the one that is stated.
        """
        larger = max(self, other)
        stderr = math.hypot(self.stderr, other.stderr)
        if abs(self.value - other.value) > _CLEAR_LEAD * stderr:
            return larger
        return Estimate(larger.value, stderr)


def is_average_cost(problem: Problem) -> bool:
    return problem.horizon is None and problem.discount == 1


def starts_steady(problem: Problem) -> bool:
    """Whether the signal has the same distribution at the start of every cycle."""
    has_signal = problem.process.start(np.random.default_rng(0), 1).size > 0
    return problem.process.starts_steady or not has_signal


def weights_of_periods(problem: Problem) -> Floats:
    """What each period counts for. They are the evaluator's, but for the tail of a discount.

    Where a continuing task is cut off, the last cycles stand for all later ones. That is exact if
    the signal starts steady. If not, a slight tail is dropped, and any other needs the signal to
    have settled by then.

    Raises:
        NotApplicable: if the demand's marginal pmfs show that it has not settled.
    """
    weights = period_weights(problem)
    if problem.horizon is not None:
        return weights
    if is_average_cost(problem):
        _check_settled(problem, int(np.flatnonzero(weights)[0]))
        return weights
    periods = len(weights)
    weights = problem.discount ** np.arange(periods)
    if problem.discount**periods < _SLIGHT_TAIL and not starts_steady(problem):
        return weights
    last_cycles = periods // 2 // problem.process.cycle * problem.process.cycle  # in periods
    _check_settled(problem, periods - last_cycles)
    weights[-last_cycles:] /= 1 - problem.discount**last_cycles
    return weights


def _check_settled(problem: Problem, period: int) -> None:
    process = problem.process
    if starts_steady(problem) or process.marginal(0) is None:
        return
    periods = period + process.cycle * np.arange(_CYCLES_COMPARED)
    much_later = periods + _MANY_CYCLES * process.cycle
    pmfs = stack([np.asarray(process.marginal(int(each))) for each in (*periods, *much_later)])
    then, later = pmfs.reshape(2, _CYCLES_COMPARED, -1).mean(axis=1)
    if np.abs(then - later).sum() > _SETTLED:
        raise NotApplicable(
            f"the demand has not settled after {period} periods, so its long run cannot be sampled",
            "start it from its long-run distribution, or give a horizon",
        )


def stratified(rng: np.random.Generator, count: int, *shape: int) -> Floats:
    """Uniform numbers, shape (count, *shape), with one in each of `count` equal parts of [0, 1)."""
    parts = rng.permuted(np.broadcast_to(np.arange(count), (*shape, count)), axis=-1)
    uniform = (np.moveaxis(parts, -1, 0) + rng.random((count, *shape))) / count
    return np.ascontiguousarray(uniform.clip(1e-15, 1 - 1e-15))  # a quantile may be infinite


def signal_paths(problem: Problem, rng: np.random.Generator, paths: int, periods: int) -> Floats:
    """The signal of each period and of the one after, shape (periods + 1, paths, entries).

    Any hidden entries are kept, since knowing more can only lower a cost.
    """
    process = problem.process
    first = process.start(rng, paths)
    if not first.size:
        return np.empty((periods + 1, paths, 0))
    noise = rng.random((paths, periods, process.noise_size))
    _, later = process.sample(np.zeros(paths, np.int64), first, noise)
    return np.concatenate([first[None], later.swapaxes(0, 1)])


def demand_sample(problem: Problem, fewest_periods: int = 1) -> Floats:
    """A small, fixed sample of the demand, shape (episodes, periods), to choose sizes by."""
    periods = min(problem.horizon or _LONGEST_GLANCE, _LONGEST_GLANCE)
    periods = max(periods, fewest_periods)
    return sample_paths(problem.process, periods, _PERIODS_GLANCED_AT // periods).demand


def high_demand(problem: Problem) -> float:
    """A level that one period's demand seldom exceeds. It is cheaper to find than the peak."""
    if problem.process.marginal(0) is not None:
        return peak_demand(problem.process, min(problem.horizon or 0, _LONGEST_GLANCE))
    demand = demand_sample(problem)
    return float(1.5 * demand.max() - 0.5 * demand.mean())


def draw_work(problem: Problem) -> float:
    """What drawing one period costs, in entries of arrays. A wide count is searched for."""
    is_searched = problem.process.whole_units and problem.process.marginal(0) is None
    search = float(demand_sample(problem).std()) if is_searched else 0.0
    return 6 + 2 * search
