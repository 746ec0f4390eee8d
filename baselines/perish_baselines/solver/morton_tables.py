"""`Tables` for a problem that was solved within Morton's bounds (keeping/region.py).

Other policies leave those bounds. The optimal orders keep to them from any state, so a larger
region has exact values everywhere, and only has to hold the states that are asked about.
"""

import numpy as np

from perish_baselines.solver.induction import Optimum, Settings, optimum_at_depth
from perish_baselines.solver.keeping import KeptSpace, depth_beyond
from perish_baselines.solver.limits import OutOfReach
from perish_baselines.solver.q_table import Asked, KeptQTable
from perish_baselines.solver.tables import Reader, Tables
from perish_env.errors import argument
from perish_env.model import State
from perish_env.model.arrays import Floats

_DEPTH_STEP = 4  # a depth is rounded up to a multiple, so that it does not grow with each question


class MortonTables(Tables):
    """It keeps the deepest region that a question has needed so far."""

    def __init__(self, optimum: Optimum, settings: Settings) -> None:
        super().__init__(optimum, settings)
        assert isinstance(optimum.space, KeptSpace)
        self._bounds = optimum.space.region.orders
        self._deepest = optimum
        self._table: KeptQTable | None = None

    def best_orders(self, state: State) -> Floats:
        """As in `Tables`, but it refuses orders on the way that are too large to solve for."""
        may_order = self._problem.layout.position(state.inventory) < self._bounds.position
        asked = state.rows(may_order)
        self._deepen(asked.inventory)
        orders = np.zeros(len(may_order))
        orders[may_order] = self._look_up_orders(asked, self._deepest)
        return orders

    def _read_checked(self, asked: Asked, read: Reader) -> Floats:
        self._deepen(asked.inventory, asked.order)
        if self._table is None:
            self._table = KeptQTable(self._deepest, self._settings.max_bytes)
        return read(self._table, asked)

    def _deepen(self, inventory: Floats, orders: Floats | None = None) -> None:
        on_order = inventory[:, 2:]  # those that are due after today
        position = self._problem.layout.position(inventory)
        depth = depth_beyond(self._bounds, on_order, position)
        if orders is not None:
            tomorrow = np.column_stack([on_order, orders])[:, 1:]
            depth = max(depth, depth_beyond(self._bounds, tomorrow, position + orders))
        if depth <= self._deepest.space.depth:
            return
        rounded = -(-depth // _DEPTH_STEP) * _DEPTH_STEP
        try:
            self._deepest = optimum_at_depth(self._problem, rounded, self._settings)
        except OutOfReach as refusal:
            raise OutOfReach(
                f"this stock or order is {depth} units beyond any that the optimal policy has, and "
                f"there {refusal.cause}",
                f"lower max_order, give a max_position, or solve with more {argument('max_bytes')}",
            ) from None
        self._table = None
