"""Markov-modulated demand: a visible regime picks each period's distribution."""

import itertools

import numpy as np
import scipy.sparse
from pydantic import Field, NonNegativeFloat

from perish_env.demand import counts
from perish_env.demand.independent import Independent, independent_part
from perish_env.demand.process import (
    DemandProcess,
    DemandStage,
    PredictiveDistribution,
    periods_ahead,
)
from perish_env.demand.spec import Demand, DemandSpec, common_cycle
from perish_env.errors import PerishError
from perish_env.model.arrays import Floats, Ints

_MAX_SEQUENCES = 256  # with more regime sequences than this, sampling them is cheaper
_DEMAND_NOISE, _REGIME_NOISE = range(2)  # the columns of the noise


class Modulated(DemandProcess):
    """The signal is today's regime, numbered from 0.

    Args:
        regimes: the demand in each regime.
        transition_matrix: (regimes, regimes), from today's regime to tomorrow's.
        initial: (regimes,), the probability of each in the first period.

    Attributes:
        pmfs: the table of demand, whose row `day * regime_count + regime` is for that day.
    """

    noise_size = 2

    def __init__(
        self, regimes: list[Independent], transition_matrix: Floats, initial: Floats
    ) -> None:
        self.regime_count = len(regimes)
        self.transition_matrix = transition_matrix
        self.initial = initial
        self.cycle = common_cycle(*(len(regime.pmfs) for regime in regimes))
        after_a_cycle = initial @ np.linalg.matrix_power(transition_matrix, self.cycle)
        self.starts_steady = bool(np.abs(after_a_cycle - initial).max() < 1e-13)
        self.signal_bounds = {"regime": (0.0, max(self.regime_count - 1.0, 1.0))}
        pmfs = [regime.marginal(day) for day in range(self.cycle) for regime in regimes]
        self.pmfs = counts.stack(pmfs)
        self._draw_demand = counts.Sampler(self.pmfs)
        self._draw_regime = counts.Sampler(transition_matrix)

    def start(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.choice(self.regime_count, (count, 1), p=self.initial).astype(float)

    def step(self, period: Ints, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        regime = self._regime(signal)
        demand = self._draw_demand(self._pmf_index(period, regime), noise[:, _DEMAND_NOISE])
        next_regime = self._draw_regime(regime, noise[:, _REGIME_NOISE])
        return demand, next_regime[:, None]

    def outlook(self, period: Ints, signal: Floats, periods: int) -> PredictiveDistribution | None:
        sequence_count = self.regime_count ** int(periods - 1)  # a NumPy integer would overflow
        if sequence_count > _MAX_SEQUENCES:
            return None
        sequences = np.array(list(itertools.product(range(self.regime_count), repeat=periods)))
        weights = self.transition_matrix[sequences[:, :-1], sequences[:, 1:]].prod(axis=1)
        # The sequences that start in the same regime lie together.
        sequences = sequences.reshape(self.regime_count, sequence_count, periods)
        weights = weights.reshape(self.regime_count, sequence_count)
        regime = self._regime(signal)
        pmf_index = self._pmf_index(periods_ahead(period, periods)[:, None], sequences[regime])
        return PredictiveDistribution(self.pmfs, pmf_index, weights[regime])

    def marginal(self, period: int) -> Floats:
        shares = self.initial @ np.linalg.matrix_power(self.transition_matrix, period)
        return shares @ self._pmfs_by_regime(period)

    def signal_shape(self, period: int) -> tuple[int, ...]:
        return (self.regime_count,)

    def stage(self, period: int) -> DemandStage:
        pmfs = self._pmfs_by_regime(period)[None]  # one head, as the regime also decides the next
        return DemandStage(pmfs, scipy.sparse.csr_matrix(self.transition_matrix))

    def first_signals(self) -> Floats:
        return self.initial

    def _regime(self, signal: Floats) -> Ints:
        return np.minimum(signal[:, 0].astype(np.int64), self.regime_count - 1)

    def _pmf_index(self, period: Ints, regime: Ints) -> Ints:
        return (period % self.cycle) * self.regime_count + regime

    def _pmfs_by_regime(self, period: int) -> Floats:
        first = (period % self.cycle) * self.regime_count
        return self.pmfs[first : first + self.regime_count]


class Markov(DemandSpec):
    """`transition[i][j]` leads from regime i to j. `initial` defaults to the long-run shares."""

    kind = "markov"
    regimes: tuple[Demand, ...] = Field(min_length=1, max_length=1000)
    transition: tuple[tuple[NonNegativeFloat, ...], ...]
    initial: tuple[NonNegativeFloat, ...] | None = None

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        if len(self.transition) != len(self.regimes):
            cause = f"transition has {len(self.transition)} rows"
            raise PerishError(cause, "give one for each regime")
        rows = [self._probabilities(row, "a row of transition") for row in self.transition]
        transition_matrix = np.array(rows)
        if self.initial is None:
            initial = _stationary_distribution(transition_matrix)
        else:
            initial = self._probabilities(self.initial, "initial")
        regimes = [independent_part(regime, horizon, "each regime") for regime in self.regimes]
        return Modulated(regimes, transition_matrix, initial / initial.sum())

    def _probabilities(self, values: tuple[float, ...], name: str) -> Floats:
        if len(values) != len(self.regimes):
            raise PerishError(f"{name} has {len(values)} entries", "give one for each regime")
        counts.check_probabilities(values, name)
        return np.array(values) / sum(values)


def _stationary_distribution(transition_matrix: Floats) -> Floats:
    """Solve the balance equations, together with one that makes the shares sum to 1."""
    size = len(transition_matrix)
    equations = np.vstack([transition_matrix.T - np.eye(size), np.ones(size)])
    right_side = np.append(np.zeros(size), 1.0)
    shares, *_ = np.linalg.lstsq(equations, right_side, rcond=None)
    return shares.clip(0)
