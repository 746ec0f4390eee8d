"""Exact evaluation of a continuing task: list the states that the policy reaches, then iterate."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from perish_baselines.core import signal_count
from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.result import TALLIES, Evaluation
from perish_baselines.evaluation.transitions import Budget, Step, distinct, step
from perish_baselines.solver import fixed_point
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.compiled import kernel, spread
from perish_env.errors import NotApplicable

_DEEPEST = 4  # the backlog is followed to this many times the largest demand of a lead time
_LOST = 1e-9  # the chance of passing that, per period, that may be ignored


class _Day(NamedTuple):
    """One day of the cycle. State s is state `s // signals` with signal `s % signals`."""

    signals: int
    choices: scipy.sparse.csr_matrix  # (situations, moves)
    leads: scipy.sparse.csr_matrix  # (moves, tomorrow's states)
    tallies: Array  # (moves, tallies and the chance of too deep a backlog)
    onward: scipy.sparse.csr_matrix


def iterate(actor: Actor, problem: Problem, budget: Budget) -> Evaluation:
    days, chances = _explore(actor, problem, budget), problem.process.first_signals()
    columns = days[0].tallies.shape[1]

    def sweep(values: Array) -> Array:
        for signals, choices, leads, tallies, onward in reversed(days):
            future = onward @ values.swapaxes(0, 1).reshape(values.shape[1], -1)
            future = problem.discount * future.reshape(len(future), -1, columns)
            values = np.zeros((choices.shape[0], columns))
            links = [part for m in (choices, leads) for part in (m.indptr, m.indices, m.data)]
            effort = columns * choices.nnz * leads.nnz / leads.shape[0]
            spread(_expect, len(values), effort, *links, tallies, future, values)
            values = values.reshape(-1, signals, columns)
        return values

    zeros = np.zeros((days[-1].leads.shape[1], len(chances), columns))
    totals, _, _ = fixed_point(problem, sweep, zeros, lambda v: chances @ v[0], max_sweeps=2000)
    if totals[-1] * ((1 - problem.discount) or 1) > _LOST:
        raise NotApplicable("the backlog grows too deep to evaluate exactly; use method='simulate'")
    return Evaluation._of(problem, totals[: len(TALLIES)], totals[: len(TALLIES)])


def _explore(actor: Actor, problem: Problem, budget: Budget) -> list[_Day]:
    """Expand new states, day after day, until none turns up. The first of day 0 is the start."""
    process, cycle = problem.process, problem.process.cycle
    deepest = 0
    if problem.backlog:
        largest = max(process.stage(day).pmfs.shape[2] for day in range(cycle))
        deepest = _DEEPEST * (problem.lead_time + 1) * largest
    start = problem.layout.initial_inventory[None].astype(np.int32)
    known, new = [start] + [start[:0]] * (cycle - 1), start
    steps: list[list[tuple[Step, Array]]] = [[] for _ in range(cycle)]
    day = 0
    while len(new):
        signals = signal_count(problem, day)
        budget.check(len(new) * signals)
        state, signal = np.divmod(np.arange(len(new) * signals), signals)
        found = step(problem, actor, day, new, state, signal, budget)
        possible = np.flatnonzero(np.bincount(found.leads.indices))
        states, leads = found.states[possible], found.leads[:, possible]
        too_deep = np.zeros(len(states))
        if deepest:
            too_deep[states[:, -1] > deepest] = 1
            states[:, -1] = np.minimum(states[:, -1], deepest)
        found = found._replace(
            leads=leads, tallies=np.column_stack([found.tallies, leads @ too_deep])
        )
        tomorrow = (day + 1) % cycle
        new, numbers = _number(known[tomorrow], states)
        known[tomorrow] = np.concatenate([known[tomorrow], new])
        steps[day].append((found, numbers))
        day = tomorrow
    return [
        _joined(problem, day, steps[day], len(known[(day + 1) % cycle])) for day in range(cycle)
    ]


def _number(known: Array, states: Array) -> tuple[Array, Array]:
    """The states that are not yet known, and each state's number once those are added."""
    rows, place = distinct(np.concatenate([known, states]))
    number = np.full(len(rows), -1)
    number[place[: len(known)]] = np.arange(len(known))
    unknown = number < 0
    number[unknown] = len(known) + np.arange(unknown.sum())
    return rows[unknown], number[place[len(known) :]]


def _joined(problem: Problem, day: int, steps: list[tuple[Step, Array]], states: int) -> _Day:
    sparse = scipy.sparse
    choices = [sparse.csr_matrix((s.chance, (s.situation, s.move))) for s, _ in steps]
    leads = [
        sparse.csr_matrix(
            (s.leads.data, n[s.leads.indices], s.leads.indptr), (len(s.tallies), states)
        )
        for s, n in steps
    ]
    tallies = np.ascontiguousarray(np.concatenate([s.tallies for s, _ in steps]))
    signals, onward = signal_count(problem, day), problem.process.stage(day).transition_matrix
    return _Day(
        signals, sparse.block_diag(choices, "csr"), sparse.vstack(leads, "csr"), tallies, onward
    )


@kernel
def _expect(
    begin: int,
    end: int,
    first_choice: Array,
    moves: Array,
    chances: Array,
    first_lead: Array,
    states: Array,
    odds: Array,
    tallies: Array,
    future: Array,
    values: Array,
) -> None:
    for situation in range(begin, end):
        ahead, value = future[situation % len(future)], values[situation]
        for choice in range(first_choice[situation], first_choice[situation + 1]):
            move, chance = moves[choice], chances[choice]
            for column in range(len(value)):
                value[column] += chance * tallies[move, column]
            for lead in range(first_lead[move], first_lead[move + 1]):
                state, weight = np.uint64(states[lead]), chance * odds[lead]
                for column in range(len(value)):
                    value[column] += weight * ahead[state, column]
