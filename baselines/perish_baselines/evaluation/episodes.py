"""Played episodes, and how they are added up. Simulation and stepping both end here."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from perish_baselines.core import EVALUATION, SamplePaths, generator, period_weights, steady_periods
from perish_baselines.evaluation import settling
from perish_baselines.evaluation.result import (
    Evaluation,
    Measure,
    Measured,
    Samples,
    evaluation_of,
    tallies,
)
from perish_baselines.evaluation.settings import Settings
from perish_env import NotApplicable
from perish_env.model import Model
from perish_env.model.arrays import Bools, Floats, Ints
from perish_env.single.layout import State

_NUMBERS_AT_ONCE = 16_000_000  # it decides how episodes are grouped, and so what a seed means
_LONGEST_LIMIT = 10_000  # steps; a continuing task with a longer limit is taken to have none


class Draw(NamedTuple):
    """Which episodes to play. Their noise depends on these three alone."""

    episodes: int
    seed: int
    stretch: int = 1  # as `period_weights` takes it


class Episodes(NamedTuple):
    """A group of n episodes, which whoever plays them fills in."""

    paths: SamplePaths  # the noise that they were offered
    flows: Floats  # (flow_count, periods, n), and zero after an episode's end
    lengths: Ints  # (n,) periods
    ended: Bools  # (n,): whether the env ended the episode; if not, it was cut off
    first_inventory: Floats  # (n, inventory_size)


class Score(NamedTuple):
    """A policy's score, and what its episodes showed of the env."""

    evaluation: Evaluation
    measured: Measured | None  # None unless a measure was given, and the episodes are `whole`
    stepped: bool = False  # whether the env itself was stepped
    follows_problem: bool = True  # each period was the problem's, and all episodes were as long
    cut_at: int | None = None  # that length, if the problem's own episodes are longer
    whole: bool = True  # they follow the problem from its own start, and are not cut
    unsettled: str | None = None  # why their mean is not yet the long-run average


def periods_to_draw(problem: Model, time_limit: int | None, stretch: int = 1) -> int:
    """The periods of noise for an episode. A continuing task is cut off there."""
    periods = len(period_weights(problem, stretch))
    if problem.horizon is None and time_limit is not None and time_limit <= _LONGEST_LIMIT:
        return max(periods, time_limit)
    return periods


def blank_episodes(problem: Model, draw: Draw, periods: int) -> Iterator[Episodes]:
    """Groups of episodes, small enough for memory, whose noise depends on the seed alone."""
    numbers_an_episode = periods * problem.numbers_a_period + problem.layout.inventory_size
    group_size = max(_NUMBERS_AT_ONCE // numbers_an_episode, 1)
    for first in range(0, draw.episodes, group_size):
        count = min(group_size, draw.episodes - first)
        paths = SamplePaths.draw(problem, generator(draw.seed, EVALUATION, first), count, periods)
        flows = np.zeros((problem.flow_count, periods, count))
        start = np.tile(problem.layout.initial_inventory, (count, 1))
        yield Episodes(paths, flows, np.full(count, periods), np.zeros(count, bool), start)


def settled_score(
    problem: Model,
    play: Callable[[Draw], Iterable[Episodes]],
    settings: Settings,
    measure: Measure | None = None,
    stepped: bool = False,
) -> Score:
    """Play episodes and add them up. Play longer ones for as long as their mean has not settled.

    Raises:
        NotSettled: if that of the longest has not.
    """
    for stretch in settling.STRETCHES:
        draw = Draw(settling.episodes_at(stretch, settings.episodes), settings.seed, stretch)
        found = add_up(problem, play(draw), draw, measure, stepped)
        if found.unsettled is None:
            return found
    raise settling.NotSettled(
        f"the long-run average diverges, or settles too slowly: after "
        f"{len(period_weights(problem, stretch)):,} periods, {found.unsettled}",
        "give a horizon, a discount or a time limit, or keep the stock and any backlog bounded",
    )


def add_up(
    problem: Model,
    groups: Iterable[Episodes],
    draw: Draw,
    measure: Measure | None = None,
    stepped: bool = False,
) -> Score:
    """The mean cost of some episodes, and of `measure` if they are the problem's own."""
    weights = period_weights(problem, draw.stretch)
    steady = slice(len(weights) - steady_periods(problem, draw.stretch), len(weights))
    sums: list[_Sums] = []
    block_means: list[settling.BlockMeans] = []
    measures: list[Floats | None] = []
    follows_problem = whole = True
    for group in groups:
        sums.append(_sums(problem, group, weights))
        if steady.start < steady.stop:
            flows, signal = group.flows[:, steady], group.paths.signal[steady]
            block_means.append(settling.BlockMeans.of(problem, flows, signal))
        whole &= not _is_cut(problem, group.lengths, group.ended)
        whole &= bool((group.first_inventory == problem.layout.initial_inventory).all())
        states = None
        if stepped or (whole and measure is not None):
            states = _true_states(problem, group)
            follows_problem &= states is not None
        if whole and measure is not None and states is not None:
            measures.append(_measured(problem, group, states, weights, measure))

    joined = _Sums(*(np.concatenate(parts, axis=-1) for parts in zip(*sums)))
    unsettled = None
    if block_means and not joined.ended.any():
        unsettled = settling.why_unsettled(problem, block_means, draw.stretch)
    discounted, undiscounted = _episode_tallies(problem, joined)
    episodes = len(joined.lengths)
    samples = Samples(discounted[0], (problem, *draw))
    evaluation = evaluation_of(problem, discounted.mean(axis=1), undiscounted.mean(axis=1), samples)

    follows_problem &= bool((joined.lengths == joined.lengths[0]).all())
    whole &= follows_problem
    is_cut = follows_problem and _is_cut(problem, joined.lengths, joined.ended)
    cut_at = int(joined.lengths[0]) if is_cut else None
    taken = [values for values in measures if values is not None]
    measured = None
    if whole and len(taken) == len(sums):
        by_period = np.sum([values.sum(axis=1) for values in taken], axis=0) / episodes
        by_episode = np.concatenate([values.sum(axis=(0, 2)) for values in taken])
        measured = Measured(_folded(problem, by_period), by_episode)
    return Score(evaluation, measured, stepped, follows_problem, cut_at, whole, unsettled)


def _is_cut(problem: Model, lengths: Ints, ended: Bools) -> bool:
    return bool((ended if problem.horizon is None else lengths < problem.horizon).any())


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


def _true_states(problem: Model, group: Episodes) -> list[State] | None:
    """The state in each period, found by playing the recorded orders again on the bare problem.

    It is None if that does not give the recorded flows: the env has other dynamics or costs.
    """
    length = int(group.lengths.min())
    orders = problem.orders_in(group.flows[:, :length])
    states: list[State] = []

    def recorded_orders(state: State) -> Floats:
        states.append(state._replace(inventory=state.inventory.copy()))
        return orders[len(states) - 1]

    replayed = group.paths.play(problem, recorded_orders, group.first_inventory)
    for period, flows in zip(range(length), replayed):
        if not (np.abs(flows - group.flows[:, period]) <= 1e-9 * (1 + np.abs(flows))).all():
            return None
    return states


def _measured(
    problem: Model, group: Episodes, states: list[State], weights: Floats, measure: Measure
) -> Floats | None:
    """The weighted measure, shape (periods, n, k), or None if it cannot be taken."""
    orders = problem.orders_in(group.flows[:, : len(weights)])
    joined = State._make(np.concatenate(parts) for parts in zip(*states[: len(weights)]))
    try:
        values = measure(joined, np.concatenate(orders))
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
