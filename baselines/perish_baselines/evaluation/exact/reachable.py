"""The Markov chain that a policy makes of a continuing task, on the states that it can reach."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse

from perish_baselines.evaluation.actors import Actor, Choices
from perish_baselines.evaluation.exact.budget import Budget
from perish_baselines.evaluation.exact.numbering import numbered
from perish_baselines.evaluation.exact.outcomes import SHORT_PIPELINE
from perish_baselines.evaluation.exact.period import States, play_period
from perish_env import Problem
from perish_env.model import Model
from perish_env.model.arrays import Floats, Ints

_FARTHEST = 4  # how many times the largest demand is followed, where there is no bound


class Day(NamedTuple):
    """One day of the demand's cycle.

    Its states are each reachable inventory with each signal. State number s has the inventory
    `s // signals` and the signal `s % signals`. The first inventory of day 0 is the start.
    """

    states: States
    signals: int
    choices: Choices
    choice_matrix: scipy.sparse.csr_matrix  # (states, moves): the policy's probabilities
    tallies: Floats  # (moves, tallies + 1); the last is the probability of passing a ceiling
    inventory_matrix: scipy.sparse.csr_matrix  # (moves, tomorrow's inventories)
    signal_matrix: scipy.sparse.csr_matrix  # (tails, tomorrow's signals)


class _Visit(NamedTuple):
    """What was learnt about the inventories that were new on one visit to a day."""

    choices: Choices  # its rows are the day's state numbers
    choice_matrix: scipy.sparse.csr_matrix
    tallies: Floats
    inventory_matrix: scipy.sparse.csr_matrix  # its columns: tomorrow's inventories known by then


def reachable_chain(
    actor: Actor, problem: Model, budget: Budget, seeds: Mapping[int, Ints]
) -> list[Day]:
    """Go round the cycle, playing the inventories that are new, until none turns up.

    The search begins at the problem's start, and at any inventories that `seeds` gives for a day.
    """
    cycle = problem.layout.cycle
    start: Ints = problem.layout.initial_inventory[None].astype(np.int32)
    known = [start] + [start[:0]] * (cycle - 1)  # each day's inventories
    for day, inventories in seeds.items():
        known[day] = np.concatenate([known[day], numbered(known[day], inventories)[0]])
    ceilings = _ceilings(problem, np.concatenate(known))
    played = [0] * cycle  # how many of those
    visits: list[list[_Visit]] = [[] for _ in range(cycle)]
    # Orders answer to sales only from the first delivery on. Those that differ then keep their
    # states apart for another lead time, so until then the work of a period does not shrink.
    # A short pipeline is not judged so: trying it is cheap, and it often fits the budget after all.
    lead_time = problem.lead_time if isinstance(problem, Problem) else 0
    growing_periods = 2 * lead_time if lead_time > SHORT_PIPELINE and not seeds else 0

    for period in itertools.count():
        day = period % cycle
        budget.periods_left = max(growing_periods - period, 1)
        new = known[day][played[day] :]
        if not len(new):
            if sum(played) == sum(map(len, known)):
                break
            continue
        signals = math.prod(problem.signal_shape(day))
        budget.check(len(new) * signals)
        choices, move, outcomes = play_period(problem, actor, _states(day, new, signals), budget)
        choice_matrix = scipy.sparse.csr_matrix((choices.probability, (choices.row, move)))
        choices = choices._replace(row=played[day] * signals + choices.row)
        played[day] += len(new)

        possible = np.flatnonzero(np.bincount(outcomes.transition_matrix.indices))
        matrix = outcomes.transition_matrix[:, possible]
        reached = outcomes.next_inventories[possible]
        is_past = np.zeros(len(reached))
        for column, ceiling in ceilings.items():
            is_past[reached[:, column] > ceiling] = 1
            reached[:, column] = np.minimum(reached[:, column], ceiling)
        tallies = np.column_stack([outcomes.tallies, matrix @ is_past])

        tomorrow = (day + 1) % cycle
        new, numbers = numbered(known[tomorrow], reached)
        known[tomorrow] = np.concatenate([known[tomorrow], new])
        renumbered = scipy.sparse.csr_matrix(
            (matrix.data, numbers[matrix.indices], matrix.indptr),
            shape=(matrix.shape[0], len(known[tomorrow])),
        )
        visits[day].append(_Visit(choices, choice_matrix, tallies, renumbered))
    budget.periods_left = 1
    return [_joined(problem, day, visits[day], known) for day in range(cycle)]


def _ceilings(problem: Model, starts: Ints) -> dict[int, int]:
    """How far each column of the inventory that has no bound is followed."""
    if not isinstance(problem, Problem) or not (problem.backlog or problem.layout.keeps):
        return {}
    layout = problem.layout
    process = problem.process
    largest_demand = max(process.stage(day).pmfs.shape[2] for day in range(process.cycle))
    ceilings = {}
    if layout.backlog_column is not None:
        farthest = _FARTHEST * (problem.lead_time + 1) * largest_demand
        ceilings[layout.backlog_column] = farthest + int(starts[:, layout.backlog_column].max())
    if layout.has_unbounded_stock:
        start = int(starts[:, : layout.unit_columns].sum(axis=1).max())
        first_orders = (problem.lead_time + 1) * problem.max_order  # placed before any arrives
        ceilings[0] = start + first_orders + _FARTHEST * largest_demand
    return ceilings


def _states(day: int, inventories: Ints, signals: int) -> States:
    """Each of these inventories with each signal."""
    inventory, signal = np.divmod(np.arange(len(inventories) * signals), signals)
    return States(day, inventories, inventory, signal)


def _joined(problem: Model, day: int, visits: list[_Visit], known: list[Ints]) -> Day:
    signals = math.prod(problem.signal_shape(day))
    next_inventories = len(known[(day + 1) % len(known)])
    for visit in visits:
        visit.inventory_matrix.resize(len(visit.tallies), next_inventories)
    choices, choice_matrices, tallies, inventory_matrices = zip(*visits)
    return Day(
        states=_states(day, known[day], signals),
        signals=signals,
        choices=Choices._make(np.concatenate(field) for field in zip(*choices)),
        choice_matrix=scipy.sparse.block_diag(choice_matrices, "csr"),
        tallies=np.ascontiguousarray(np.concatenate(tallies)),
        inventory_matrix=scipy.sparse.vstack(inventory_matrices, "csr"),
        signal_matrix=problem.signal_matrix(day),
    )
