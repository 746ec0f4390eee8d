"""The policies that read the marginal costs. Sections are the paper's.

P, H and W are the shortage, holding and outdating costs that an order will cause (section 3.2).
P falls with the order, and H + W rises.

- B, the balancing policy, orders the quantity at which P = H + W (section 3.3).
- The myopic policy orders q^L, the smallest quantity that minimises P + H + W (section 5).
- TB, the truncated-balancing policy, keeps B's order between q^L and q^U, the order that reaches
  the newsvendor level (section 5). Where FIFO issuing is optimal, the optimal order is there too.
- DB and PB are Chao et al.'s variants of B.

Each refuses the features that the marginal costs refuse.
"""

import warnings
from collections.abc import Callable
from numbers import Real
from typing import Literal, get_args

import numpy as np

from perish_baselines.core import Policy
from perish_baselines.marginal import DRAWS, Curves, MarginalCosts, Method
from perish_env import Problem
from perish_env.errors import PerishError, unknown_name
from perish_env.model.arrays import ArrayLike, Floats, Observations
from perish_env.model.compiled import lean_kernel
from perish_env.single.layout import State

Bound = float | Callable[[Observations], ArrayLike]
Rounding = Literal["random", "nearest"]
_TOLERANCE = 1e-12  # of the shortage cost: differences this small are rounding error


class Balancing(Policy):
    """B, the marginal-cost dual-balancing policy.

    Args:
        problem, seed: as for `Policy`.
        rounding: how a fractional order becomes whole. Only "random" keeps the guarantee.
        method, draws: as for `marginal_costs`.
    """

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
        if rounding not in get_args(Rounding):
            raise unknown_name("rounding", rounding, get_args(Rounding))
        self._rounds_to_nearest = rounding == "nearest" and not problem.continuous
        self._curves = Curves(problem, method, draws)
        self._unit_costs = self._curves.costs
        self._tolerance = _TOLERANCE * self._unit_costs.shortage

    def orders(self, state: State) -> Floats:
        orders = self._unrounded(state)
        return np.floor(orders + 0.5) if self._rounds_to_nearest else orders

    def _unrounded(self, state: State) -> Floats:
        """Each state's order, shape (n,)."""
        balance = self._curves.find(state, lambda costs: self._balance(costs)[:, None])
        return self._largest_if_free(balance[:, 0], state)

    def _excess(self, costs: MarginalCosts) -> Floats:
        """The rising cost of ordering too much, which P is balanced against."""
        return costs.holding + costs.outdating

    def _balance(self, costs: MarginalCosts) -> Floats:
        """The order at which P meets the excess."""
        found = np.empty(len(costs.orders))
        _find_crossing(costs.orders, costs.shortage, self._excess(costs), self._tolerance, found)
        return found

    def _largest_if_free(self, orders: Floats, state: State) -> Floats:
        """Where an order can prevent a shortage and can cost nothing, the largest is the best."""
        if self._unit_costs.holding > 0 or self._unit_costs.shortage == 0:
            return orders

        periods_left = self._curves.horizon_left(state.period)
        is_free = periods_left > 0
        if self._unit_costs.outdating > 0:
            is_free &= periods_left < self._curves.life  # the horizon ends before its life does
        return np.where(is_free, self.problem.max_order, orders)

    def _cheapest(self, costs: MarginalCosts, excess: Floats) -> Floats:
        """The smallest order that minimises P + `excess`."""
        found = np.empty(len(costs.orders))
        _find_minimiser(costs.orders, costs.shortage, excess, self._tolerance, found)
        return found


class Myopic(Balancing):
    """Orders q^L, the smallest quantity that minimises P + H + W."""

    def _unrounded(self, state: State) -> Floats:
        return self._curves.find(state, self._myopic_order)[:, 0]

    def _myopic_order(self, costs: MarginalCosts) -> Floats:
        return self._cheapest(costs, self._excess(costs))[:, None]


