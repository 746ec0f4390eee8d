"""What the baselines for a hidden state share: the model in tables, Q*, and SB3's `predict`."""

import math
from typing import Any

import numpy as np

from perish_baselines.core import PlaysBatches
from perish_baselines.solver import solve
from perish_env import NotApplicable, PerishError
from perish_env.demand.independent import Independent
from perish_env.demand.markov import Modulated
from perish_env.features import Support
from perish_env.hidden import View
from perish_env.model.arrays import Array, ArrayLike, Floats, Ints
from perish_env.model.flows import COST, DEMAND, SHORTAGE
from perish_env.single.layout import State

SUPPORT = Support(
    "the baselines for a hidden state",
    ("lifo", "fixed_order_cost", "initial_stock"),
    "use them on the tasks of the memory track",
)
_MOST_ENTRIES = 20_000_000  # in any one table


class TabulatedModel:
    """Every outcome of one period, as the env's own transition gives it.

    Below, I counts the inventories, A the orders, D the values of demand, Z the regimes and T the
    periods. Demand that has no regimes counts as having one.

    Attributes:
        inventories: (I, ages), the stock by age.
        first_inventory: the row of `inventories` that an episode starts from.
        next_inventory: (I, A, D), a row of `inventories`.
        cost: (I, A, D), of the period.
        evidence: (I, A, D), the demand or the sales that the next observation shows. It is 0 if
            the ages are hidden, since it then shows neither.
        pmfs: (Z, D), of demand.
        first_regime: (Z,), the probability of each.
        next_regime: (Z, Z), the transition matrix.
        optimal_costs: (T, I, A, Z), the solver's Q* as a cost to go, with the whole state in view.

    Raises:
        NotApplicable: if the problem has a feature that the tables lack, or is too large for them.
    """

    def __init__(self, view: View) -> None:
        problem = view.problem
        SUPPORT.check(problem)
        self._read_demand(view)
        layout = problem.layout
        assert problem.horizon is not None
        self.shape = tuple(int(most) + 1 for most in layout.high[: layout.ages])
        orders = problem.max_order + 1
        regimes, demands = self.pmfs.shape
        entries = math.prod(self.shape) * orders * regimes * max(demands, problem.horizon)
        if entries > _MOST_ENTRIES or not layout.ages or problem.order_cost:
            raise NotApplicable(
                f"{SUPPORT.method} need a small problem, a life of 2 or more, and no order_cost",
                SUPPORT.instead,
            )

        self.inventories = np.indices(self.shape).reshape(layout.ages, -1).T.astype(float)
        self.first_inventory = int(self.rows_of(layout.initial_inventory[None])[0])
        table_shape = len(self.inventories), orders, demands
        row, order, demand = np.indices(table_shape).reshape(3, -1)
        stock = self.inventories[row]
        state = State(stock, np.zeros((len(row), layout.signal_size)), np.zeros_like(row))
        flows = problem.advance(state, 1.0 * order, 1.0 * demand[:, None], np.zeros(len(row)))
        self.next_inventory = self.rows_of(stock).reshape(table_shape)
        self.cost = flows[COST].reshape(table_shape)
        evidence = view.evidence({"demand": flows[DEMAND], "shortage": flows[SHORTAGE]})
        if view.hidden == "ages":
            evidence = np.zeros(len(row))
        self.evidence = evidence.astype(np.int64).reshape(table_shape)
        self.optimal_costs = self._optimal_costs(view, problem.horizon)

    def rows_of(self, stock: Array) -> Ints:
        """The rows of `inventories` for stock of shape (n, ages)."""
        return np.asarray(np.ravel_multi_index(tuple(stock.astype(np.int64).T), self.shape))

    def _read_demand(self, view: View) -> None:
        process = view.problem.process
        if view.hidden == "ages" and isinstance(process, Independent) and len(process.pmfs) == 1:
            self.pmfs: Floats = process.pmfs
            self.first_regime: Floats = np.ones(1)
            self.next_regime: Floats = np.ones((1, 1))
        elif view.hidden != "ages" and isinstance(process, Modulated) and process.cycle == 1:
            self.pmfs = process.pmfs
            self.first_regime = process.initial
            self.next_regime = process.transition_matrix
        else:
            cause = f"{SUPPORT.method} cannot handle demand with a cycle, a trend or a forecast"
            raise NotApplicable(cause, SUPPORT.instead)

    def _optimal_costs(self, view: View, horizon: int) -> Floats:
        tables = solve(view.problem).tables
        sizes = horizon, len(self.inventories), len(self.pmfs)
        period, row, regime = np.indices(sizes).reshape(3, -1)
        signal = 1.0 * regime[:, None][:, : view.problem.layout.signal_size]
        costs = tables.costs(State(self.inventories[row], signal, period))
        return np.ascontiguousarray(costs.reshape(*sizes, -1).swapaxes(2, 3))


class HiddenStatePolicy(PlaysBatches):
    """A built-in policy that reads the observation of a `HiddenEnv`.

    Its memory is passed in and out of `predict`, as that of SB3's recurrent models is.
    """

    def __init__(self, view: View) -> None:
        self.view = view
        self.observation_space = view.space()
        self.action_space = view.problem.layout.action_space()
        self._model = TabulatedModel(view)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        """The order for one observation or a batch, and the `state` to pass to the next call.

        An episode's start is known from its observation, so `episode_start` is not used.

        Raises:
            PerishError: if the observation is not one of this env's.
        """
        given = np.asarray(observation)
        names = self.view.names
        fits = given.dtype.kind in "iuf" and given.shape[-1:] == (len(names),)
        if not fits or not ((self.view.low <= given) & (given <= self.view.high)).all():
            cause = f"observation={observation!r:.80} does not fit this env"
            raise PerishError(cause, f"give the entries {', '.join(names)}, as the env gives them")
        batch = given.reshape(-1, len(names))
        horizon = len(self._model.optimal_costs)
        period = np.minimum(np.rint(horizon * (1 - batch[:, -1])), horizon - 1).astype(np.int64)
        orders, state = self._orders(np.rint(batch[:, :-2]).astype(np.int64), period, state)
        return orders.reshape(given.shape[:-1]), state

    def _orders(self, seen: Ints, period: Ints, memory: Any) -> tuple[Ints, Any]:
        """The orders (n,) and the new memory. `seen` is the observation without its clock."""
        raise NotImplementedError
