"""What a policy does: in one state, as stock or forecast varies, and through one episode."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from perish_baselines.core import EVALUATION, ROUNDING, SamplePaths, generator
from perish_baselines.evaluation import actor_of
from perish_env import Problem
from perish_env.demand.autoregressive import Lagged
from perish_env.demand.smoothed import Moving
from perish_env.demand.summary import sample_paths
from perish_env.errors import PerishError, argument
from perish_env.model.arrays import Floats, Observations
from perish_env.single.layout import State
from perish_env.single.transition import FLOWS, ORDERED

_SAMPLED_SIGNALS = 501
_UNUSUAL = 2  # of the sampled signals, this many at each end are too rare to show
_SWEEP_POINTS = 61


class Sweep(NamedTuple):
    """Observations that differ in one entry."""

    entry: str  # its name
    values: Floats  # (points,)
    observations: Observations  # (points, entries)


class Episode(NamedTuple):
    """What happened in each period of one episode."""

    stock: (
        Floats  # (periods, lifetime): units by age, with the delivery fresh; one column if it keeps
    )
    flows: dict[str, Floats]  # each of the transition's `FLOWS`, shape (periods,)


class _UsualSignals(NamedTuple):
    """The range of each entry of the signal in one period. Each has shape (signal_size,)."""

    low: Floats
    median: Floats
    high: Floats


def observation_at(
    problem: Problem, stock: Sequence[float] | None, forecast: Sequence[float] | None, period: int
) -> Observations:
    """The observation of one state, shape (entries,).

    Args:
        problem: the problem.
        stock: the units in the order of `initial_stock`, or None for the problem's own.
        forecast: the entries of the signal, or None for their medians. In the period after the
            problem's history, None stands for what the history left. Of smoothed demand that has
            forecasts, it is enough to give those.
        period: counted from 1.
    """
    layout = problem.layout
    if period < 1 or (problem.horizon is not None and period > problem.horizon):
        cause = f"{argument('period', period)} is outside the episode"
        last = "" if problem.horizon is None else f" to {problem.horizon}"
        raise PerishError(cause, f"give a period from 1{last}")
    elapsed = period - 1
    if problem.horizon is None:
        elapsed %= layout.cycle

    inventory = layout.initial_inventory
    if stock is not None:
        inventory = layout.checked_inventory(stock, argument("stock"))
    if forecast is None:
        signal = _default_signal(problem, period, elapsed)
    elif isinstance(problem.process.belief, Moving) and len(forecast) == problem.forecast_horizon:
        estimates = _default_signal(problem, period, elapsed)[len(forecast) :]
        signal = np.append(forecast, estimates)
    else:
        signal = np.array(forecast, float)
    _check_signal(problem, signal, period)
    return layout.observe(State(inventory[None], signal[None], np.array([elapsed])))[0]


def _default_signal(problem: Problem, period: int, elapsed: int) -> Floats:
    """The signal that the problem's history left for a period, or else a typical one."""
    process = problem.process
    end = problem.history_end
    signal = _usual_signals(problem, elapsed).median
    if end is None or period != end.next_period(process.cycle):
        return signal

    if isinstance(process, Moving):
        signal[problem.forecast_horizon :] = process.estimates_on(elapsed)
    elif isinstance(process, Lagged):
        last_and_next = np.array([elapsed - 1, elapsed])
        signal = process.signals_of(last_and_next, np.array([end.last_demand, 0.0]), None)[1]
    known = np.array(end.forecasts or ())[: problem.forecast_horizon]
    if len(known):  # the process says how it shows a forecast: perhaps rounded, or cut
        forecasts = np.append(known, signal[len(known) : problem.forecast_horizon])
        periods = elapsed + np.arange(len(forecasts))
        shown = process.signals_of(periods, np.zeros(len(forecasts)), forecasts)[0]
        signal[: len(forecasts)] = shown[: len(forecasts)]
    return signal