class Truncated(Balancing):
    """TB, the truncated-balancing policy.

    Args:
        lower, upper: replace q^L and q^U. Each is a number, or a function of a batch of
            observations. The other arguments are those of `Balancing`.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        lower: Bound | None = None,
        upper: Bound | None = None,
        rounding: Rounding = "random",
        method: Method = "auto",
        draws: int = DRAWS,
    ) -> None:
        super().__init__(problem, seed, rounding=rounding, method=method, draws=draws)
        for name, bound in (("lower", lower), ("upper", upper)):
            is_quantity = isinstance(bound, Real) and bound >= 0
            if not (bound is None or callable(bound) or is_quantity):
                cause = f"{name}={bound!r} is not a bound"
                raise PerishError(cause, "give a number from 0, or a function")
        if isinstance(lower, Real) and isinstance(upper, Real) and lower > upper:
            raise PerishError(f"lower={lower} is above upper={upper}", "swap them")
        self._lower = lower
        self._upper = upper
        self._has_warned = False

    def _unrounded(self, state: State) -> Floats:
        balance, myopic_order, newsvendor_order = self._curves.find(state, self._three_orders).T
        lowest = self._lowest_order(myopic_order, state)
        if self._upper is not None:
            highest: Floats | float = self._evaluated(self._upper, state)
        elif self._unit_costs.holding > 0:
            highest = np.maximum(newsvendor_order, lowest)
        else:
            highest = np.inf
        return np.clip(self._largest_if_free(balance, state), lowest, highest)

    def _three_orders(self, costs: MarginalCosts) -> Floats:
        """B's order, q^L and q^U, shape (n, 3). With no holding cost, q^U is not looked for."""
        myopic_order = self._cheapest(costs, self._excess(costs))
        newsvendor_order = myopic_order
        if self._unit_costs.holding > 0:
            newsvendor_order = self._cheapest(costs, costs.holding_today)
        return np.column_stack([self._balance(costs), myopic_order, newsvendor_order])

    def _lowest_order(self, myopic_order: Floats, state: State) -> Floats:
        if self._lower is None:
            return myopic_order
        lowest = self._evaluated(self._lower, state)
        if (lowest > myopic_order).any() and not self._has_warned:
            self._has_warned = True
            warnings.warn("a lower bound above q^L voids TB's guarantee", stacklevel=1)
        return lowest

    def _evaluated(self, bound: Bound, state: State) -> Floats:
        """A user's bound in each state, shape (n,)."""
        values = bound(self.problem.layout.observe(state)) if callable(bound) else bound
        return np.broadcast_to(np.asarray(values, float), state.period.shape)


class DualBalancing(Balancing):
    """Chao et al.'s DB: today's holding cost on all stock stands in for H (section 3.3)."""

    def _excess(self, costs: MarginalCosts) -> Floats:
        return costs.holding_today + costs.outdating


class ProportionalBalancing(Balancing):
    """Chao et al.'s PB: P meets ρ(H + W).

    ρ = (Kh + w) / (2(K - 1)h + w), for a lifetime K and the transformed unit costs h and w. For
    stock that keeps it is the limit, 1/2.
    """

    def _excess(self, costs: MarginalCosts) -> Floats:
        return self._ratio() * (costs.holding + costs.outdating)

    def _ratio(self) -> float:
        lifetime = self.problem.lifetime
        holding = self._unit_costs.holding
        outdating = self._unit_costs.outdating
        if lifetime is None:
            return 0.5 if holding else 1.0
        if holding == 0 or lifetime == 1:
            return 1.0
        return (lifetime * holding + outdating) / (2 * (lifetime - 1) * holding + outdating)


@lean_kernel
def _find_crossing(
    orders: Floats, falling: Floats, rising: Floats, tolerance: float, found: Floats
) -> None:
    """Set `found` to where two curves (n, points) first meet, with lines between their points.

    It is the last order if they never do.
    """
    rows, points = orders.shape
    for row in range(rows):
        # Bisection: `falling` is above `rising` at the point `low`, and is not at `high`.
        low = -1
        high = points
        while high - low > 1:
            middle = (low + high) // 2
            if falling[row, middle] - rising[row, middle] > tolerance:
                low = middle
            else:
                high = middle
        if high == 0:
            found[row] = orders[row, 0]
        elif high == points:
            found[row] = orders[row, low]
        else:
            gap_before = falling[row, low] - rising[row, low]
            gap_after = max(rising[row, high] - falling[row, high], 0.0)
            step = orders[row, high] - orders[row, low]
            found[row] = orders[row, low] + step * gap_before / (gap_before + gap_after)


@lean_kernel
def _find_minimiser(
    orders: Floats, falling: Floats, rising: Floats, tolerance: float, found: Floats
) -> None:
    """Set `found` to the smallest order that minimises the convex sum of two curves (n, points)."""
    rows, points = orders.shape
    for row in range(rows):
        best = 0
        while best + 1 < points:
            saved = falling[row, best] - falling[row, best + 1]
            added = rising[row, best + 1] - rising[row, best]
            if saved <= added + tolerance:
                break
            best += 1
        found[row] = orders[row, best]
