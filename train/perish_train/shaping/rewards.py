"""Two ways to charge a period that keep the expected total cost and shed most of its noise.

Both restate how `single/transition.py` serves demand and outdates stock, as expectations. So each
declares a `Support`, and their tests tie the totals to those of the kernel.
"""

from typing import NamedTuple

import numpy as np

from perish_baselines.core import TransformedCosts
from perish_baselines.marginal import Curves
from perish_env import Problem
from perish_env.features import Support
from perish_env.model.arrays import Floats, Ints
from perish_env.single.layout import State
from perish_env.single.transition import COST, DEMAND, HELD, ORDERED, OUTDATED, SHORTAGE

_SAMPLES = 16  # fresh draws of today's demand, where its pmf is not known


class _Expectations(NamedTuple):
    """Means over today's demand D, in n states."""

    demand: Floats  # (n,): E D
    leftovers: list[Floats]  # (n,) for each level y that was asked about: E (y - D)+


class ExpectedCost:
    """The period's cost, averaged over today's demand.

    The shortage, holding and outdating that occurred are replaced by their expectations. With two
    streams or a random life, outdating stays as it fell. Replayed demand is averaged under its
    fitted model.

    Attributes:
        exact: whether today's pmf is known. If not, the average is over fresh samples.
        rng: draws those samples.
    """

    support = Support(
        "the expected cost",
        (
            *("lead_time", "lifo", "two_streams", "shelf_life", "backlog", "continuous"),
            *("fixed_order_cost", "max_position", "continuing", "initial_stock", "replay", "keeps"),
        ),
        "train on the env's own reward, which is reward='cost'",
    )

    def __init__(self, problem: Problem) -> None:
        self.support.check(problem)
        self.problem = problem
        self.rng = np.random.default_rng()
        self._process = problem.process.belief
        self._ones = np.ones(problem.layout.ages)

        # The table of pmfs is the same in every state, so any one state will show it.
        first_period = np.zeros(1, np.int64)
        any_signal = np.zeros((1, problem.layout.signal_size))
        distribution = self._process.outlook(first_period, any_signal, 1)
        self.exact = distribution is not None and distribution.pmf_index.shape[1] == 1
        if distribution is not None:
            pmfs = distribution.pmfs  # (pmfs, demand), as are the next two
            self._cdfs = pmfs.cumsum(axis=1)
            self._leftovers = self._cdfs.cumsum(axis=1) - self._cdfs  # E (y - D)+ at each whole y
            self._mean_demands: Floats = pmfs @ np.arange(pmfs.shape[1])

    def __call__(self, state: State, flows: Floats, elapsed: Ints) -> Floats:
        """The cost to charge for one period of n episodes, shape (n,).

        Args:
            state: before the period.
            flows: (6, n), the `FLOWS` of the period.
            elapsed: (n,), the periods of each episode that came before this one.
        """
        problem = self.problem
        ages = problem.layout.ages
        delivery = state.inventory[:, ages] if problem.lead_time else flows[ORDERED]
        owed = problem.layout.backlog(state.inventory) if problem.backlog else 0.0
        stock = state.inventory[:, :ages] @ self._ones  # faster than a sum over few columns
        available = stock + delivery - owed
        oldest = state.inventory[:, ages - 1] if ages else delivery

        if problem.issuing == "lifo":  # the oldest units are the last to go
            expected = self._expectations(state, [available, available - oldest])
            held, newer_held = expected.leftovers
            outdated: Floats = held - newer_held
        else:
            expected = self._expectations(state, [available, oldest - owed])
            held, outdated = expected.leftovers
        shortage = expected.demand - available + held

        cost = flows[COST] + problem.holding_cost * (held - flows[HELD])
        cost += problem.shortage_cost * (shortage - flows[SHORTAGE])
        if self._process.streams == 1 and problem.shelf_life is None and not problem.layout.keeps:
            cost += problem.outdating_cost * (outdated - flows[OUTDATED])
        return cost

    def _expectations(self, state: State, levels: list[Floats]) -> _Expectations:
        """Today's mean demand, and how much of each level, shape (n,), it is expected to leave."""
        if not self.exact:
            return self._sampled_expectations(state, levels)
        distribution = self._process.outlook(state.period, state.signal, 1)
        assert distribution is not None
        pmf_index = distribution.pmf_index[:, 0, 0]
        width = self._leftovers.shape[1]
        leftovers = []
        for level in levels:
            units = np.maximum(level, 0)
            whole_units = np.minimum(units.astype(np.int64), width - 1)
            entry = pmf_index * width + whole_units
            # Between whole levels, E (y - D)+ is linear in y, with the cdf for its slope.
            beyond = (units - whole_units) * self._cdfs.take(entry)
            leftovers.append(self._leftovers.take(entry) + beyond)
        return _Expectations(self._mean_demands[pmf_index], leftovers)

    def _sampled_expectations(self, state: State, levels: list[Floats]) -> _Expectations:
        period = np.repeat(state.period, _SAMPLES)
        signal = np.repeat(state.signal, _SAMPLES, axis=0)
        noise = self.rng.random((len(period), 1, self._process.noise_size))
        by_stream, _ = self._process.sample(period, signal, noise)
        demand = by_stream.sum(axis=2).reshape(-1, _SAMPLES)  # (n, samples)
        leftovers = [(level[:, None] - demand).clip(0).mean(axis=1) for level in levels]
        return _Expectations(demand.mean(axis=1), leftovers)


class MarginalCost(ExpectedCost):
    """The paper's P + H + W, which charges an order at once for all that it will cause.

    Those three are in transformed costs, and cover only units that were ordered. Terms that no
    order changes restore the original total: the order cost of the mean demand (Lemma 1), and
    what the initial stock saves in orders and costs in holding and outdating.
    """

    support = Support(
        "the marginal cost",
        (
            *("backlog", "continuous", "fixed_order_cost", "max_position"),
            *("continuing", "initial_stock", "replay"),
        ),
        "it adds up to the total only with FIFO issuing, a fixed life and no lead time, so use "
        "reward='expected' or reward='cost'",
    )

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._curves = Curves(problem)
        self._transformed = TransformedCosts.of(problem)

    def __call__(self, state: State, flows: Floats, elapsed: Ints) -> Floats:
        """The cost to charge for one period, with the arguments of `ExpectedCost`."""
        problem = self.problem
        stock = state.inventory[:, : problem.layout.ages]  # (n, ages), from age 1
        cost = self._curves.total(state, flows[ORDERED])
        cost += np.where(flows[ORDERED] > 0, problem.fixed_order_cost, 0.0)
        if problem.order_cost:
            mean_demand = self._expectations(state, []).demand
            free_units = np.where(elapsed == 0, stock.sum(axis=1), 0.0)
            cost += problem.order_cost * (mean_demand - free_units)

        # Units that are older than the episode are what is left of the initial stock. They are
        # the first to be issued, and the first to outdate.
        is_initial = np.arange(1, stock.shape[1] + 1) > elapsed[:, None]
        initial_units = np.where(is_initial, stock, 0.0).sum(axis=1)
        initial_held = np.maximum(initial_units - flows[DEMAND], 0)
        initial_outdated = np.where(initial_units > 0, flows[OUTDATED], 0.0)
        cost += self._transformed.holding * initial_held
        return cost + self._transformed.outdating * initial_outdated


SHAPED_COSTS = {"expected": ExpectedCost, "marginal": MarginalCost}
"""Each value of `reward=` other than "cost"."""
