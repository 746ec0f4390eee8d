"""The marginal costs of every order, in money, for batches of states."""

from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from perish_baselines.core import EnvLike, TransformedCosts, plain_problem_of
from perish_baselines.marginal.line import HELD, HELD_ON_ARRIVAL, OUTDATED, SHORT
from perish_baselines.marginal.recursion import exact_curves
from perish_baselines.marginal.sampling import DemandPaths, Draws, sampled_curves
from perish_env import Problem
from perish_env.arrays import Floats, Ints
from perish_env.compiled import in_threads
from perish_env.demand.process import PredictiveDistribution
from perish_env.errors import NotApplicable, PerishError, unknown_name
from perish_env.features import Support
from perish_env.layout import State
from perish_env.validation import whole_number

Method = Literal["auto", "exact", "monte-carlo"]
DRAWS = 512
MAX_OPERATIONS = 5e10  # of one decision: some seconds
_OPERATIONS_PER_DRAW = 1e3  # of one period's demand, roughly
_CONTINUOUS_POINTS = 513  # orders on a continuous problem's curves
_SMALLEST_RANGE = 1e-9  # of those orders, so that their step is never 0
_CHUNK = 100_000  # numbers in one curve of a chunk of rows, which keeps it in the cache

_ACCOUNTED_FOR = ("lead_time", "backlog", "continuous", "continuing", "initial_stock", "replay")
# The balancing policies are useful heuristics with these, so the curves are given as if each were
# absent. `marginal_costs` says so, and `guarantee` claims nothing there.
_PLANNED_WITHOUT = ("lifo", "two_streams", "shelf_life", "fixed_order_cost", "max_position")
SUPPORT = Support(
    "the marginal costs",
    _ACCOUNTED_FOR + _PLANNED_WITHOUT,
    "use a policy that does not need them, such as 'base-stock'",
)


class MarginalCosts(NamedTuple):
    """What each order will cost, as `marginal_costs` returns it.

    Each array has shape (points,) for one observation, and (n, points) for a batch. The costs are
    in today's money, and in the paper's transformed unit costs, which absorb the ordering cost.

    Attributes:
        orders: the order at each point of the curves.
        shortage: P, the expected cost of the shortage in the period of the order's arrival.
        holding: H, the expected cost of holding the order's units, over their whole life.
        outdating: W, the expected cost of those of its units that outdate.
        holding_today: the expected cost of holding all stock, of any age, in the period of the
            order's arrival. Chao et al.'s DB puts it in the place of H.

    Example:
        >>> from perish_baselines import marginal_costs
        >>> costs = marginal_costs("platelets", [0, 0, 4, 5, 2, 0, 1.0])
        >>> total = costs.shortage + costs.holding + costs.outdating
        >>> float(costs.orders[total.argmin()])  # the myopic order
        2.0
    """

    orders: Floats
    shortage: Floats
    holding: Floats
    outdating: Floats
    holding_today: Floats


def marginal_costs(
    env: EnvLike, observation: ArrayLike, *, method: Method = "auto", draws: int = DRAWS
) -> MarginalCosts:
    """The shortage, holding and outdating costs that each order would cause: P, H and W.

    The curves cover the whole orders from 0 to `max_order`. On a continuous problem they cover an
    even grid up to the order at which P reaches zero. Multiply them by β^(t-1) for the P_t, H_t
    and W_t of the paper's section 3.2.

    They account for a lead time and a backlog. They are computed as if issuing were FIFO, every
    unit arrived fresh, and there were no fixed order cost and no `max_position`. Replayed demand
    gives way to the model that was fitted to it.

    Args:
        env: an env, a `Problem` or a scenario.
        observation: one observation, or a batch.
        method: "exact" is the recursion of section 7.1, which needs whole units and the pmfs of
            coming demand. "monte-carlo" averages over fixed demand paths. "auto" is exact where
            that applies.
        draws: the number of those paths.

    Returns:
        The curves.

    Raises:
        PerishError: if the observation does not fit the problem, or `method` does not apply.
        NotApplicable: if the problem has a feature that the marginal costs do not know, or one
            decision would take more than some seconds.

    Example:
        >>> from perish_baselines import marginal_costs
        >>> from perish_env import Problem
        >>> coin = {"kind": "pmf", "pmf": [0.5, 0.5]}  # demand is 0 or 1
        >>> problem = Problem(lifetime=1, shortage_cost=4, outdating_cost=1, demand=coin)
        >>> costs = marginal_costs(problem, [0, 1.0])
        >>> costs.orders.tolist(), costs.shortage.tolist(), costs.outdating.tolist()
        ([0.0, 1.0], [2.0, 0.0], [0.0, 0.5])
    """
    problem = plain_problem_of(env)
    curves = Curves(problem, method, draws)
    costs = curves(problem.layout.state_of(problem.layout.as_batch(observation)))
    if np.ndim(observation) == 1:
        return MarginalCosts(*(curve[0] for curve in costs))
    return costs


