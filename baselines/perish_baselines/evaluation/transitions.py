"""One period under a policy, exactly, from the situations that it reaches.

A *move* is a state, an order and a law of demand. Many situations make the same move, so the
transition kernel is run once for each move's possible demands.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.special import comb

from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.result import tallies
from perish_baselines.solver import runs, splits
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.demand.process import DemandStage
from perish_env.errors import NotApplicable
from perish_env.layout import State
from perish_env.transition import COST, advance, ordering_cost

_ROWS_AT_ONCE = 200_000


class Step(NamedTuple):
    """Each choice leads from a situation to a move, and each move to tomorrow's states."""

    situation: Array  # (choices,)
    move: Array  # (choices,)
    chance: Array  # (choices,)
    tallies: Array  # (moves, tallies), expected
    leads: scipy.sparse.csr_matrix  # (moves, tomorrow's states)
    states: Array  # (tomorrow's states, entries)


class Budget:
    """Counts work, and refuses as soon as the rest would plainly cost too much."""

    def __init__(self, total: float) -> None:
        self.left, self.repeats = total, 1

    def check(self, work: float) -> None:
        if work * self.repeats > self.left:
            raise NotApplicable(
                "the policy reaches too many states for exact evaluation; use method='simulate'"
            )

    def spend(self, work: float) -> None:
        self.check(work)
        self.left -= work


def distinct(rows: Array) -> tuple[Array, Array]:
    """The distinct rows of whole numbers, and the place of each row among them."""
    sizes = rows.max(axis=0, initial=0).astype(np.int64) + 1
    if not len(sizes):
        return rows[:1], np.zeros(len(rows), np.int64)
    if math.prod(sizes.tolist()) >= 2**62:
        found, place = np.unique(rows, axis=0, return_inverse=True)
        return found, place.ravel()
    keys, place = _distinct_keys(np.ravel_multi_index(tuple(rows.T), sizes))
    return np.column_stack(np.unravel_index(keys, sizes)).astype(rows.dtype), place


