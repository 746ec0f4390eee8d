"""What the solver takes on, decided from counts alone, before any work is done."""

from perish_baselines.core import signal_count
from perish_baselines.solver.backup import SIGNALS_AT_ONCE
from perish_baselines.solver.space import Size
from perish_env import Problem
from perish_env.compiled import cores
from perish_env.errors import NotApplicable

MAX_BYTES = 4e9
MAX_OPERATIONS = 2e11  # a minute or two
UNASKED_BYTES = MAX_BYTES / 3  # for an optimum that is only wanted as a yardstick
_SWEEPS = 50  # usual for a continuing task


def check_solvable(problem: Problem, depth: int, max_bytes: float) -> None:
    """Refuse a problem that has no finite state space, or too large a one."""
    process, instead = problem.process, "compare with 'tb' and lower_bound() instead"
    if problem.continuous:
        raise NotApplicable(f"the optimum needs whole units, not continuous=True; {instead}")
    if process.signal_shape(0) is None:
        raise NotApplicable(f"the optimum needs a finite chain of demand signals; {instead}")
    periods = problem.horizon or process.cycle
    signals = [float(min(signal_count(problem, period), 10**300)) for period in range(periods)]
    size, most = Size.of(problem, depth), max(signals)
    memory = (
        size.states * (2 * sum(signals) + 40 * most)  # the orders, and a few arrays of values
        + size.shelves * (100 + 40 * problem.lifetime)
        + size.cells * 24 * min(most, SIGNALS_AT_ONCE) * cores()
        + size.spreads * (60 + 20 * problem.lifetime)
    )
    operations = (size.choices + size.spreads) * sum(signals) * (1 if problem.horizon else _SWEEPS)
    if memory <= max_bytes:
        stage = process.stage(0)
        if stage.unit_ratio is None:
            reach = min(problem.lifetime * problem.max_order, problem.layout.max_position) + depth
            operations *= min(stage.pmfs.shape[2], reach) * process.streams
        if operations <= MAX_OPERATIONS * max_bytes / MAX_BYTES:
            return
    raise NotApplicable(
        f"the optimum is out of reach: {size.states * most:.3g} states a period would take about "
        f"{memory / 1e9:.2g} GB and {operations:.1g} operations; lower lifetime, max_order or "
        f"forecast_horizon, or {instead}"
    )