def _check_signal(problem: Problem, signal: Floats, period: int) -> None:
    """Refuse a signal that the demand cannot show in a period, counted from 1."""
    layout = problem.layout
    columns = slice(layout.inventory_size, layout.inventory_size + layout.signal_size)
    names = layout.names[columns]
    if signal.shape != (layout.signal_size,):
        if not names:
            raise PerishError("this problem has no forecast", f"leave out {argument('forecast')}")
        raise PerishError(
            f"{argument('forecast')} has the wrong length",
            f"give {layout.signal_size} numbers ({', '.join(names)})",
        )

    # A finite chain numbers each entry's values from 0, and may have fewer on some days.
    sizes = problem.process.belief.signal_shape(period - 1)
    highs = np.subtract(sizes, 1) if sizes else layout.high[columns]
    for name, value, low, high in zip(names, signal, layout.low[columns], highs):
        if not low <= value <= high or (sizes and value % 1):
            raise PerishError(
                f"{argument('forecast')}: {name} cannot be {value:g} in period {period}",
                f"give {low:g} to {high:g}",
            )


def _usual_signals(problem: Problem, elapsed: int) -> _UsualSignals:
    """The signals on the day of the cycle that comes after `elapsed` periods."""
    day = elapsed % problem.layout.cycle
    _, signals = sample_paths(problem.process, day + 1, _SAMPLED_SIGNALS)
    ranked = np.sort(signals[:, day], axis=0)
    return _UsualSignals(ranked[_UNUSUAL], ranked[_SAMPLED_SIGNALS // 2], ranked[-1 - _UNUSUAL])


def mean_orders(policy: object, problem: Problem, observations: Observations) -> Floats:
    """A policy's expected order for each of n observations, shape (n,)."""
    row, order, probability = actor_of(policy, problem).choices(observations)
    return np.bincount(row, weights=order * probability, minlength=len(observations)).astype(float)


def sweeps(problem: Problem, observation: Observations, most_stock: float) -> list[Sweep]:
    """Vary an observation's freshest stock, up to `most_stock`, and its signal's first entry."""
    layout = problem.layout

    def sweep(column: int, low: float, high: float, fractional: bool) -> Sweep:
        values = np.linspace(low, high, _SWEEP_POINTS)
        if not fractional:
            values = np.unique(np.rint(values))
        observations = np.tile(observation, (len(values), 1))
        observations[:, column] = values
        return Sweep(layout.names[column], values, observations)

    found = []
    if layout.unit_columns:
        room = layout.max_position - observation[1 : layout.unit_columns].sum()
        found.append(sweep(0, 0, min(most_stock, layout.high[0], room), problem.continuous))
    if layout.signal_size:
        elapsed = int(layout.state_of(observation[None]).period[0])
        usual = _usual_signals(problem, elapsed)
        low = usual.low[0]
        high = usual.high[0]
        if isinstance(problem.process, Moving) and not problem.forecast_horizon:
            # Every episode starts at the same level, so the sample says nothing of its range.
            level = float(observation[layout.inventory_size])
            low = level / 2
            high = 1.5 * level
        found.append(sweep(layout.inventory_size, low, high, bool(low % 1 or high % 1)))
    if not found:
        raise PerishError(
            "with lifetime=1 and no forecast there is nothing to draw orders against",
            "give a longer lifetime, or draw the marginal costs",
        )
    return found


def play_episode(policy: object, problem: Problem, seed: int, periods: int) -> Episode:
    """Play one episode, or its first `periods` if it is longer."""
    if problem.horizon is not None:
        periods = min(periods, problem.horizon)
    paths = SamplePaths.draw(problem, generator(seed, EVALUATION), 1, periods)
    actor = actor_of(policy, problem)
    rounding = generator(seed, ROUNDING)
    visited = []

    def record_and_order(state: State) -> Floats:
        visited.append(state.inventory[0].copy())  # the transition changes it in place
        return actor.orders(problem.layout.observe(state), rounding)

    actor.begin()
    flows = np.hstack(list(paths.play(problem, record_and_order)))  # (flows, periods)
    inventories = np.array(visited)  # (periods, inventory_size)

    ages = problem.layout.ages
    due_today = ages  # the first column of the units on order
    delivery = inventories[:, due_today] if problem.lead_time else flows[ORDERED]
    stock = np.column_stack([delivery, inventories[:, :ages]])
    if problem.layout.keeps:
        stock = stock.sum(axis=1, keepdims=True)
    return Episode(stock, dict(zip(FLOWS, flows)))