def _distinct_keys(keys: Array) -> tuple[Array, Array]:
    if keys.max() > 8 * len(keys):
        found = np.unique(keys)
        return found, np.searchsorted(found, keys)
    present = np.zeros(keys.max() + 1, bool)
    present[keys] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def step(
    problem: Problem,
    actor: Actor,
    period: int,
    states: Array,
    state: Array,
    signal: Array,
    budget: Budget,
) -> Step:
    """Expand the situations (`states[state]`, signal number) of one period."""
    stage, shape = problem.process.stage(period), problem.process.signal_shape(period)
    most = (
        states[:, : problem.layout.unit_columns].sum(axis=1).max() + problem.layout.largest_delivery
    )
    budget.check(len(states) * min(stage.pmfs.shape[2], most))
    budget.spend(len(state) * (4 + problem.layout.unit_columns))

    entries = np.column_stack(np.unravel_index(signal, shape) if shape else [signal])
    seen = problem.layout.observe(
        State(states.astype(float)[state], entries.astype(float), np.full(len(state), period))
    )
    parts = [
        actor.choices(seen[at : at + _ROWS_AT_ONCE]) for at in range(0, len(seen), _ROWS_AT_ONCE)
    ]
    situation = np.concatenate([i * _ROWS_AT_ONCE + part[0] for i, part in enumerate(parts)])
    order, chance = (np.concatenate([part[field] for part in parts]) for field in (1, 2))

    law = signal // stage.transition_matrix.shape[0] if stage.pmfs.shape[1] == 1 else signal
    laws, orders = stage.pmfs.shape[0] * stage.pmfs.shape[1], problem.max_order + 1
    keys = (state[situation] * orders + order.astype(np.int64)) * laws + law[situation]
    keys, move = _distinct_keys(keys)
    pairs, pair = _distinct_keys(keys // laws)
    start = states[pairs // orders].astype(float)
    order = np.minimum(pairs % orders, problem.layout.largest_order(start))
    outcome = _outcomes(problem, stage, period, start, order, pair, keys % laws, budget)
    return Step(situation, move, chance, *outcome)


def _demands(stage: DemandStage, most: float) -> tuple[Array, Array]:
    """The demands to try, (n, streams), and their chances under each law, (laws, n)."""
    values, pmfs = _lumped(stage.pmfs.reshape(-1, stage.pmfs.shape[2]), most)
    if stage.lifo_pmf is None:
        return values[:, None], pmfs
    others, second = _lumped(stage.lifo_pmf[None], most)
    both = np.column_stack([np.repeat(values, len(others)), np.tile(others, len(values))])
    return both, np.kron(pmfs, second)


def _lumped(pmfs: Array, most: float) -> tuple[Array, Array]:
    """Any demand from `most` up empties the shelf, so two values with its mean stand for all."""
    values = np.arange(pmfs.shape[1], dtype=float)
    if most + 2 >= len(values):
        return values, pmfs
    cut = int(most)
    far = pmfs[:, cut:] @ np.linspace(0, 1, len(values) - cut)
    near = pmfs[:, cut:].sum(axis=1) - far
    return np.append(values[: cut + 1], values[-1]), np.column_stack([pmfs[:, :cut], near, far])


def _outcomes(
    problem: Problem,
    stage: DemandStage,
    period: int,
    start: Array,
    order: Array,
    pair: Array,
    law: Array,
    budget: Budget,
) -> tuple[Array, scipy.sparse.csr_matrix, Array]:
    """For the moves (`start[pair]`, `order[pair]`, `law`): `Step`'s last three fields."""
    layout = problem.layout
    delivery = start[:, layout.ages] if problem.lead_time else order
    most = np.inf if problem.backlog else (start[:, : layout.ages].sum(axis=1) + delivery).max()
    demands, pmfs = _demands(stage, most)

    # A branch is a pair with the ages of its delivery decided.
    owner, weight = np.arange(len(start)), np.ones(len(start))
    refund: Array = np.zeros(len(start))
    if problem.shelf_life is not None:
        ways = comb(delivery + layout.ages, layout.ages)
        budget.check(ways.sum() * len(demands))
        owner, by_age, weight = splits(problem, delivery.astype(np.int64))
        start, order, refund = (
            start[owner],
            order[owner],
            ordering_cost(problem.parameters, order)[owner],
        )
        start[:, : layout.ages] += by_age[:, 1:]
        (start[:, layout.ages] if problem.lead_time else order)[:] = by_age[:, 0]
        refund -= ordering_cost(problem.parameters, order)
    first = np.searchsorted(owner, np.arange(owner[-1] + 2))
    move, place = runs(np.diff(first)[pair])
    branch = first[pair][move] + place
    budget.spend(len(branch) * len(demands))

    size = max(_ROWS_AT_ONCE // len(demands), 1)
    expected, reached, places, found = [], [], [], 0
    for at in range(0, len(start), size):
        rows = slice(at, at + size)
        after = np.repeat(start[rows], len(demands), axis=0)
        orders, demand = (
            np.repeat(order[rows], len(demands)),
            np.tile(demands, (len(order[rows]), 1)),
        )
        periods, fresh = np.full(len(after), period), problem.ages_on_arrival[:0]
        flows = advance(problem.parameters, fresh, after, periods, orders, demand, orders)
        flows[COST] += np.repeat(refund[rows], len(demands))
        expected.append(tallies(flows).reshape(6, -1, len(demands)) @ pmfs.T)
        states, place = distinct(after.astype(np.int32))
        reached.append(states)
        places.append(found + place.astype(np.int32))
        found += len(states)
    states, renumbered = distinct(np.concatenate(reached))
    target = renumbered.astype(np.int32)[np.concatenate(places)].reshape(len(start), -1)

    starts = np.searchsorted(move, np.arange(len(pair) + 1))
    means = np.concatenate(expected, axis=1)[:, branch, law[move]] * weight[branch]
    chances = pmfs[law[move]] * weight[branch, None]
    leads = scipy.sparse.csr_matrix(
        (chances.ravel(), target[branch].ravel(), starts * len(demands)), (len(pair), len(states))
    )
    leads.sum_duplicates()
    leads.eliminate_zeros()
    return np.add.reduceat(means, starts[:-1], axis=1).T, leads, states
