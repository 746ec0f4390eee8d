"""Policies that order up to a level. Parameters that are not given are searched."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from perish_baselines.core import Policy
from perish_baselines.marginal import Draws
from perish_baselines.policies.search import search
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.demand.process import periods_ahead
from perish_env.demand.summary import sample_paths
from perish_env.errors import NotApplicable, PerishError
from perish_env.layout import State
from perish_env.transition import OUTDATED, advance

_LONGEST_CYCLE = 31  # that has a parameter for each day
_MULTIPLES = (0, 0.5, 1, 1.25, 1.5, 2, 3, 4)  # of the mean demand until the next delivery
Levels = float | Sequence[float] | None


class ParametricPolicy(Policy):
    """A rule with a few `parameters`."""

    parameters: dict[str, Any]
    _values: Array

    def _rule(self, now: State, values: Array) -> Array:
        raise NotImplementedError

    def orders(self, now: State) -> Array:
        return self._rule(now, self._values)

    def _position(self, now: State) -> Array:
        return self.problem.layout.position(now.inventory)

    def _whole(self, orders: Array) -> Array:
        return orders if self.problem.continuous else np.floor(orders + 0.5)

    def _daily_means(self) -> Array:
        """Mean demand on each day of the cycle."""
        process = self.problem.process.belief
        if process.marginal(0) is None:
            return sample_paths(process, process.cycle, 1 + 20_000 // process.cycle)[0].mean(axis=0)
        pmfs = [np.asarray(process.marginal(day)) for day in range(process.cycle)]
        return np.array([pmf @ np.arange(len(pmf)) for pmf in pmfs])

    def _covers(self, days: int) -> list[Array]:
        """Levels to start a search from, for each of `days` days."""
        if days > _LONGEST_CYCLE:
            raise NotApplicable(f"a cycle of {days} days has too many levels to search; give them")
        means = self._daily_means()
        means = means if days > 1 else means.mean(keepdims=True)
        cover = means[periods_ahead(np.arange(days), self.problem.lead_time + 1) % days].sum(axis=1)
        return [multiple * cover for multiple in _MULTIPLES]


def _checked(name: str, given: Any, days: int) -> Array:
    values = np.atleast_1d(given)
    if values.dtype.kind not in "iuf" or values.shape not in ((1,), (days,)):
        also = f", or {days}: one for each day of the cycle" if days > 1 else ""
        raise PerishError(f"{name}={given!r}: give one number{also}")
    if not np.isfinite(values).all():
        raise PerishError(f"{name}={given!r}: give finite numbers")
    return np.resize(values.astype(float), days)


class BaseStock(ParametricPolicy):
    """Order up to one level, counting what is on order."""

    def __init__(
        self, problem: Problem, seed: int | None = None, *, level: float | None = None
    ) -> None:
        super().__init__(problem, seed)
        self._tune("level", level, 1)
        self.parameters = {"level": self._values.item()}

    def _tune(self, name: str, given: Levels, days: int) -> None:
        if given is None:
            self._values = search(self.problem, self._rule, self._covers(days)).clip(0)
        else:
            self._values = _checked(name, given, days)

    def _rule(self, now: State, values: Array) -> Array:
        return values[now.period % len(values)] - self._position(now)


class CyclicBaseStock(BaseStock):
    """Order up to a level for each day of the cycle."""

    def __init__(self, problem: Problem, seed: int | None = None, *, levels: Levels = None) -> None:
        Policy.__init__(self, problem, seed)
        self._tune("levels", levels, problem.process.belief.cycle)
        self.parameters = {"levels": self._values.tolist()}


class ForecastBaseStock(ParametricPolicy):
    """Order up to m + z·s + a: the mean and standard deviation, given the signal, of demand until
    the next delivery, with a searched number of deviations `z` and of extra units `a`."""

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        z: float | None = None,
        extra: float | None = None,
    ) -> None:
        super().__init__(problem, seed)
        self._draws = Draws(problem.process.belief, problem.lead_time + 1, 64)
        # z is searched in steps that move the level by a fraction of a step of `extra`.
        self._per_step = 0.125 / max(float(self._daily_means().mean()), 1) ** 0.5
        if z is None and extra is None:
            known: dict[int, Array] = {}  # the search shows the same signals again and again

            def rule(now: State, values: Array) -> Array:
                key = hash((now.period.tobytes(), now.signal.tobytes()))
                if key not in known:
                    known[key] = self._moments(now)
                return self._up_to(now, known[key], values)

            starts = [(deviations / self._per_step, 0) for deviations in range(4)]
            self._values = search(problem, rule, starts, reads_signal=True)
        else:
            self._values = np.append(
                _checked("z", z or 0, 1) / self._per_step, _checked("extra", extra or 0, 1)
            )
        self.parameters = {
            "z": self._per_step * self._values[0].item(),
            "extra": self._values[1].item(),
        }

    def _moments(self, now: State) -> Array:
        process, periods = self.problem.process.belief, self.problem.lead_time + 1
        outlook = process.outlook(now.period, now.signal, periods)
        if outlook is None:
            paths, case = self._draws.paths(now.period, now.signal)
            return np.stack([paths.sum(axis=2).mean(axis=1), paths.sum(axis=2).std(axis=1)])[
                :, case
            ]
        values = np.arange(outlook.pmfs.shape[1])
        means = outlook.pmfs @ values
        totals = means[outlook.pmf_index].sum(axis=2)
        squares = (outlook.pmfs @ values**2 - means**2)[outlook.pmf_index].sum(axis=2) + totals**2
        mean, square = ((outlook.weight * part).sum(axis=1) for part in (totals, squares))
        return np.stack([mean, np.sqrt(np.maximum(square - mean**2, 0))])

    def _up_to(self, now: State, moments: Array, values: Array) -> Array:
        level = moments[0] + self._per_step * values[0] * moments[1] + values[1]
        return self._whole(level) - self._position(now)

    def _rule(self, now: State, values: Array) -> Array:
        return self._up_to(now, self._moments(now), values)


class ReorderPoint(ParametricPolicy):
    """(s, S): at a position of `s` or below, order up to `S`; by day where demand cycles."""

    def __init__(
        self, problem: Problem, seed: int | None = None, *, s: Levels = None, S: Levels = None
    ) -> None:
        super().__init__(problem, seed)
        days = problem.process.belief.cycle
        if s is None and S is None:
            covers = self._covers(days)
            starts = [np.append(low, high) for at, low in enumerate(covers) for high in covers[at:]]
            self._values = search(problem, self._rule, starts)
        else:
            self._values = np.append(_checked("s", s, days), _checked("S", S, days))
        self.parameters = {"s": self._values[:days].tolist(), "S": self._values[days:].tolist()}

    def _rule(self, now: State, values: Array) -> Array:
        days, position = len(values) // 2, self._position(now)
        day = now.period % days
        return (position <= values[day]) * (values[days + day] - position)


class LowEstimatedWaste(ParametricPolicy):
    """BSP-low-EW of Haijema and Minner: a level that moves from `s1` at no stock to `s2` at a
    position of `b`, plus the waste during the lead time if demand met its mean."""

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
        process, given = problem.process.belief, {"s1": s1, "s2": s2, "b": b}
        self._means = self._daily_means()[:, None]
        if process.streams == 2:
            lifo = [np.asarray(process.stage(day).lifo_pmf) for day in range(process.cycle)]
            second = np.array([pmf @ np.arange(len(pmf)) for pmf in lifo])
            self._means = np.column_stack([self._means[:, 0] - second, second])
        if all(value is None for value in given.values()):
            levels = [cover.item() for cover in self._covers(1)[1:6]]
            starts = [(low * s, s, at * s) for s in levels for low in (0.6, 1) for at in (0.5, 1)]
            self._values = search(problem, self._rule, starts)
        else:
            self._values = np.concatenate([_checked(name, v, 1) for name, v in given.items()])
        self.parameters = dict(zip(given, self._values.tolist()))

    def _rule(self, now: State, values: Array) -> Array:
        problem, (s1, s2, b), position = self.problem, values, self._position(now)
        state, none = now.inventory.copy(), np.zeros(len(position))
        level = np.where(position < b, s1 + (s2 - s1) * position / max(b, 1e-9), s2)
        for ahead in range(problem.lead_time):
            demand, fresh = (
                self._means[(now.period + ahead) % len(self._means)],
                problem.ages_on_arrival[:0],
            )
            level += advance(problem.parameters, fresh, state, now.period, none, demand, none)[
                OUTDATED
            ]
        return self._whole(level - position)
