"""The marginal costs of every order, in money, for batches of states."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple, get_args

import numpy as np

from perish_baselines.core import TransformedCosts
from perish_baselines.marginal.keeping import life_to_follow
from perish_baselines.marginal.line import HELD, HELD_ON_ARRIVAL, OUTDATED, SHORT, Lines, line_up
from perish_baselines.marginal.moments import Moments
from perish_baselines.marginal.paths import DemandPaths, Draws
from perish_baselines.marginal.recursion import PmfTable, exact_curves
from perish_baselines.marginal.sampling import sampled_curves
from perish_baselines.marginal.window import Window, find_in_windows
from perish_env import Problem
from perish_env.demand.process import PredictiveDistribution
from perish_env.errors import NotApplicable, PerishError, unknown_name
from perish_env.features import Support
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import in_threads
from perish_env.model.validation import whole_number
from perish_env.single.layout import State

Method = Literal["auto", "exact", "monte-carlo"]
ComingDemand = PredictiveDistribution | DemandPaths
DRAWS = 512
MAX_OPERATIONS = 5e10  # of one decision: some seconds
_OPERATIONS_PER_DRAW = 1e3  # of one period's demand, roughly
_CONTINUOUS_POINTS = 513  # orders on a continuous problem's curves
_SMALLEST_RANGE = 1e-9  # of those orders, so that their step is never 0
_CHUNK = 100_000  # numbers in one curve of a chunk of rows, which keeps it in the cache
_FEW_POINTS = 320  # whole curves of up to this many orders are as quick as windows
_TYPICAL_WINDOW = 300  # orders, for the size of a chunk

_ACCOUNTED_FOR = (
    *("lead_time", "backlog", "continuous", "continuing"),
    *("initial_stock", "replay", "keeps"),
)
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

    Examples:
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


class Curves:
    """The marginal costs of one problem. Call it on a batch of states.

    Where stock keeps, H is whole only up to `position`, or wherever P is above 0.

    Attributes:
        costs: the transformed unit costs.
        life: the periods for which an order's units are followed.
        points: the number of orders on each curve.
    """

    def __init__(
        self,
        problem: Problem,
        method: Method = "auto",
        draws: int = DRAWS,
        position: float = 0.0,
    ) -> None:
        if method not in get_args(Method):
            raise unknown_name("method", method, get_args(Method))
        SUPPORT.check(problem)
        self.problem = problem
        self.costs = TransformedCosts.of(problem)
        self.points = _CONTINUOUS_POINTS if problem.continuous else problem.max_order + 1
        self._process = problem.process.belief
        self.life = life = life_to_follow(problem, position)
        self._periods = problem.lead_time + life  # from an order to its expiry
        discounts = problem.discount ** (problem.lead_time + np.arange(life))
        # Row k of these two is for an order that is held for k periods before the horizon ends.
        self._holding_weights = np.tri(life + 1, life, -1) * discounts
        periods_charged = np.maximum(np.arange(life + 1), 1)
        if self.costs.holding == 0:  # after the period of arrival, only outdating costs anything
            periods_charged[:-1] = 1
        self._periods_followed = problem.lead_time + periods_charged

        distribution = self._first_distribution()
        if method == "exact" and distribution is None:
            raise PerishError(
                "method='exact' needs whole units and known pmfs", "use method='monte-carlo'"
            )
        self._draws: Draws | None = None
        if distribution is None or method == "monte-carlo":
            _check_work(whole_number("draws", draws, 1) * self._periods * _OPERATIONS_PER_DRAW)
            self._draws = Draws(self._process, self._periods, draws)
        else:
            width = distribution.pmfs.shape[1]
            _check_work(distribution.pmf_index.size * (self.points + width) * width)
            self._table = PmfTable.of(distribution.pmfs)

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
        demand = self._coming_demand(state)
        rows = len(state.period)
        step: Floats = np.ones(rows)
        if self.problem.continuous:
            assert isinstance(demand, DemandPaths)
            largest = self._largest_need(demand, state) if up_to is None else up_to
            step = np.clip(largest, _SMALLEST_RANGE, self.problem.max_order) / (self.points - 1)
        whole = Window(np.zeros(rows, np.int64), np.full(rows, self.points - 1))
        return self._tabulate(state, demand, whole, step, step[:, None] * np.arange(self.points))

    def _coming_demand(self, state: State) -> ComingDemand:
        if self._draws is not None:
            return self._draws.paths(state.period, state.signal)
        distribution = self._process.outlook(state.period, state.signal, self._periods)
        assert distribution is not None
        return distribution

    def _tabulate(
        self, state: State, demand: ComingDemand, window: Window, step: Floats, orders: Floats
    ) -> MarginalCosts:
        """The curves in a window. `orders` (n, window.width) is its points times `step` (n,)."""
        lines = self._lines(state)
        if isinstance(demand, DemandPaths):
            curves = sampled_curves(lines, demand, window, step)
        else:
            curves = exact_curves(lines, self._table, demand.pmf_index, demand.weight, window)

        on_arrival = lines.holding_weights[:, :1]
        on_expiry = lines.holding_weights[:, -1:]
        curves[SHORT] *= self.costs.shortage * on_arrival
        curves[HELD] *= self.costs.holding
        curves[OUTDATED] *= self.costs.outdating * on_expiry
        curves[HELD_ON_ARRIVAL] *= self.costs.holding * on_arrival
        return MarginalCosts(
            orders=orders,
            shortage=curves[SHORT],
            holding=curves[HELD],
            outdating=curves[OUTDATED],
            holding_today=curves[HELD_ON_ARRIVAL],
        )

    def _lines(self, state: State) -> Lines:
        problem = self.problem
        layout = problem.layout
        periods_held = np.full(len(state.period), self.life)
        if problem.horizon is not None:
            periods_left = problem.horizon - problem.lead_time - state.period
            periods_held = np.minimum(np.maximum(periods_left, 0), periods_held)
        return Lines(
            expired=line_up(layout, state.inventory, self.life),
            backlog=np.ascontiguousarray(layout.backlog(state.inventory)),
            holding_weights=self._holding_weights.take(periods_held, axis=0),
            periods=self._periods_followed[periods_held],
            lead_time=problem.lead_time,
            lost_sales=not problem.backlog,
        )

    def _largest_need(self, paths: DemandPaths, state: State) -> Floats:
        """An order that leaves no shortage on any path, whatever the stock. Shape (n,)."""
        arrival = self.problem.lead_time
        first_served = 0 if self.problem.backlog else arrival  # earlier demand waits, or is lost
        demand = paths.demand[..., first_served : arrival + 1].sum(axis=2)
        return demand.max(axis=1)[paths.case] + self.problem.layout.backlog(state.inventory)

    def total(self, state: State, orders: Floats) -> Floats:
        """P + H + W of one order for each state, shape (n,)."""
        costs = self(state, up_to=orders)
        rows = np.arange(len(orders))
        point = self.points - 1 if self.problem.continuous else orders.astype(np.int64)
        at_order = (rows, point)
        return costs.shortage[at_order] + costs.holding[at_order] + costs.outdating[at_order]

    def find(self, state: State, rule: Callable[[MarginalCosts], Floats]) -> Floats:
        """Some orders for each state, shape (n, k), from as little of its curves as will do.

        `rule` finds them on a part of the curves. It gives the nearer end for one beyond that part.
        """
        if self.problem.continuous or self.points <= _FEW_POINTS or len(state.period) == 0:
            return self._by_chunk(state, lambda chunk: rule(self(chunk)), self.points)
        return self._by_chunk(state, partial(self._find_in_windows, rule), _TYPICAL_WINDOW)

    def _find_in_windows(self, rule: Callable[[MarginalCosts], Floats], state: State) -> Floats:
        demand = self._coming_demand(state)
        until_arrival = self.problem.lead_time + 1
        if isinstance(demand, DemandPaths):
            forecast = Moments.of_paths(demand, until_arrival)
            deviation = 2 * forecast.deviation  # going over the paths again costs more than width
        else:
            forecast = Moments.of_distribution(demand, until_arrival, self._table.moments)
            deviation = forecast.deviation

        def find(rows: Ints, window: Window) -> Floats:
            orders = window.points().astype(float)
            step = np.ones(len(rows))
            return rule(self._tabulate(state.rows(rows), _rows(demand, rows), window, step, orders))

        guess = forecast.mean - self.problem.layout.position(state.inventory)
        return find_in_windows(find, guess, deviation, self.problem.max_order)

    def _by_chunk(self, state: State, function: Callable[[State], Floats], points: int) -> Floats:
        """Apply a function that tabulates about `points` orders a row, and join its results.

        It is given a chunk of rows at a time, on all cores.
        """
        chunk_size = self._chunk_size(state, points)
        if len(state.period) <= chunk_size:
            return function(state)
        starts = range(0, len(state.period), chunk_size)
        chunks = [state.rows(slice(start, start + chunk_size)) for start in starts]
        return np.concatenate(in_threads(function, chunks))

    def _chunk_size(self, state: State, points: int) -> int:
        numbers_per_row = max(points, self._periods // 4)
        if self._draws is not None:
            share_their_paths = state.signal.size == 0 and (state.period == state.period[:1]).all()
            if not share_their_paths:
                numbers_per_row = max(numbers_per_row, self._draws.noise.size // 8)
        return max(_CHUNK // numbers_per_row, 1)


def _rows(demand: ComingDemand, rows: Ints) -> ComingDemand:
    if isinstance(demand, DemandPaths):
        return DemandPaths(demand.demand, demand.case[rows])
    return PredictiveDistribution(demand.pmfs, demand.pmf_index[rows], demand.weight[rows])


def _check_work(operations: float) -> None:
    if operations > MAX_OPERATIONS:
        raise NotApplicable(
            f"one decision would take {operations:.1g} operations, over the limit of "
            f"{MAX_OPERATIONS:.0g}",
            "count demand in larger units, or use method='monte-carlo' with few draws",
        )
