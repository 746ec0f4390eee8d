"""How large a problem's matrices can be, from counts alone."""

import numpy as np
from scipy.special import comb

from perish_baselines.core import signal_count
from perish_baselines.solver import grid_size
from perish_env import MultiProblem, NotApplicable, Problem
from perish_env.demand.summary import peak_demand
from perish_env.model import Model
from perish_env.model.arrays import Ints

_MOST_COUNTED = 1e30  # states; past that, the count is not completed


def most_states(problem: Model) -> float:
    """An upper bound on the states that can be reached.

    Raises:
        NotApplicable: if there is none.
    """
    states = 0.0
    inventories = _most_inventories(problem)
    for period in range(problem.horizon or problem.layout.cycle):
        signals = min(signal_count(problem, period), _MOST_COUNTED)
        states += inventories * signals
        if states >= _MOST_COUNTED:
            break
    return states


def outcomes_an_order(problem: Model) -> float:
    """About the most states that one order can lead to."""
    layout = problem.layout
    if isinstance(problem, MultiProblem):
        on_hand = np.array(problem.lifetime) * layout.max_order
        return float(np.prod(on_hand / 2 + 1))
    assert isinstance(problem, Problem)
    layout = problem.layout
    stages = [problem.process.stage(day) for day in range(min(layout.cycle, 7))]
    signals = max(np.diff(stage.transition_matrix.indptr).max() for stage in stages)
    # Only the stock that is left differs, and it is at most what does not outdate tonight.
    stocks = grid_size(_highest_units(problem)[: layout.ages], _cap(problem))
    left = min(_highest_units(problem)[: layout.ages].sum() / 2, _cap(problem)) + 1
    demands = max(stage.pmfs.shape[2] for stage in stages)
    sales = demands if problem.backlog else min(demands, left)
    outcomes = float(sales) ** problem.process.streams
    if problem.shelf_life is not None:
        outcomes *= comb(layout.largest_delivery // 2 + layout.ages, layout.ages)
    return float(signals * (outcomes if problem.backlog else min(outcomes, stocks)))


def _most_inventories(problem: Model) -> float:
    layout = problem.layout
    if not isinstance(problem, Problem):
        return float(np.prod(layout.high[: layout.inventory_size] + 1.0, dtype=float))
    if problem.horizon is None and problem.backlog:
        raise NotApplicable("a backlog has no bound, so the states are endless", "give a horizon")
    if problem.horizon is None and problem.layout.has_unbounded_stock:
        cause = "stock that keeps has no bound, so the states are endless"
        raise NotApplicable(cause, "give a max_position, or a horizon")
    highest = _highest_units(problem)
    inventories = grid_size(highest, _cap(problem))
    if problem.backlog and problem.horizon and inventories < _MOST_COUNTED:
        deepest = problem.horizon * 2 * (peak_demand(problem.process, problem.horizon) + 1)
        inventories += deepest * grid_size(highest[problem.layout.ages :], _cap(problem))
    return inventories


def _highest_units(problem: Problem) -> Ints:
    layout = problem.layout
    highest = layout.high[: layout.unit_columns].astype(np.int64)
    if layout.keeps and problem.horizon:
        ordered = layout.initial_inventory.sum() + problem.horizon * problem.max_order
        highest[0] = min(highest[0], ordered)
    return highest


def _cap(problem: Problem) -> int:
    return int(min(problem.layout.max_position, 2**40))
