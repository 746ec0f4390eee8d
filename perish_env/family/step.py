"""One period of a family. Each row is handed, with its own parameters, to the one transition."""

import numpy as np

from perish_env.family import layout
from perish_env.model import BufferedEpisodes, Flows, Model, State
from perish_env.model.arrays import Floats, Ints, Observations
from perish_env.model.compiled import lean_kernel
from perish_env.model.flows import FLOWS, HELD, OUTDATED, SHORTAGE
from perish_env.single import transition
from perish_env.single.transition import pack_parameters, play_period

# Unit costs differ from row to row, so the parts of the cost follow the `FLOWS` as further rows.
COST_PARTS = ("shortage", "holding", "outdating")
FIRST_COST_PART = len(FLOWS)
FLOW_COUNT = len(FLOWS) + len(COST_PARTS)

OUTDATING_COST = 1.0

# The zeros in the first line are filled in for each row.
_SHARED_PARAMETERS = pack_parameters(
    **dict.fromkeys(("lifetime", "lead_time", "lifo", "shortage_cost", "holding_cost"), 0.0),
    **dict.fromkeys(("backlog", "order_cost", "fixed_order_cost", "salvage", "keeps"), 0.0),
    outdating_cost=OUTDATING_COST,
    max_position=np.inf,
    horizon=np.inf,
)
_ALL_FRESH = np.empty((0, 1))  # the `ages_on_arrival` of a fixed life


def advance(
    stock_columns: int, state: State, orders: Floats, demand: Floats, life_noise: Floats
) -> Floats:
    """`Model.advance` for a family, whose layout has this many `stock_columns`."""
    rows, inventory_size = state.inventory.shape
    flows = np.empty((FLOW_COUNT, rows))
    _play_rows(
        stock_columns,
        state.inventory,
        state.signal,
        state.period,
        orders,
        demand,
        life_noise,
        flows,
        _ALL_FRESH,
        _SHARED_PARAMETERS.copy(),
        np.empty((1, inventory_size)),
        np.empty((len(FLOWS) + stock_columns + 1, 1)),
    )
    return flows


@lean_kernel
def _play_rows(
    stock_columns: int,
    inventory: Floats,
    signal: Floats,
    period: Ints,
    orders: Floats,
    demand: Floats,
    life_noise: Floats,
    flows: Floats,
    ages_on_arrival: Floats,
    parameters: Floats,
    own_inventory: Floats,
    scratch: Floats,
) -> None:
    """The last three arguments are room to work in. `scratch` holds one row's flows and shelf."""
    own_flows = scratch[:FIRST_COST_PART]
    for row in range(len(inventory)):
        lifetime = int(signal[row, layout.LIFETIME])
        lead_time = int(signal[row, layout.LEAD_TIME])
        shortage_cost = signal[row, layout.SHORTAGE_COST]
        holding_cost = signal[row, layout.HOLDING_COST]
        parameters[transition.LIFETIME] = lifetime
        parameters[transition.LEAD_TIME] = lead_time
        parameters[transition.LIFO] = signal[row, layout.LIFO]
        parameters[transition.SHORTAGE_COST] = shortage_cost
        parameters[transition.HOLDING_COST] = holding_cost

        first_column = stock_columns - (lifetime - 1)
        columns = lifetime - 1 + lead_time
        for column in range(columns):
            own_inventory[0, column] = inventory[row, first_column + column]
        play_period(
            parameters,
            ages_on_arrival,
            own_inventory,
            period[row : row + 1],
            orders[row : row + 1],
            demand[row : row + 1],
            life_noise[row : row + 1],
            scratch[FIRST_COST_PART : FIRST_COST_PART + lifetime],
            own_flows,
        )
        for column in range(columns):
            inventory[row, first_column + column] = own_inventory[0, column]

        for flow in range(FIRST_COST_PART):
            flows[flow, row] = own_flows[flow, 0]
        flows[FIRST_COST_PART, row] = shortage_cost * own_flows[SHORTAGE, 0]
        flows[FIRST_COST_PART + 1, row] = holding_cost * own_flows[HELD, 0]
        flows[FIRST_COST_PART + 2, row] = OUTDATING_COST * own_flows[OUTDATED, 0]


class FamilyEpisodes(BufferedEpisodes):
    """The episodes of a single env of a family."""

    problem: Model

    def play(self, inventory: Floats, order: float) -> tuple[Observations, Flows]:
        if self._row == self._end_row:
            self._draw_more()
        rows = slice(self._row, self._row + 1)
        columns = inventory.shape[1]
        parameters = self._observations[rows, columns:-2].astype(float)  # float32 holds them whole
        state = State(inventory, parameters, self._period[rows])
        orders = np.array([order], float)
        flows = self.problem.advance(state, orders, self._demand[rows], self._life_noise[rows])

        self._row += 1
        observation = self._observations[self._row].copy()
        observation[:columns] = inventory[0]
        return observation, flows[:, 0].tolist()
