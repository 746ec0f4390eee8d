"""Markov-modulated demand: a visible regime picks each period's distribution."""

import itertools

import numpy as np
import scipy.sparse
from pydantic import Field, NonNegativeFloat

from perish_env.arrays import Array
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

_MAX_SEQUENCES = 256  # with more regime sequences than this, sampling them is cheaper


class Modulated(DemandProcess):
    """The signal is today's regime, numbered from 0."""

    noise_size = 2

    def __init__(self, regimes: list[Independent], transition: Array, initial: Array) -> None:
        self.regimes, self.transition, self.initial = len(regimes), transition, initial
        self.cycle = common_cycle(*(len(regime.pmfs) for regime in regimes))
        self.signal_bounds = {"regime": (0.0, max(self.regimes - 1.0, 1.0))}
        self.pmfs = counts.stack([r.marginal(day) for day in range(self.cycle) for r in regimes])
        self._demand, self._next = counts.Sampler(self.pmfs), counts.Sampler(transition)

    def _regime(self, signal: Array) -> Array:
        return np.minimum(signal[:, 0].astype(np.int64), self.regimes - 1)

    def _today(self, period: int) -> Array:
        return self.pmfs[period % self.cycle * self.regimes :][: self.regimes]

    def start(self, rng: np.random.Generator, count: int) -> Array:
        return rng.choice(self.regimes, (count, 1), p=self.initial).astype(float)

    def step(self, period: Array, signal: Array, noise: Array) -> tuple[Array, Array]:
        regime = self._regime(signal)
        demand = self._demand(period % self.cycle * self.regimes + regime, noise[:, 0])
        return demand, self._next(regime, noise[:, 1])[:, None]

    def outlook(self, period: Array, signal: Array, periods: int) -> PredictiveDistribution | None:
        if self.regimes ** (periods - 1) > _MAX_SEQUENCES:
            return None
        paths = np.array(list(itertools.product(range(self.regimes), repeat=periods)))
        weights = self.transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
        regime = self._regime(signal)
        day = periods_ahead(period, periods)[:, None] % self.cycle
        law = day * self.regimes + paths.reshape(self.regimes, -1, periods)[regime]
        return PredictiveDistribution(self.pmfs, law, weights.reshape(self.regimes, -1)[regime])

    def marginal(self, period: int) -> Array:
        return self.initial @ np.linalg.matrix_power(self.transition, period) @ self._today(period)

    def signal_shape(self, period: int) -> tuple[int, ...]:
        return (self.regimes,)

    def stage(self, period: int) -> DemandStage:
        return DemandStage(self._today(period)[None], scipy.sparse.csr_matrix(self.transition))

    def first_signals(self) -> Array:
        return self.initial


class Markov(DemandSpec):
    """`transition[i][j]` leads from regime i to j. `initial` defaults to the long-run shares."""

    kind = "markov"
    regimes: tuple[Demand, ...] = Field(min_length=1, max_length=1000)
    transition: tuple[tuple[NonNegativeFloat, ...], ...]
    initial: tuple[NonNegativeFloat, ...] | None = None

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        size = len(self.regimes)
        if len(self.transition) != size:
            raise PerishError(f"transition has {len(self.transition)} rows; give one a regime")
        transition = np.array([self._shares(row, "a row of transition") for row in self.transition])
        if self.initial is None:
            balance = np.vstack([transition.T - np.eye(size), np.ones(size)])
            initial = np.linalg.lstsq(balance, np.eye(size + 1)[-1], rcond=None)[0].clip(0)
        else:
            initial = self._shares(self.initial, "initial")
        regimes = [independent_part(regime, horizon, "each regime") for regime in self.regimes]
        return Modulated(regimes, transition, initial / initial.sum())

    def _shares(self, values: tuple[float, ...], name: str) -> Array:
        if len(values) != len(self.regimes):
            raise PerishError(f"{name} has {len(values)} entries; give one a regime")
        counts.check_probabilities(values, name)
        return np.array(values) / sum(values)
