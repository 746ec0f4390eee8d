"""Policies that order up to a level, whatever the signal says.

The level is one of the inventory position: the stock plus the units on order, less the backlog.
"""

import itertools

import numpy as np

from perish_baselines.policies.lead_time import LeadTime
from perish_baselines.policies.parametric import (
    Levels,
    ParametricPolicy,
    daily_means,
    given_values,
    pmf_mean,
    starting_levels,
)
from perish_baselines.policies.search import search
from perish_env import Problem
from perish_env.model.arrays import Floats
from perish_env.single.layout import State
from perish_env.single.transition import OUTDATED


class _OrderUpTo(ParametricPolicy):
    """Order up to a level for each of some days, which repeat."""

    def _set_levels(self, name: str, given: Levels | None, days: int) -> None:
        self._values = given_values(name, given, days)
        if given is None:
            starts = starting_levels(self.problem, days)
            self._values = search(self.problem, self._rule, self._values, starts).clip(0)

    def _rule(self, state: State, values: Floats) -> Floats:
        return values[state.period % len(values)] - self._position(state)


class BaseStock(_OrderUpTo):
    """Order up to one `level`."""

    def __init__(
        self, problem: Problem, seed: int | None = None, *, level: float | None = None
    ) -> None:
        super().__init__(problem, seed)
        self._set_levels("level", level, days=1)
        self.parameters = {"level": self._values.item()}


class CyclicBaseStock(_OrderUpTo):
    """Order up to one of `levels` on each day of the cycle."""

    def __init__(
        self, problem: Problem, seed: int | None = None, *, levels: Levels | None = None
    ) -> None:
        super().__init__(problem, seed)
        self._set_levels("levels", levels, days=problem.process.belief.cycle)
        self.parameters = {"levels": self._values.tolist()}


class ReorderPoint(ParametricPolicy):
    """(s, S): at a position of `s` or below, order up to `S`. Each may differ by day."""

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        s: Levels | None = None,
        S: Levels | None = None,
    ) -> None:
        super().__init__(problem, seed)
        days = problem.process.belief.cycle
        self._values = np.append(given_values("s", s, days), given_values("S", S, days))
        if s is None or S is None:
            pairs = itertools.combinations_with_replacement(starting_levels(problem, days), 2)
            starts = [np.append(lower, higher) for lower, higher in pairs]
            self._values = search(problem, self._rule, self._values, starts)
        self.parameters = {"s": self._values[:days].tolist(), "S": self._values[days:].tolist()}

    def _rule(self, state: State, values: Floats) -> Floats:
        reorder_points, levels = values.reshape(2, -1)
        day = state.period % len(levels)
        position = self._position(state)
        return np.where(position <= reorder_points[day], levels[day] - position, 0.0)


class LowEstimatedWaste(ParametricPolicy):
    """BSP-low-EW, of Haijema and Minner.

    The level moves from `s1` at a position of 0 to `s2` at a position of `b`, and stays there. To
    it is added what would outdate during the lead time if demand met its mean.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        s1: float | None = None,
        s2: float | None = None,
        b: float | None = None,
    ) -> None:
        super().__init__(problem, seed)
        self._mean_demand = _means_by_stream(problem)
        given = {"s1": s1, "s2": s2, "b": b}
        self._values = np.concatenate([given_values(name, given[name]) for name in given])
        if np.isnan(self._values).any():
            middling_levels = np.concatenate(starting_levels(problem, days=1)[1:6])
            starts = [
                (s1_share * level, level, b_share * level)
                for level in middling_levels
                for s1_share in (0.6, 1)
                for b_share in (0.5, 1)
            ]
            self._values = search(problem, self._rule, self._values, starts)
        self.parameters = dict(zip(given, self._values.tolist()))

    def _rule(self, state: State, values: Floats) -> Floats:
        s1, s2, b = values
        position = self._position(state)
        on_the_slope = s1 + (s2 - s1) * position / max(b, 1e-9)
        level = np.where(position < b, on_the_slope, s2)

        if self.problem.lead_time:
            days = np.arange(self.problem.lead_time)[:, None] + state.period  # (lead_time, n)
            demand = self._mean_demand.take(days % len(self._mean_demand), axis=0)
            for flows in LeadTime(self.problem, state).play(demand):
                level += flows[OUTDATED]
        return self._rounded(level - position)


def _means_by_stream(problem: Problem) -> Floats:
    """The mean demand, shape (cycle, streams)."""
    process = problem.process.belief
    total = daily_means(problem)
    if process.streams == 1:
        return total[:, None]
    lifo = np.array([pmf_mean(process.stage(day).lifo_pmf) for day in range(process.cycle)])
    return np.column_stack([total - lifo, lifo])
