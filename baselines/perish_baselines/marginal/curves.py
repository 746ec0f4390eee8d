"""The marginal costs of every order, in money, for batches of situations."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from perish_baselines.core import TransformedCosts, plain_problem_of
from perish_baselines.marginal.recursion import exact_curves
from perish_baselines.marginal.sampling import Draws, sampled_curves
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.compiled import in_threads
from perish_env.errors import NotApplicable, PerishError, unknown_name
from perish_env.layout import State
from perish_env.validation import whole_number

Method = Literal["auto", "exact", "monte-carlo"]
DRAWS = 512
MAX_OPERATIONS = 5e10  # of one decision: some seconds
_POINTS = 513  # orders on a continuous problem's curves
_CHUNK = 100_000  # numbers in one curve of a chunk of rows, which keeps it in the cache


class MarginalCosts(NamedTuple):
    """Curves over `orders`, in transformed costs and in today's money."""

    orders: Array
    shortage: Array  # P
    holding: Array  # H
    outdating: Array  # W
    holding_today: Array  # h·E(y - D)+ on all stock, which Chao et al.'s DB puts in H's place


def marginal_costs(
    env: Any, observation: Any, *, method: Method = "auto", draws: int = DRAWS
) -> MarginalCosts:
    """P, H and W of each order, for one observation or a batch.

    The curves cover the whole orders 0 to `max_order`. On a continuous problem they cover an even
    grid up to the order at which P reaches zero. Multiply by β^(t-1) for the paper's P_t, H_t, W_t.

    Args:
        method: "exact" is the recursion, which needs whole units and the pmfs of coming demand;
            "monte-carlo" averages over `draws` fixed paths; "auto" is exact where that applies.
    """
    problem = plain_problem_of(env)
    costs = Curves(problem, method, draws)(
        problem.layout.state_of(problem.layout.as_batch(observation))
    )
    return MarginalCosts(*(curve[0] for curve in costs)) if np.ndim(observation) == 1 else costs


class Curves:
    """The marginal costs of one problem."""

    def __init__(
        self, problem: Problem, method: Method = "auto", draws: int = DRAWS, seed: int = 0
    ) -> None:
        if method not in ("auto", "exact", "monte-carlo"):
            raise unknown_name("method", method, ("auto", "exact", "monte-carlo"))
        self.problem, self.process = problem, problem.process.belief
        self.costs, self.periods = TransformedCosts.of(problem), problem.layout.unit_columns + 1
        probe = np.zeros(1, np.int64), np.zeros((1, problem.layout.signal_size))
        outlook = None if problem.continuous else self.process.outlook(*probe, self.periods)
        if method == "exact" and outlook is None:
            raise PerishError("method='exact' needs whole units and known pmfs; use 'monte-carlo'")
        self.points = _POINTS if problem.continuous else problem.max_order + 1
        self.draws, self.means = None, np.zeros(0)
        if outlook is None or method == "monte-carlo":
            operations = whole_number("draws", draws, 1) * self.periods * 1e3
        else:
            width = outlook.pmfs.shape[1]
            self.means = outlook.pmfs @ np.arange(width)
            operations = outlook.pmf_index.size * (self.points + width) * width
        if operations > MAX_OPERATIONS:
            raise NotApplicable(
                f"one decision would take {operations:.1g} operations, over the limit of "
                f"{MAX_OPERATIONS:.0g}; count demand in larger units, or use method='monte-carlo' "
                "with few draws"
            )
        if not len(self.means):
            self.draws = Draws(self.process, self.periods, draws, seed)

    def horizon_left(self, period: Array) -> Array:
        """The periods in which an order placed now can be used, its expiry aside."""
        return (self.problem.horizon or np.inf) - period - self.problem.lead_time

    def __call__(self, now: State, up_to: Array | None = None) -> MarginalCosts:
        """`up_to` ends a continuous problem's curves at given orders."""
        problem, costs, (state, signal, period) = self.problem, self.costs, now
        discounts = problem.discount ** (problem.lead_time + np.arange(problem.lifetime))
        weights = discounts * (np.arange(problem.lifetime) < self.horizon_left(period)[:, None])
        shape = state, problem.layout.ages, problem.lead_time, weights
        step = np.ones(len(state))
        if self.draws is None:
            outlook: Any = self.process.outlook(period, signal, self.periods)
            laws = outlook.pmfs, self.means, outlook.pmf_index, outlook.weight
            curves = exact_curves(*shape, *laws, self.points)
        else:
            paths, case = self.draws.paths(period, signal)
            if problem.continuous:
                peak = paths[
                    ..., 0 if problem.backlog else problem.lead_time : 1 + problem.lead_time
                ]
                need = peak.sum(axis=2).max(axis=1)[case] + problem.backlog * state[:, -1:].sum(1)
                need = need if up_to is None else up_to
                step = np.clip(need, 1e-9, problem.max_order) / (self.points - 1)
            curves = sampled_curves(*shape, paths, case, step, self.points)
        first, last = weights[:, :1], weights[:, -1:]
        curves[0] *= costs.shortage * first
        curves[1] *= costs.holding
        curves[2] *= costs.outdating * last
        curves[3] *= costs.holding * first
        return MarginalCosts(step[:, None] * np.arange(self.points), *curves)

    def total(self, now: State, orders: Array) -> Array:
        """P + H + W of one order a row."""
        costs = self(now, orders)
        point = np.arange(len(orders)), -1 if self.problem.continuous else orders.astype(np.int64)
        return costs.shortage[point] + costs.holding[point] + costs.outdating[point]

    def reduce(self, now: State, rule: Callable[[MarginalCosts, State], Array]) -> Array:
        """One number a row from its curves, a chunk of rows at a time and on all cores."""
        load = self.points
        if self.draws is not None and now.signal.size + np.ptp(now.period):
            load = max(load, self.draws.noise.size // 8)
        size, results = max(_CHUNK // load, 1), np.empty(len(now.inventory))

        def work(start: int) -> None:
            chunk = now.rows(slice(start, start + size))
            results[start : start + size] = rule(self(chunk), chunk)

        in_threads(work, range(0, len(results), size))
        return results
