"""Exact evaluation of a continuing task, by iterating on the chain of reachable states.

The value of a state, for each of the tallies at once, is

    V(s) = Σ_move π(move | s) [ tallies(move) + β E V(tomorrow's inventory, tomorrow's signal) ]

One sweep applies this to each day of the cycle, last day first. The solver's `fixed_point` sweeps
until its bounds on the answer meet.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from perish_baselines.evaluation.actors import Actor
from perish_baselines.evaluation.episodes import Score
from perish_baselines.evaluation.exact.budget import Budget, simulate_instead
from perish_baselines.evaluation.exact.reachable import Day, reachable_chain
from perish_baselines.evaluation.result import Measure, Measured, evaluation_of
from perish_baselines.solver import FixedPoint, NotConverged, fixed_point
from perish_env import NotApplicable
from perish_env.model import Model
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import kernel, spread

# A chain that mixes slowly needs many sweeps, so they count against the budget, within a range.
_FEWEST_SWEEPS, _MOST_SWEEPS = 150, 6000
_LINKS_A_UNIT = 50  # that a sweep follows, to one unit of the budget
_MOST_PUSHES = 20_000  # to find the occupancy
_IGNORED_OVERFLOW = 1e-9  # the probability, in a period, of passing a ceiling
_START_UP = 100  # periods, over which the passes after the start are spread
_SETTLED = 1e-10  # the probability that a sweep may still move, once the occupancy is found
_STEP = 0.9  # a full step can cycle for ever


class _Links(NamedTuple):
    """A sparse matrix as a kernel reads it. Row r has the links from `first[r]` to `first[r+1]`."""

    first: Ints
    target: Ints
    probability: Floats


def _links(matrix: scipy.sparse.csr_matrix) -> _Links:
    return _Links(matrix.indptr, matrix.indices, matrix.data)


def continuing_score(
    actor: Actor, problem: Model, budget: Budget, measure: Measure | None
) -> Score:
    """The discounted or the average tallies, and `measure` if one is given."""
    days = reachable_chain(actor, problem, budget, seeds={})
    totals = solved_chain(problem, days, budget).answer[:-1]
    # An endless task has no undiscounted total, so the rates are weighted as the cost is.
    evaluation = evaluation_of(problem, discounted=totals, undiscounted=totals)
    return Score(evaluation, None if measure is None else _measured(problem, days, measure))


def solved_chain(problem: Model, days: list[Day], budget: Budget) -> FixedPoint:
    """The tallies from the start, and the values of day 0. A chain that is cut short is refused."""
    signal_probabilities = problem.first_signal_probabilities()

    def sweep(values: Floats) -> Floats:
        for day in reversed(days):
            values = values_before(day, values, problem.discount)
        return values

    def at_start(values: Floats) -> Floats:
        return signal_probabilities @ values[0]

    first_day = days[0]
    shape = len(first_day.states.inventories), first_day.signals, first_day.tallies.shape[1]
    affordable = _LINKS_A_UNIT * budget.total / sum(map(_links_in_a_sweep, days))
    max_sweeps = int(np.clip(affordable, _FEWEST_SWEEPS, _MOST_SWEEPS))
    try:
        solved = fixed_point(problem, sweep, np.zeros(shape), at_start, max_sweeps=max_sweeps)
    except NotConverged:
        if any(day.tallies[:, -1].any() for day in days):
            raise _past_a_ceiling(problem) from None
        raise
    overflow = solved.answer[-1]  # the last column counts the periods that pass a ceiling
    if problem.discount < 1:
        overflow *= 1 - problem.discount
    else:  # a pass on the way to the long run counts in no average, but can change where it leads
        extra_passes = at_start(solved.values)[-1] - solved.values[..., -1].min()
        overflow += extra_passes / _START_UP
    if overflow > _IGNORED_OVERFLOW:
        raise _past_a_ceiling(problem)
    return solved


def _past_a_ceiling(problem: Model) -> NotApplicable:
    growths = {
        "the backlog grows too deep": problem.layout.backlog_column is not None,
        "the stock grows too high": problem.layout.keeps,
    }
    growth = " or ".join(phrase for phrase, is_possible in growths.items() if is_possible)
    cause = f"{growth} to evaluate exactly, and the cost may diverge"
    return NotApplicable(cause, simulate_instead())


def _sums_each_move_once(day: Day) -> bool:
    """That is possible if the signal has one tail, and pays if many choices make one move."""
    moves = day.choice_matrix.shape[1]
    return day.signal_matrix.shape[0] == 1 and 2 * moves < day.choice_matrix.nnz


def _links_in_a_sweep(day: Day) -> float:
    choices, outcomes = day.choice_matrix.nnz, day.inventory_matrix.nnz
    if _sums_each_move_once(day):
        return choices + outcomes
    return choices * outcomes / day.inventory_matrix.shape[0]


def values_before(day: Day, next_values: Floats, discount: float) -> Floats:
    """This day's values from the next day's. Both are (inventories, signals, tallies)."""
    next_inventories, next_signals, columns = next_values.shape
    by_signal = next_values.swapaxes(0, 1).reshape(next_signals, -1)
    by_tail = discount * (day.signal_matrix @ by_signal).reshape(-1, next_inventories, columns)

    if _sums_each_move_once(day):
        by_move = day.tallies + day.inventory_matrix @ by_tail[0]
        return (day.choice_matrix @ by_move).reshape(-1, day.signals, columns)
    values = expected(
        day.choice_matrix, day.inventory_matrix, day.tallies, day.states.signal, by_tail
    )
    return values.reshape(-1, day.signals, columns)


def expected(
    choice_matrix: scipy.sparse.csr_matrix,
    inventory_matrix: scipy.sparse.csr_matrix,
    tallies: Floats,
    signal: Ints,
    by_tail: Floats,
) -> Floats:
    """Today's tallies plus tomorrow's values, for n states. Shape (n, tallies).

    Args:
        choice_matrix, inventory_matrix, tallies: as in `Day`.
        signal: (n,), the number of each state's signal.
        by_tail: (tails, next inventories, tallies), tomorrow's discounted values, already averaged
            over tomorrow's signal.
    """
    values = np.zeros((len(signal), tallies.shape[1]))
    links_a_move = inventory_matrix.nnz / inventory_matrix.shape[0]
    operations = tallies.shape[1] * choice_matrix.nnz * links_a_move
    links = _links(choice_matrix), _links(inventory_matrix)
    spread(_expect, len(signal), operations, *links, tallies, signal, by_tail, values)
    return values


@kernel
def _expect(
    begin: int,
    end: int,
    choices: _Links,
    outcomes: _Links,
    tallies: Floats,
    signal: Ints,
    by_tail: Floats,
    values: Floats,
) -> None:
    """The kernel of `expected`, for states `begin` to `end`."""
    for state in range(begin, end):
        tail = signal[state] % len(by_tail)
        future = by_tail[tail]
        value = values[state]
        for choice in range(choices.first[state], choices.first[state + 1]):
            move = choices.target[choice]
            probability = choices.probability[choice]
            for column in range(len(value)):
                value[column] += probability * tallies[move, column]
            for outcome in range(outcomes.first[move], outcomes.first[move + 1]):
                inventory = np.uint64(outcomes.target[outcome])  # unsigned, so it is not checked
                weight = probability * outcomes.probability[outcome]
                for column in range(len(value)):
                    value[column] += weight * future[inventory, column]


def _measured(problem: Model, days: list[Day], measure: Measure) -> Measured:
    """The measure on each day of the cycle, weighted by how often each state is visited."""
    cycle_discount = problem.discount ** len(days)
    total_weight = 1 / (1 - cycle_discount) if cycle_discount < 1 else 1 / len(days)
    occupancy = total_weight * _occupancy(problem, days)
    by_day = []
    for day in days:
        choices = day.choices
        values = measure(day.states.unpacked(problem).rows(choices.row), choices.order)
        by_day.append((occupancy[choices.row] * choices.probability) @ values)
        occupancy = problem.discount * _distribution_after(day, occupancy)
    return Measured(np.array(by_day), None)


def _occupancy(problem: Model, days: list[Day]) -> Floats:
    """The discounted share of cycles that begin in each state of day 0.

    With γ for a cycle's discount and P for its transition matrix, that solves
    x = (1 - γ) start + γ x P. With γ = 1 it is the long-run distribution.
    """
    cycle_discount = problem.discount ** len(days)
    start = np.zeros(days[0].choice_matrix.shape[0])
    start[: days[0].signals] = problem.first_signal_probabilities()
    occupancy: Floats = start
    for _ in range(_MOST_PUSHES):
        pushed = occupancy
        for day in days:
            pushed = _distribution_after(day, pushed)
        change = (1 - cycle_discount) * start + cycle_discount * pushed - occupancy
        occupancy = occupancy + _STEP * change
        if np.abs(change).sum() < _SETTLED:
            return occupancy
    raise NotApplicable("the distribution of the states does not settle", simulate_instead())


def _distribution_after(day: Day, distribution: Floats) -> Floats:
    """The distribution of the next day's states from this day's. Both are flat."""
    by_tail = np.zeros((day.signal_matrix.shape[0], day.inventory_matrix.shape[1]))
    _push(_links(day.choice_matrix), _links(day.inventory_matrix), distribution, by_tail)
    return (day.signal_matrix.T @ by_tail).T.ravel()


@kernel
def _push(choices: _Links, outcomes: _Links, distribution: Floats, by_tail: Floats) -> None:
    """Add each state's probability to `by_tail`, shape (tails, next inventories)."""
    for state in range(len(distribution)):
        tail = state % len(by_tail)
        for choice in range(choices.first[state], choices.first[state + 1]):
            move = choices.target[choice]
            probability = distribution[state] * choices.probability[choice]
            for outcome in range(outcomes.first[move], outcomes.first[move + 1]):
                inventory = outcomes.target[outcome]
                by_tail[tail, inventory] += probability * outcomes.probability[outcome]
