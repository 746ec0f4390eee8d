"""The Markov chain that a policy makes of a continuing task, on the states that it can reach."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from perish_baselines.evaluation.actors import Actor, Choices
from perish_baselines.evaluation.exact.budget import Budget
from perish_baselines.evaluation.exact.numbering import distinct_rows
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


def reachable_chain(actor: Actor, problem: Model, budget: Budget) -> list[Day]:
    """Go round the cycle, playing the inventories that are new, until none turns up."""
    cycle = problem.layout.cycle
    ceilings = _ceilings(problem)
    start: Ints = problem.layout.initial_inventory[None].astype(np.int32)
    known = [start] + [start[:0]] * (cycle - 1)  # each day's inventories
    visits: list[list[_Visit]] = [[] for _ in range(cycle)]

    day = 0
    new = start
    while len(new):
        signals = math.prod(problem.signal_shape(day))
        budget.check(len(new) * signals)
        choices, move, outcomes = play_period(problem, actor, _states(day, new, signals), budget)
        choice_matrix = scipy.sparse.csr_matrix((choices.probability, (choices.row, move)))
        earlier_states = (len(known[day]) - len(new)) * signals
        choices = choices._replace(row=earlier_states + choices.row)

        possible = np.flatnonzero(np.bincount(outcomes.transition_matrix.indices))
        matrix = outcomes.transition_matrix[:, possible]
        reached = outcomes.next_inventories[possible]
        is_past = np.zeros(len(reached))
        for column, ceiling in ceilings.items():
            is_past[reached[:, column] > ceiling] = 1
            reached[:, column] = np.minimum(reached[:, column], ceiling)
        tallies = np.column_stack([outcomes.tallies, matrix @ is_past])

        tomorrow = (day + 1) % cycle
        new, numbers = _numbered(known[tomorrow], reached)
        known[tomorrow] = np.concatenate([known[tomorrow], new])
        renumbered = scipy.sparse.csr_matrix(
            (matrix.data, numbers[matrix.indices], matrix.indptr),
            shape=(matrix.shape[0], len(known[tomorrow])),
        )
        visits[day].append(_Visit(choices, choice_matrix, tallies, renumbered))
        day = tomorrow
    return [_joined(problem, day, visits[day], known) for day in range(cycle)]


def _ceilings(problem: Model) -> dict[int, int]:
    """How far each column of the inventory that has no bound is followed."""
    if not isinstance(problem, Problem) or not (problem.backlog or problem.layout.keeps):
        return {}
    layout = problem.layout
    process = problem.process
    largest_demand = max(process.stage(day).pmfs.shape[2] for day in range(process.cycle))
    ceilings = {}
    if layout.backlog_column is not None:
        ceilings[layout.backlog_column] = _FARTHEST * (problem.lead_time + 1) * largest_demand
    if layout.keeps and problem.max_position is None:
        start = int(layout.initial_inventory.sum())
        ceilings[0] = _FARTHEST * largest_demand + problem.max_order + start
    return ceilings


def _states(day: int, inventories: Ints, signals: int) -> States:
    """Each of these inventories with each signal."""
    inventory, signal = np.divmod(np.arange(len(inventories) * signals), signals)
    return States(day, inventories, inventory, signal)


def _numbered(known: Ints, reached: Ints) -> tuple[Ints, Ints]:
    """The reached inventories that are new, and each one's number once those follow the known."""
    distinct = distinct_rows(np.concatenate([known, reached]))
    number = np.full(len(distinct.values), -1)
    number[distinct.inverse[: len(known)]] = np.arange(len(known))
    is_new = number < 0
    number[is_new] = len(known) + np.arange(is_new.sum())
    return distinct.values[is_new], number[distinct.inverse[len(known) :]]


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
