"""Two ways to charge a period that keep the expected total cost and shed most of its noise."""

from typing import Any

import numpy as np

from perish_baselines.core import TransformedCosts
from perish_baselines.marginal import Curves
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.errors import PerishError
from perish_env.layout import State
from perish_env.transition import COST, DEMAND, HELD, ORDERED, OUTDATED, SHORTAGE

_SAMPLES = 16  # fresh draws of today's demand, where its pmf is not known


class ExpectedCost:
    """The period's cost, averaged over today's demand.

    With two streams or a random life, outdating stays as it fell. Replayed demand is averaged
    under its fitted model.
    """

    def __init__(self, problem: Problem, seed: int | None = None) -> None:
        self.problem, self.process = problem, problem.process.belief
        self.rng = np.random.default_rng(seed)
        probe = np.zeros(1, np.int64), np.zeros((1, problem.layout.signal_size))
        outlook = self.process.outlook(*probe, 1)
        self.exact = outlook is not None and outlook.pmf_index.shape[1] == 1
        if outlook is not None:
            self.at_most = outlook.pmfs.cumsum(axis=1)
            self.surplus = self.at_most.cumsum(axis=1) - self.at_most  # E(level - D)+
            self.means = outlook.pmfs @ np.arange(outlook.pmfs.shape[1])

    def __call__(self, now: State, flows: Array, elapsed: Array) -> Array:
        """`now` is the situation before the period, and `elapsed` the periods of its episode."""
        problem, ages = self.problem, self.problem.layout.ages
        delivery = now.inventory[:, ages] if problem.lead_time else flows[ORDERED]
        owed = now.inventory[:, -1] if problem.backlog else 0.0
        total = now.inventory[:, :ages] @ np.ones(ages) + delivery - owed
        oldest = now.inventory[:, ages - 1] if ages else delivery
        lifo = problem.issuing == "lifo"
        mean, (held, other) = self.left_of(now, [total, total - oldest if lifo else oldest - owed])
        cost = flows[COST] + problem.holding_cost * (held - flows[HELD])
        cost += problem.shortage_cost * (mean - total + held - flows[SHORTAGE])
        if self.process.streams == 1 and problem.shelf_life is None:
            cost += problem.outdating_cost * ((held - other if lifo else other) - flows[OUTDATED])
        return cost

    def left_of(self, now: State, levels: list[Array]) -> tuple[Array, list[Array]]:
        """Today's mean demand, and how much of each level it is expected to leave."""
        if not self.exact:
            noise = self.rng.random((len(now.period) * _SAMPLES, 1, self.process.noise_size))
            period, signal = (
                np.repeat(part, _SAMPLES, axis=0) for part in (now.period, now.signal)
            )
            demand = self.process.sample(period, signal, noise)[0].sum(axis=2).reshape(-1, _SAMPLES)
            return demand.mean(axis=1), [(y[:, None] - demand).clip(0).mean(axis=1) for y in levels]
        outlook: Any = self.process.outlook(now.period, now.signal, 1)
        law, width, left = outlook.pmf_index[:, 0, 0], self.surplus.shape[1], []
        for level in (np.maximum(level, 0) for level in levels):
            whole = np.minimum(level.astype(np.int64), width - 1)
            entry = law * width + whole
            left.append(self.surplus.take(entry) + (level - whole) * self.at_most.take(entry))
        return self.means[law], left


class MarginalCost(ExpectedCost):
    """The paper's P + H + W, which charges an order at once for all that it will cause.

    Three terms that no order changes restore the original total: ĉ times the mean demand (Lemma
    1), and what the initial stock costs and saves.
    """

    def __init__(self, problem: Problem, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        in_line = problem.issuing == "fifo" and self.process.streams == 1
        if problem.lead_time or problem.shelf_life is not None or not in_line:
            raise PerishError(
                "the marginal cost adds up to the total only with FIFO issuing, a fixed life and "
                "no lead time; use the expected cost"
            )
        self.curves, self.costs = Curves(problem), TransformedCosts.of(problem)

    def __call__(self, now: State, flows: Array, elapsed: Array) -> Array:
        problem, stock = self.problem, now.inventory[:, : self.problem.layout.ages]
        cost = self.curves.total(now, flows[ORDERED])
        cost += problem.fixed_order_cost * (flows[ORDERED] > 0)
        if problem.order_cost:
            cost += problem.order_cost * (
                self.left_of(now, [])[0] - (elapsed == 0) * stock.sum(axis=1)
            )
        initial = (stock * (np.arange(stock.shape[1]) >= elapsed[:, None])).sum(axis=1)
        cost += self.costs.holding * np.maximum(initial - flows[DEMAND], 0)
        return cost + self.costs.outdating * flows[OUTDATED] * (initial > 0)


REWARDS = {"expected": ExpectedCost, "marginal": MarginalCost}
