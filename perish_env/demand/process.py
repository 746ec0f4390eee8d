"""The protocol that every demand process follows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from perish_env.arrays import Array
from perish_env.errors import PerishError


class PredictiveDistribution(NamedTuple):
    """The exact law of the coming demands for n signals: a mixture of independent sequences."""

    pmfs: Array  # (laws, demand)
    pmf_index: Array  # (n, sequences, periods): rows of `pmfs`
    weight: Array  # (n, sequences)

    @classmethod
    def independent(cls, pmfs: Array, law: Array) -> "PredictiveDistribution":
        """The outlook of demands that are independent given the signal; `law` is (n, periods)."""
        return cls(pmfs, law[:, None, :].astype(np.int64), np.ones((len(law), 1)))


class DemandStage(NamedTuple):
    """One period of a finite signal chain.

    Signals are numbered row-major over `signal_shape`. Number `head * tails + tail` splits into
    a head, which is spent today, and a tail, which alone decides tomorrow's signal. Given the
    signal, today's demand is independent of tomorrow's signal.
    """

    pmfs: Array  # (heads, 1 or tails, demand)
    transition_matrix: Any  # sparse (tails, tomorrow's signals): transition probabilities
    lifo_pmf: Array | None = None  # a second stream, served newest first
    unit_ratio: float | None = None  # set if head n's demand is n geometric draws of this ratio


class DemandProcess:
    """Demand as a pure function of the period, a public signal and uniform noise.

    A subclass needs only `step`, and `signal_bounds` and `start` if it has a signal. The signal
    must hold all that the past says about the future. Every method works on batches: `period`
    has shape (n,) and counts from 0, and `signal` has shape (n, len(signal_bounds)).

    The other methods are optional. `outlook` makes the marginal costs exact, `marginal` gives
    `opt-blind`, and the three chain methods give the solver and exact evaluation.
    """

    signal_bounds: Mapping[str, tuple[float, float]] = {}
    """The name and true bounds of each entry of the signal."""
    cycle: int = 1
    """In a continuing task the law may depend on the period only through `period % cycle`."""
    noise_size: int = 1
    """Uniform numbers that one period consumes."""
    whole_units: bool = True
    """False if demand can be fractional."""
    streams: int = 1

    def start(self, rng: np.random.Generator, count: int) -> Array:
        """Draw the first period's signal for `count` episodes."""
        return np.zeros((count, len(self.signal_bounds)))

    def step(self, period: Array, signal: Array, noise: Array) -> tuple[Array, Array]:
        """Return today's demand, shape (n,), and tomorrow's signal; `noise` is (n, noise_size)."""
        raise NotImplementedError(f"{type(self).__name__} must define step()")

    def sample(self, period: Array, signal: Array, noise: Array) -> tuple[Array, Array]:
        """Run `step` over `noise` of shape (n, periods, noise_size).

        Returns demand (n, periods, streams) and the signal after each period (n, periods, entries).
        """
        count, periods = noise.shape[:2]
        demand = np.empty((count, periods, self.streams))
        signals = np.empty((count, periods, signal.shape[1]))
        for ahead in range(periods):
            demand[:, ahead, 0], signal = self.step(period + ahead, signal, noise[:, ahead])
            signals[:, ahead] = signal
        return demand, signals

    @property
    def belief(self) -> "DemandProcess":
        """The process that policies plan with. It differs only when real data is replayed."""
        return self

    def signals_of(self, period: Array, demand: Array, forecasts: Array | None) -> Array:
        """The signal that each period of a recorded series would have shown."""
        if self.signal_bounds:
            raise PerishError("this kind of demand has a signal that no record can supply")
        return np.zeros((len(demand), 0))

    def outlook(self, period: Array, signal: Array, periods: int) -> PredictiveDistribution | None:
        """The exact law of total demand in this and the next `periods - 1` periods."""
        return None

    def marginal(self, period: int) -> Array | None:
        """The pmf of a period's total demand for someone who sees no signal."""
        return None

    def signal_shape(self, period: int) -> tuple[int, ...] | None:
        """How many values, counted from 0, each entry of a finite signal can take."""
        return None

    def stage(self, period: int) -> DemandStage:
        """One period of the finite chain."""
        raise NotImplementedError

    def first_signals(self) -> Array:
        """The probability of each signal of the finite chain in the first period."""
        return np.ones(1)


class Outlook(PredictiveDistribution):
    """`PredictiveDistribution`, under the name and keywords that release 0.1 gave to subclasses."""

    def __new__(cls, pmfs: Array, law: Array, weight: Array) -> "Outlook":
        return super().__new__(cls, pmfs, law, weight)


class Stage(DemandStage):
    """`DemandStage`, under the name and keywords that release 0.1 gave to subclasses."""

    def __new__(
        cls,
        pmfs: Array,
        onward: Any,
        lifo_pmf: Array | None = None,
        unit_ratio: float | None = None,
    ) -> "Stage":
        return super().__new__(cls, pmfs, onward, lifo_pmf, unit_ratio)


def periods_ahead(period: Array, periods: int) -> Array:
    """The numbers of this and the following periods, shape (n, periods)."""
    return period[:, None] + np.arange(periods)


def forecast_bounds(periods: int, high: float) -> dict[str, tuple[float, float]]:
    """Signal entries for forecasts of today (`forecast_0`) and the days after."""
    return {f"forecast_{ahead}": (0.0, max(float(high), 1.0)) for ahead in range(periods)}
