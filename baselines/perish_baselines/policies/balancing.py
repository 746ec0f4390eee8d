"""The policies that read the marginal costs: B, TB, the myopic rule, and Chao et al.'s DB and PB.

P falls with the order and H + W rises. B orders where they meet. TB keeps that between the myopic
order q^L, which minimises P + H + W, and the newsvendor order q^U.
"""

import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any, Literal

import numpy as np

from perish_baselines.core import Policy
from perish_baselines.marginal import DRAWS, Curves, MarginalCosts, Method
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.compiled import kernel
from perish_env.errors import PerishError, unknown_name
from perish_env.layout import State

Bound = float | Callable[[Array], Array] | None
Rounding = Literal["random", "nearest"]
_NOISE = 1e-12  # of the shortage cost: differences this small are rounding error


class Balancing(Policy):
    """B, the marginal-cost dual-balancing policy."""

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        rounding: Rounding = "random",
        method: Method = "auto",
        draws: int = DRAWS,
    ) -> None:
        super().__init__(problem, seed)
        if rounding not in ("random", "nearest"):
            raise unknown_name("rounding", rounding, ("random", "nearest"))
        self._nearest = rounding == "nearest" and not problem.continuous
        self._curves = Curves(problem, method, draws)
        self._noise = _NOISE * self._curves.costs.shortage

    def orders(self, now: State) -> Array:
        orders = self._curves.reduce(now, self._rule)
        return np.floor(orders + 0.5) if self._nearest else orders

    def _rule(self, costs: MarginalCosts, now: State) -> Array:
        return self._balance(costs, costs.holding + costs.outdating, now)

    def _balance(self, costs: MarginalCosts, excess: Array, now: State) -> Array:
        """The order at which P meets `excess`; the largest, where no order can cost anything."""
        unit, left = self._curves.costs, self._curves.horizon_left(now.period)
        never_outdates = (left < self.problem.lifetime) | (unit.outdating == 0)
        free = never_outdates & (left > 0) & (unit.holding == 0 < unit.shortage)
        meeting = _crossing(costs.orders, costs.shortage, excess, self._noise)
        return np.where(free, self.problem.max_order, meeting)

    def _cheapest(self, costs: MarginalCosts, excess: Array) -> Array:
        return _minimiser(costs.orders, costs.shortage, excess, self._noise)


class Myopic(Balancing):
    """q^L, the smallest order that minimises P + H + W."""

    def _rule(self, costs: MarginalCosts, now: State) -> Array:
        return self._cheapest(costs, costs.holding + costs.outdating)


class Truncated(Balancing):
    """TB. `lower` and `upper` replace q^L and q^U: numbers, or functions of observations."""

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        lower: Bound = None,
        upper: Bound = None,
        rounding: Rounding = "random",
        method: Method = "auto",
        draws: int = DRAWS,
    ) -> None:
        super().__init__(problem, seed, rounding=rounding, method=method, draws=draws)
        for name, bound in (("lower", lower), ("upper", upper)):
            if not (bound is None or callable(bound) or (isinstance(bound, Real) and bound >= 0)):
                raise PerishError(f"{name}={bound!r}: give a number from 0, or a function")
        if isinstance(lower, Real) and isinstance(upper, Real) and lower > upper:
            raise PerishError(f"lower={lower} is above upper={upper}; swap them")
        self._lower, self._upper, self._warned = lower, upper, False

    def _rule(self, costs: MarginalCosts, now: State) -> Array:
        excess = costs.holding + costs.outdating
        low = myopic = self._cheapest(costs, excess)
        high: Any = (
            self._cheapest(costs, costs.holding_today) if self._curves.costs.holding else np.inf
        )
        if self._lower is not None:
            low = self._given(self._lower, now)
            if (low > myopic).any() and not self._warned:
                self._warned = True
                warnings.warn("a lower bound above q^L voids TB's guarantee", stacklevel=1)
        high = np.maximum(high, low) if self._upper is None else self._given(self._upper, now)
        return np.clip(self._balance(costs, excess, now), low, high)

    def _given(self, bound: Bound, now: State) -> Array:
        values = bound(self.problem.layout.observe(now)) if callable(bound) else bound
        return np.broadcast_to(np.asarray(values, float), now.period.shape)


class DualBalancing(Balancing):
    """Chao et al.'s DB: today's holding cost on all stock stands in for H."""

    def _rule(self, costs: MarginalCosts, now: State) -> Array:
        return self._balance(costs, costs.holding_today + costs.outdating, now)


class ProportionalBalancing(Balancing):
    """Chao et al.'s PB: P meets ρ(H + W), with ρ = (Kh + w) / (2(K - 1)h + w)."""

    def _rule(self, costs: MarginalCosts, now: State) -> Array:
        lifetime, (_, h, w) = self.problem.lifetime, self._curves.costs
        ratio = (lifetime * h + w) / (2 * (lifetime - 1) * h + w) if h and lifetime > 1 else 1
        return self._balance(costs, ratio * (costs.holding + costs.outdating), now)


@kernel
def _crossing(orders: Array, falling: Array, rising: Array, noise: float) -> Array:
    """Where the two curves first meet, between points by a straight line."""
    found = orders[:, -1].copy()
    for row in range(len(orders)):
        low, high = -1, orders.shape[1]  # bisection: `falling` is above at low, and not at high
        while high - low > 1:
            middle = (low + high) // 2
            if falling[row, middle] - rising[row, middle] > noise:
                low = middle
            else:
                high = middle
        if high == 0:
            found[row] = 0.0
        elif high < orders.shape[1]:
            before, after = falling[row, low] - rising[row, low], rising[row, high]
            after = max(after - falling[row, high], 0.0)
            step = orders[row, high] - orders[row, low]
            found[row] = orders[row, low] + step * before / (before + after)
    return found


@kernel
def _minimiser(orders: Array, falling: Array, rising: Array, noise: float) -> Array:
    """The smallest order that minimises the sum of the two curves, which is convex."""
    found = np.empty(len(orders))
    for row in range(len(orders)):
        best = 0
        while best + 1 < orders.shape[1] and (
            falling[row, best] - falling[row, best + 1]
            > rising[row, best + 1] - rising[row, best] + noise
        ):
            best += 1
        found[row] = orders[row, best]
    return found
