"""What a policy does: in one situation, as stock or forecast varies, and through one episode."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from perish_baselines.core import EVALUATION, ROUNDING, SamplePaths, generator
from perish_baselines.evaluation import actor_of
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.demand.summary import sample_paths
from perish_env.errors import PerishError, argument
from perish_env.layout import State
from perish_env.transition import FLOWS, ORDERED


def observation_at(
    problem: Problem, stock: Sequence[float] | None, signal: Sequence[float] | None, period: int
) -> Array:
    """The observation in `period`, counted from 1. The signal defaults to a typical one."""
    layout = problem.layout
    if not 1 <= period <= (problem.horizon or period):
        raise PerishError(f"--period {period}: give a period from 1 to {problem.horizon}")
    state = layout.initial_inventory
    if stock is not None:
        state = layout.checked_inventory(stock, argument("stock"))
    shown = np.array(signal, float) if signal is not None else _typical(problem, period)[1]
    entries = slice(layout.inventory_size, -2)
    if shown.shape != (layout.signal_size,):
        names = ", ".join(layout.names[entries]) or "this problem has no forecast"
        raise PerishError(f"--forecast {signal}: give {layout.signal_size} numbers ({names})")
    shape = problem.process.belief.signal_shape(period - 1)
    highs = np.subtract(shape, 1) if shape else layout.high[entries]
    for name, value, low, high in zip(layout.names[entries], shown, layout.low[entries], highs):
        if not low <= value <= high or (value % 1 and shape):
            raise PerishError(
                f"--forecast: {name} cannot be {value:g} in period {period}; "
                f"give {low:g} to {high:g}"
            )
    return layout.observe(State(state[None], shown[None], np.array([period - 1])))[0]


def _typical(problem: Problem, period: int) -> Array:
    """The lowest, middle and highest usual values of each signal entry in a period."""
    day = (period - 1) % problem.layout.cycle
    signals = sample_paths(problem.process, day + 1, 501)[1][:, day]
    return np.sort(signals, axis=0)[[2, 250, -3]]


def mean_orders(policy: Any, problem: Problem, observations: Array) -> Array:
    row, order, chance = actor_of(policy, problem).choices(observations)
    return np.bincount(row, order * chance, len(observations))


def sweeps(problem: Problem, observation: Array, most: float) -> dict[str, tuple[Array, Array]]:
    """Observations that differ from one in the freshest stock, and in today's signal."""
    layout, spans = problem.layout, {}
    if layout.unit_columns:
        room = layout.max_position - observation[1 : layout.unit_columns].sum()
        spans[0] = 0, min(most, layout.high[0], room)
    if layout.signal_size:
        period = int(layout.state_of(observation[None]).period[0]) + 1
        spans[layout.inventory_size] = tuple(_typical(problem, period)[::2, 0])
    if not spans:
        raise PerishError("with lifetime=1 and no forecast there is nothing to draw orders against")
    found = {}
    for entry, (low, high) in spans.items():
        values = np.linspace(low, high, 61)
        if not (problem.continuous if entry < layout.inventory_size else low % 1 or high % 1):
            values = np.unique(np.rint(values))
        observations = np.tile(observation, (len(values), 1))
        observations[:, entry] = values
        found[layout.names[entry]] = values, observations
    return found


def play_episode(
    policy: Any, problem: Problem, seed: int, periods: int
) -> tuple[Array, dict[str, Array]]:
    """Each period's shelf by age, with the delivery shown as fresh, and its flows."""
    actor, rounding = actor_of(policy, problem), generator(seed, ROUNDING)
    ages, seen = problem.layout.ages, []

    def rule(now: State) -> Array:
        seen.append(now.inventory[0].copy())
        return actor.orders(problem.layout.observe(now), rounding)

    paths = SamplePaths.draw(
        problem, generator(seed, EVALUATION), 1, min(periods, problem.horizon or periods)
    )
    flows, states = np.hstack(list(paths.play(problem, rule))), np.array(seen)
    delivery = states[:, ages] if problem.lead_time else flows[ORDERED]
    return np.column_stack([delivery, states[:, :ages]]), dict(zip(FLOWS, flows))