class Curves:
    """The marginal costs of one problem. Call it on a batch of states.

    Attributes:
        costs: the transformed unit costs.
        points: the number of orders on each curve.
    """

    def __init__(
        self, problem: Problem, method: Method = "auto", draws: int = DRAWS, seed: int = 0
    ) -> None:
        if method not in get_args(Method):
            raise unknown_name("method", method, get_args(Method))
        SUPPORT.check(problem)
        self.problem = problem
        self.costs = TransformedCosts.of(problem)
        self.points = _CONTINUOUS_POINTS if problem.continuous else problem.max_order + 1
        self._process = problem.process.belief
        self._periods = problem.lead_time + problem.lifetime  # from an order to its expiry
        self._periods_held = np.arange(problem.lifetime)
        self._discounts = problem.discount ** (problem.lead_time + self._periods_held)

        distribution = self._first_distribution()
        if method == "exact" and distribution is None:
            raise PerishError(
                "method='exact' needs whole units and known pmfs", "use method='monte-carlo'"
            )
        self._draws: Draws | None = None
        if distribution is None or method == "monte-carlo":
            _check_work(whole_number("draws", draws, 1) * self._periods * _OPERATIONS_PER_DRAW)
            self._draws = Draws(self._process, self._periods, draws, seed)
        else:
            width = distribution.pmfs.shape[1]
            _check_work(distribution.pmf_index.size * (self.points + width) * width)
            self._pmf_means: Floats = distribution.pmfs @ np.arange(width)

    def _first_distribution(self) -> PredictiveDistribution | None:
        """The distribution of demand for one signal, if the recursion applies."""
        if self.problem.continuous:
            return None
        signal = np.zeros((1, self.problem.layout.signal_size))
        return self._process.outlook(np.zeros(1, np.int64), signal, self._periods)

    def horizon_left(self, period: Ints) -> Floats:
        """The periods in which an order placed in `period` can be used, its expiry aside."""
        horizon = self.problem.horizon or np.inf
        return horizon - period - self.problem.lead_time  # type: ignore[return-value]

    def __call__(self, state: State, up_to: Floats | None = None) -> MarginalCosts:
        """The curves, (n, points). `up_to` (n,) ends a continuous problem's at given orders."""
        problem = self.problem
        layout = problem.layout
        backlog = np.ascontiguousarray(layout.backlog(state.inventory))
        within_horizon = self._periods_held < self.horizon_left(state.period)[:, None]
        weights = np.where(within_horizon, self._discounts, 0.0)  # (n, lifetime), from the arrival
        lost_sales = not problem.backlog
        line = (state.inventory, backlog, lost_sales, layout.ages, problem.lead_time, weights)

        step: Floats = np.ones(len(backlog))
        if self._draws is None:
            distribution = self._process.outlook(state.period, state.signal, self._periods)
            assert distribution is not None
            pmfs, pmf_index, weight = distribution
            curves = exact_curves(*line, pmfs, self._pmf_means, pmf_index, weight, self.points)
        else:
            paths = self._draws.paths(state.period, state.signal)
            if problem.continuous:
                largest = self._largest_need(paths, backlog) if up_to is None else up_to
                step = np.clip(largest, _SMALLEST_RANGE, problem.max_order) / (self.points - 1)
            curves = sampled_curves(*line, paths.demand, paths.case, step, self.points)

        on_arrival = weights[:, :1]
        on_expiry = weights[:, -1:]
        curves[SHORT] *= self.costs.shortage * on_arrival
        curves[HELD] *= self.costs.holding
        curves[OUTDATED] *= self.costs.outdating * on_expiry
        curves[HELD_ON_ARRIVAL] *= self.costs.holding * on_arrival
        return MarginalCosts(
            orders=step[:, None] * np.arange(self.points),
            shortage=curves[SHORT],
            holding=curves[HELD],
            outdating=curves[OUTDATED],
            holding_today=curves[HELD_ON_ARRIVAL],
        )

    def _largest_need(self, paths: DemandPaths, backlog: Floats) -> Floats:
        """An order that leaves no shortage on any path, whatever the stock. Shape (n,)."""
        arrival = self.problem.lead_time
        first_served = 0 if self.problem.backlog else arrival  # earlier demand waits, or is lost
        demand = paths.demand[..., first_served : arrival + 1].sum(axis=2)
        return demand.max(axis=1)[paths.case] + backlog

    def total(self, state: State, orders: Floats) -> Floats:
        """P + H + W of one order for each state, shape (n,)."""
        costs = self(state, up_to=orders)
        rows = np.arange(len(orders))
        point = self.points - 1 if self.problem.continuous else orders.astype(np.int64)
        at_order = (rows, point)
        return costs.shortage[at_order] + costs.holding[at_order] + costs.outdating[at_order]

    def reduce(self, state: State, rule: Callable[[MarginalCosts, State], Floats]) -> Floats:
        """One number for each state from its curves, a chunk of rows at a time on all cores."""
        results = np.empty(len(state.inventory))
        chunk_size = self._chunk_size(state)

        def work(start: int) -> None:
            rows = slice(start, start + chunk_size)
            chunk = state.rows(rows)
            results[rows] = rule(self(chunk), chunk)

        in_threads(work, range(0, len(results), chunk_size))
        return results

    def _chunk_size(self, state: State) -> int:
        numbers_per_row = self.points
        if self._draws is not None:
            share_their_paths = state.signal.size == 0 and (state.period == state.period[:1]).all()
            if not share_their_paths:
                numbers_per_row = max(numbers_per_row, self._draws.noise.size // 8)
        return max(_CHUNK // numbers_per_row, 1)


def _check_work(operations: float) -> None:
    if operations > MAX_OPERATIONS:
        raise NotApplicable(
            f"one decision would take {operations:.1g} operations, over the limit of "
            f"{MAX_OPERATIONS:.0g}",
            "count demand in larger units, or use method='monte-carlo' with few draws",
        )
