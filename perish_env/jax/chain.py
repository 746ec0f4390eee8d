"""A demand's finite chain as padded tables, and drawing from them.

The tables come from `DemandProcess.stage`, which says what a head and a tail are. Nothing here
knows a kind of demand. A draw compares 31 random bits with whole-number thresholds, so each
probability is kept to within 5e-10, whatever JAX's float type is.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from perish_env.demand import counts
from perish_env.demand.process import DemandStage
from perish_env.errors import NotApplicable
from perish_env.model.arrays import Array, Floats, Ints
from perish_env.single.problem import Problem

_CERTAIN = 2**31
_MOST_ENTRIES = 2e7  # of the tables. They become a part of each compiled program.


class Draws:
    """Some distributions on 0, 1, 2, ..., one in each row of `pmfs`."""

    def __init__(self, pmfs: Floats) -> None:
        rows, values = pmfs.shape
        self._width = 1 << (values - 1).bit_length()  # a power of 2, for the bisection
        cdfs = pmfs.cumsum(axis=1)
        self._thresholds = np.full((rows, self._width), _CERTAIN, np.uint32)
        self._thresholds[:, :values] = np.rint(_CERTAIN * (cdfs / cdfs[:, -1:]))

    def __call__(self, row: jax.Array, bits: jax.Array) -> jax.Array:
        """The value that 32 random bits give in a row. The two arguments are broadcast."""
        thresholds = jnp.asarray(self._thresholds.ravel())
        first = row * self._width
        value = jnp.zeros(jnp.broadcast_shapes(jnp.shape(row), jnp.shape(bits)), jnp.int32)
        step = self._width // 2
        while step:
            is_beyond = thresholds[first + value + (step - 1)] <= bits >> 1
            value = jnp.where(is_beyond, value + step, value)
            step //= 2
        return value


class _Stages(NamedTuple):
    """The distinct stages of a chain."""

    stages: list[DemandStage]
    number: Ints  # (periods,): the stage of each period


class Chain:
    """Draws a problem's demand and signals. A signal is held as its number.

    A `day` is the period, or in a continuing task the place in the cycle.

    Attributes:
        words: the 32-bit random numbers that `step` takes.
    """

    def __init__(self, problem: Problem) -> None:
        process = problem.process
        days = problem.horizon or process.cycle
        shapes = [problem.signal_shape(day) for day in range(days + 1)]
        _check_size(max(map(math.prod, shapes)))
        stages, number = _distinct_stages(problem, days)
        self._sizes = np.array(shapes, np.int32).reshape(days + 1, -1)
        self._has_signal = problem.layout.signal_size > 0
        self._first_signal = Draws(process.first_signals()[None])

        pmfs = [stage.pmfs.reshape(-1, stage.pmfs.shape[2]) for stage in stages]
        tails = np.array([stage.transition_matrix.shape[0] for stage in stages])
        signals_a_pmf = np.where([stage.pmfs.shape[1] == 1 for stage in stages], tails, 1)
        self._demand = Draws(counts.stack([pmf for each in pmfs for pmf in each]))
        self._lifo_demand = None
        if process.streams == 2:
            self._lifo_demand = Draws(counts.stack([np.asarray(each.lifo_pmf) for each in stages]))
        probabilities, self._next_signals = _padded([each.transition_matrix for each in stages])
        self._link = Draws(probabilities)

        first_pmf = _starts([len(each) for each in pmfs])
        by_stage = [np.arange(len(stages)), first_pmf, signals_a_pmf, _starts(tails), tails]
        self._by_day = np.array(by_stage, np.int32)[:, number]
        self.words = process.streams + self._has_signal

    def first_signal(self, bits: jax.Array) -> jax.Array:
        return self._first_signal(jnp.int32(0), bits)

    def step(
        self, day: jax.Array, signal: jax.Array, bits: jax.Array
    ) -> tuple[list[jax.Array], jax.Array]:
        """Today's demand of each stream, and tomorrow's signal. `bits` has shape (words,)."""
        stage, first_pmf, signals_a_pmf, first_tail, tails = (
            jnp.asarray(each)[day] for each in self._by_day
        )
        demands = [self._demand(first_pmf + jax.lax.div(signal, signals_a_pmf), bits[0])]
        if self._lifo_demand is not None:
            demands.append(self._lifo_demand(stage, bits[1]))
        if not self._has_signal:
            return demands, signal
        tail = first_tail + jax.lax.rem(signal, tails)
        return demands, jnp.asarray(self._next_signals)[tail, self._link(tail, bits[-1])]

    def entries(self, day: jax.Array | int, signal: jax.Array) -> list[jax.Array]:
        """What the observation shows of a signal."""
        digits = []
        for sizes in self._sizes.T[::-1]:
            size = jnp.asarray(sizes)[day]
            digits.append(jax.lax.rem(signal, size))
            signal = jax.lax.div(signal, size)
        return digits[::-1]


def _distinct_stages(problem: Problem, days: int) -> _Stages:
    stages: list[DemandStage] = []
    numbers: dict[tuple[object, ...], int] = {}
    number = np.empty(days, np.int64)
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


def _starts(lengths: list[int] | Ints) -> Ints:
    return np.cumsum(lengths) - lengths


def _check_size(entries: float) -> None:
    if entries > _MOST_ENTRIES:
        raise NotApplicable(
            f"the JAX env would need tables of over {_MOST_ENTRIES:,.0f} entries for this demand",
            "lower forecast_horizon, or use gym.make_vec",
        )
