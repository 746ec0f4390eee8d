"""The whole MDP: every state that some orders reach, with the reward and outcomes of each order."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from perish_baselines.evaluation.actors import EveryOrder
from perish_baselines.evaluation.exact.budget import Budget
from perish_baselines.evaluation.exact.numbering import distinct_keys, distinct_rows, numbered
from perish_baselines.evaluation.exact.period import Period, States, play_period
from perish_baselines.evaluation.exact.values import period_after
from perish_baselines.reporting import task
from perish_env.model import Model
from perish_env.model.arrays import Floats, Ints, Observations

_CHOICES_AT_ONCE = 100_000


class Matrices(NamedTuple):
    """As the attributes of `MDP`."""

    observations: Observations
    rewards: Floats
    transitions: scipy.sparse.csr_matrix
    initial: Floats


class _Part(NamedTuple):
    """Some states of one period. The columns of `transitions` count tomorrow's states alone."""

    observations: Observations
    rewards: Floats
    transitions: scipy.sparse.csr_matrix


def matrices_of(problem: Model, most_states: float) -> Matrices:
    """Search outwards from the start. States are in the order of their period, or of their day."""
    actor = EveryOrder(problem)
    periods = problem.horizon or problem.layout.cycle
    signal_probabilities = problem.first_signal_probabilities()
    first_signals = np.flatnonzero(signal_probabilities)
    inventory = np.tile(problem.layout.initial_inventory, (len(first_signals), 1))
    start: Ints = np.column_stack([inventory, first_signals]).astype(np.int32)

    # A state is a row: its inventory, and then the number of its signal.
    known: list[Ints] = [start] + [start[:0]] * periods
    played = [0] * periods
    parts: list[list[_Part]] = [[] for _ in range(periods)]
    states_at_once = max(_CHOICES_AT_ONCE // len(actor), 1)
    with task("Listing the states") as report:
        while any(done < len(rows) for done, rows in zip(played, known)):
            for period in range(periods):
                tomorrow = period_after(problem, period)
                while len(rows := known[period][played[period] :][:states_at_once]):
                    part, known[tomorrow] = _played(problem, actor, period, rows, known[tomorrow])
                    parts[period].append(part)
                    played[period] += len(rows)
                    report(min(sum(played) / most_states, 1))

    first_state = np.append(0, np.cumsum(played))
    blocks = []
    for period, of_period in enumerate(parts):
        for part in of_period:
            part.transitions.resize(part.transitions.shape[0], first_state[-1])
            part.transitions.indices += int(first_state[period_after(problem, period)])
        blocks += of_period
    observations, rewards, transitions = zip(*blocks)
    initial = np.zeros(first_state[-1])
    initial[: len(start)] = signal_probabilities[first_signals]
    stacked = scipy.sparse.vstack(transitions, "csr")
    return Matrices(np.concatenate(observations), np.concatenate(rewards), stacked, initial)


def _played(
    problem: Model, actor: EveryOrder, period: int, rows: Ints, known_tomorrow: Ints
) -> tuple[_Part, Ints]:
    """Play every order in some states. Also return tomorrow's states, with the new ones last."""
    inventories, inventory = distinct_rows(rows[:, :-1])
    states = States(period, inventories, inventory, rows[:, -1].astype(np.int64))
    today = play_period(problem, actor, states, Budget(np.inf))
    observations = problem.layout.observe(states.unpacked(problem))
    rewards = 0.0 - today.outcomes.tallies[today.move, 0].reshape(len(rows), len(actor))
    if period + 1 == problem.horizon:
        nowhere = scipy.sparse.csr_matrix((rewards.size, 1))
        return _Part(observations, rewards, nowhere), known_tomorrow

    next_inventories = today.outcomes.next_inventories
    next_signal = problem.signal_matrix(period)
    each_inventory = scipy.sparse.identity(len(next_inventories))
    draws_the_signal = scipy.sparse.kron(each_inventory, next_signal, "csr")
    matrix = _by_inventory_and_tail(problem, states, today) @ draws_the_signal
    matrix.eliminate_zeros()

    reached = distinct_keys(matrix.indices)
    inventory, signal = np.divmod(reached.values, next_signal.shape[1])
    as_rows = np.column_stack([next_inventories[inventory], signal]).astype(np.int32)
    new, number = numbered(known_tomorrow, as_rows)
    known_tomorrow = np.concatenate([known_tomorrow, new])
    entries = matrix.data, number[reached.inverse], matrix.indptr
    transitions = scipy.sparse.csr_matrix(entries, (rewards.size, len(known_tomorrow)))
    transitions.sort_indices()
    return _Part(observations, rewards, transitions), known_tomorrow


def _by_inventory_and_tail(
    problem: Model, states: States, today: Period
) -> scipy.sparse.csr_matrix:
    """Where each choice leads before tomorrow's signal is drawn.

    The shape is (choices, next inventories × tails), and the tail is the last digit of a column.
    """
    tails = problem.signal_matrix(states.period).shape[0]
    by_inventory = today.outcomes.transition_matrix[today.move]
    tail = states.signal[today.choices.row] % tails
    columns = by_inventory.indices * np.int64(tails) + tail.repeat(np.diff(by_inventory.indptr))
    shape = len(tail), by_inventory.shape[1] * tails
    return scipy.sparse.csr_matrix((by_inventory.data, columns, by_inventory.indptr), shape)
