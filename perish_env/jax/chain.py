"""A demand's finite chain as padded tables, and drawing from them.

The tables come from `DemandProcess.stage`, which says what a head and a tail are. Nothing here
knows a kind of demand.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
import scipy.sparse

from perish_env.demand import counts
from perish_env.demand.process import DemandStage
from perish_env.errors import NotApplicable
from perish_env.jax.draws import Draws, look_up
from perish_env.model.arrays import Array, Floats
from perish_env.single.problem import Problem

_MOST_ENTRIES = 2e7  # of the tables. They become a part of each compiled program.


class _Stages(NamedTuple):
    """The distinct stages of a chain."""

    stages: list[DemandStage]
    number: Array  # (periods,): the stage of each period


class Chain:
    """Draws a problem's demand and signals. A signal is held as its number.

    A `day` is the period, or in a continuing task the place in the cycle.

    Attributes:
        words: the random words that `step` takes.
    """

    def __init__(self, problem: Problem) -> None:
        process = problem.process
        days = problem.horizon or process.cycle
        shapes = [problem.signal_shape(day) for day in range(days + 1)]
        _check_size(sum(math.prod(shape) * len(shape) for shape in set(shapes)))
        stages, self._stage = _distinct_stages(problem, days)
        self._has_signal = problem.layout.signal_size > 0
        self.words = process.streams + self._has_signal

        self._first_signal = Draws(process.first_signals()[None])
        pmfs = [stage.pmfs.reshape(-1, stage.pmfs.shape[2]) for stage in stages]
        self._demand = Draws(counts.stack([pmf for each in pmfs for pmf in each]))
        self._lifo_demand = None
        if process.streams == 2:
            self._lifo_demand = Draws(counts.stack([np.asarray(each.lifo_pmf) for each in stages]))
        self._next_signal = Draws(*_padded([stage.transition_matrix for stage in stages]))

        # Division is slow, so each signal's rows and entries are tabulated too.
        first_row, self._pmf_row, self._tail_row = _rows_of_signals(stages)
        self._first_row = first_row[self._stage]
        self._first_entry, self._entries = _entries_of_signals(shapes)

    def first_signal(self, word: jax.Array) -> jax.Array:
        return self._first_signal(0, word)

    def step(
        self, day: jax.Array, signal: jax.Array, words: list[jax.Array]
    ) -> tuple[list[jax.Array], jax.Array]:
        """Today's demand of each stream, and tomorrow's signal."""
        row = look_up(self._first_row, day) + signal
        demands = [self._demand(look_up(self._pmf_row, row), words[0])]
        if self._lifo_demand is not None:
            demands.append(self._lifo_demand(look_up(self._stage, day), words[1]))
        if not self._has_signal:
            return demands, signal
        return demands, self._next_signal(look_up(self._tail_row, row), words[-1])

    def entries(self, day: jax.Array, signal: jax.Array) -> list[jax.Array]:
        """What the observation shows of a signal."""
        place = look_up(self._first_entry, day) + signal
        return [look_up(entry, place) for entry in self._entries]


def _distinct_stages(problem: Problem, days: int) -> _Stages:
    stages: list[DemandStage] = []
    numbers: dict[tuple[object, ...], int] = {}
    number = np.empty(days, np.int32)
    entries = 0
    for day in range(days):
        stage = problem.process.stage(day)
        matrix = stage.transition_matrix
        arrays = (stage.pmfs, matrix.data, matrix.indices, matrix.indptr, stage.lifo_pmf)
        key = tuple((each.shape, each.tobytes()) for each in arrays if each is not None)
        if key not in numbers:
            numbers[key] = len(stages)
            stages.append(stage)
            entries += stage.pmfs.size + matrix.shape[0] * np.diff(matrix.indptr).max()
            _check_size(entries)
        number[day] = numbers[key]
    return _Stages(stages, number)


def _rows_of_signals(stages: list[DemandStage]) -> tuple[Array, Array, Array]:
    """List all stages' signals in turn: where each stage starts, and each signal's pmf and tail."""
    pmf_rows, tail_rows = [], []
    first_pmf = first_tail = 0
    for stage in stages:
        heads, pmfs_a_head, _ = stage.pmfs.shape
        tails = stage.transition_matrix.shape[0]
        signal = np.arange(heads * tails, dtype=np.int32)
        pmf_rows.append(first_pmf + (signal // tails if pmfs_a_head == 1 else signal))
        tail_rows.append(first_tail + signal % tails)
        first_pmf += heads * pmfs_a_head
        first_tail += tails
    return _starts([*map(len, pmf_rows)]), np.concatenate(pmf_rows), np.concatenate(tail_rows)


def _entries_of_signals(shapes: list[tuple[int, ...]]) -> tuple[Array, Array]:
    """Where each day's signals start in a table, and that table: (entries, signals)."""
    distinct = list(dict.fromkeys(shapes))
    sizes = [math.prod(shape) for shape in distinct]
    digits = [
        np.indices(shape, np.float32).reshape(len(shape), size)
        for shape, size in zip(distinct, sizes)
    ]
    first = dict(zip(distinct, _starts(sizes)))
    return np.array([first[shape] for shape in shapes]), np.concatenate(digits, axis=1)


def _padded(matrices: list[scipy.sparse.csr_matrix]) -> tuple[Floats, Array]:
    """The probabilities and the columns in each row of some matrices, one above the other."""
    lengths = np.concatenate([np.diff(matrix.indptr) for matrix in matrices])
    is_entry = np.arange(lengths.max()) < lengths[:, None]
    probabilities = np.zeros(is_entry.shape)
    columns = np.zeros(is_entry.shape, np.int32)
    probabilities[is_entry] = np.concatenate([matrix.data for matrix in matrices])
    columns[is_entry] = np.concatenate([matrix.indices for matrix in matrices])
    probabilities[~probabilities.any(axis=1), 0] = 1.0  # a signal that never occurs needs no row
    return probabilities, columns


def _starts(lengths: list[int]) -> Array:
    return (np.cumsum(lengths) - lengths).astype(np.int32)


def _check_size(entries: float) -> None:
    if entries > _MOST_ENTRIES:
        raise NotApplicable(
            f"the JAX env would need tables of over {_MOST_ENTRIES:,.0f} entries for this demand",
            "lower forecast_horizon, or use gym.make_vec",
        )
