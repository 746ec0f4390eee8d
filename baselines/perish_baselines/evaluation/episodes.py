"""Played episodes, and how they are added up. Simulation and stepping both end here."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from perish_baselines.core import EVALUATION, SamplePaths, generator, period_weights
from perish_baselines.evaluation.result import (
    Evaluation,
    Measure,
    Measured,
    Samples,
    evaluation_of,
    tallies,
)
from perish_env import NotApplicable
from perish_env.arrays import Bools, Floats, Ints
from perish_env.layout import State
from perish_env.model import Model

_NUMBERS_AT_ONCE = 16_000_000  # it decides how episodes are grouped, and so what a seed means


class Episodes(NamedTuple):
    """A group of n episodes, which whoever plays them fills in."""

    paths: SamplePaths  # the noise that they were offered
    flows: Floats  # (flow_count, periods, n), and zero after an episode's end
    lengths: Ints  # (n,) periods
    ended: Bools  # (n,): whether the env ended the episode; if not, it was cut off


class Score(NamedTuple):
    evaluation: Evaluation
    measured: Measured | None  # None unless a measure was given, and could be taken
    stepped: bool = False  # whether the user's own env was stepped


def blank_episodes(problem: Model, episodes: int, seed: int, periods: int) -> Iterator[Episodes]:
    """Groups of episodes, small enough for memory, whose noise depends on the seed alone."""
    numbers_an_episode = periods * problem.numbers_a_period + problem.layout.inventory_size
    group_size = max(_NUMBERS_AT_ONCE // numbers_an_episode, 1)
    for first in range(0, episodes, group_size):
        count = min(group_size, episodes - first)
        paths = SamplePaths.draw(problem, generator(seed, EVALUATION, first), count, periods)
        flows = np.zeros((problem.flow_count, periods, count))
        yield Episodes(paths, flows, np.full(count, periods), np.zeros(count, bool))


def add_up(
    problem: Model, groups: Iterable[Episodes], seed: int, measure: Measure | None = None
) -> Score:
    """The mean cost of some episodes, and of `measure` if they all followed the problem."""
    weights = period_weights(problem)
    sums: list[_Sums] = []
    measures: list[Floats] = []
    by_episode: list[Floats] = []
    for group in groups:
        sums.append(_sums(problem, group, weights))
        values = None if measure is None else _measured(problem, group, weights, measure)
        if values is None:
            measure = None
        else:
            measures.append(values.sum(axis=1))
            by_episode.append(values.sum(axis=(0, 2)))

    joined = _Sums(*(np.concatenate(parts, axis=-1) for parts in zip(*sums)))
    discounted, undiscounted = _episode_tallies(problem, joined)
    episodes = len(joined.lengths)
    samples = Samples(discounted[0], (problem, seed, episodes))
    evaluation = evaluation_of(problem, discounted.mean(axis=1), undiscounted.mean(axis=1), samples)
    if measure is None:
        return Score(evaluation, None)
    by_period = _folded(problem, np.sum(measures, axis=0) / episodes)
    return Score(evaluation, Measured(by_period, np.concatenate(by_episode)))


class _Sums(NamedTuple):
    """Each episode's `TALLIES`, shape (tallies, n), under three ways to weight its periods."""

    plain: Floats
    discounted: Floats
    continuing: Floats  # by `period_weights`, which stand for a task that never ends
    lengths: Ints
    ended: Bools


def _sums(problem: Model, group: Episodes, weights: Floats) -> _Sums:
    by_period = tallies(group.flows)  # (tallies, periods, n)
    discounts = problem.discount ** np.arange(by_period.shape[1])
    return _Sums(
        plain=by_period.sum(axis=1),
        discounted=discounts @ by_period,
        continuing=weights @ by_period[:, : len(weights)],
        lengths=group.lengths,
        ended=group.ended,
    )


def _episode_tallies(problem: Model, sums: _Sums) -> tuple[Floats, Floats]:
    """Each episode's tallies as they count in the cost, and as they count in the rates."""
    if problem.horizon is None and not sums.ended.any():
        return sums.continuing, sums.continuing
    if problem.horizon is not None or problem.discount < 1:
        return sums.discounted, sums.plain

    # An average cost over episodes that end is a ratio: all the cost over all the periods. The
    # delta method gives each episode a value with that mean, and the right standard error.
    mean_length = sums.lengths.mean()
    ratio = sums.plain.mean(axis=1, keepdims=True) / mean_length
    per_period = ratio + (sums.plain - ratio * sums.lengths) / mean_length
    return per_period, per_period


def _measured(problem: Model, group: Episodes, weights: Floats, measure: Measure) -> Floats | None:
    """The weighted measure, shape (periods, n, k), or None if it cannot be taken.

    The recorded orders are played again on the bare problem, which gives the true states. If that
    does not give the recorded flows, a wrapper has changed the dynamics, the start or the length.
    """
    periods = len(weights)
    ended_early = problem.horizon is None and group.ended.any()
    if ended_early or (group.lengths < periods).any():
        return None
    orders = problem.orders_in(group.flows[:, :periods])
    visited: list[State] = []

    def recorded_orders(state: State) -> Floats:
        visited.append(state._replace(inventory=state.inventory.copy()))
        return orders[len(visited) - 1]

    for period, flows in zip(range(periods), group.paths.play(problem, recorded_orders)):
        if not np.allclose(flows, group.flows[:, period], rtol=1e-9, atol=1e-9):
            return None
    states = State._make(np.concatenate(parts) for parts in zip(*visited))
    try:
        values = measure(states, np.concatenate(orders))
    except NotApplicable:
        return None
    return weights[:, None, None] * values.reshape(*orders.shape[:2], -1)


def _folded(problem: Model, by_period: Floats) -> Floats:
    """In a continuing task, add up the periods that fall on the same day of the cycle."""
    if problem.horizon is not None:
        return by_period
    cycle = problem.layout.cycle
    by_day = np.zeros((cycle, by_period.shape[1]))
    np.add.at(by_day, np.arange(len(by_period)) % cycle, by_period)
    return by_day
