"""The split of every policy's cost into purchases, which none can avoid, and a nonnegative rest.

Let I_t be the inventory position at the start of period t, c the order cost and β the discount.
The order is I_t+1 - I_t + demand - lost + outdated. Summing by parts, with the credit for what is
left at the horizon, turns the cost of all orders into

    -c I_0 + Σ β^t c [demand + (1 - β) I_t+1 - lost + outdated].

The initial stock and the demand make up the *hindsight* cost. The other terms go into the unit
costs, which stay nonnegative. Each relaxation bounds that rest, so it may leave any part uncharged.
"""

import math
from typing import NamedTuple

import numpy as np

from perish_baselines.core import period_weights
from perish_env import Problem
from perish_env.arrays import Floats

INSTEAD = "use lower_bound(), which chooses a method that applies"  # when one is refused
REPLICATES = 16  # independent samples, whose spread gives a standard error

_PERIODS_SAMPLED = 400_000  # in all, to find the mean of a demand that has no known pmf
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


class UnitCosts(NamedTuple):
    """The unit costs with the order cost moved into them. None is negative."""

    shortage: float
    holding: float
    outdating: float
    on_order: float  # of a unit that is still on order at the end of a period

    @classmethod
    def of(cls, problem: Problem) -> "UnitCosts":
        interest = (1 - problem.discount) * problem.order_cost
        saved_by_shortage = interest if problem.backlog else problem.order_cost
        return cls(
            shortage=problem.shortage_cost - saved_by_shortage,
            holding=problem.holding_cost + interest,
            outdating=max(problem.outdating_cost + problem.discount * problem.order_cost, 0.0),
            on_order=interest,
        )


def is_average_cost(problem: Problem) -> bool:
    return problem.horizon is None and problem.discount == 1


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


def hindsight_cost(problem: Problem, rng: np.random.Generator) -> Estimate:
    """The cost of buying what is demanded, less the worth of the initial stock."""
    if not problem.order_cost:
        return Estimate(0.0)
    units = _weighted_demand(problem, rng)
    in_stock = 0.0 if is_average_cost(problem) else problem.layout.initial_inventory.sum()
    cost = problem.order_cost * (units.value - in_stock)
    return Estimate(float(cost), problem.order_cost * units.stderr)


def _weighted_demand(problem: Problem, rng: np.random.Generator) -> Estimate:
    process = problem.process
    weights = period_weights(problem)
    if process.marginal(0) is not None:
        pmfs = (np.asarray(process.marginal(period)) for period in range(len(weights)))
        return Estimate(float(weights @ [pmf @ np.arange(len(pmf)) for pmf in pmfs]))

    episodes = math.ceil(_PERIODS_SAMPLED / REPLICATES / len(weights))
    totals = []
    for _ in range(REPLICATES):
        noise = stratified(rng, episodes, len(weights), process.noise_size)
        first_signal = process.start(rng, episodes)
        demand, _ = process.sample(np.zeros(episodes, np.int64), first_signal, noise)
        totals.append(demand.sum(axis=2).mean(axis=0) @ weights)
    return Estimate.mean_of(totals)
