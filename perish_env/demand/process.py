"""The protocol that every demand process follows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from perish_env.errors import NotApplicable
from perish_env.model.arrays import Floats, Ints


class PredictiveDistribution(NamedTuple):
    """The exact distribution of the coming demands, for each of n signals.

    It is a mixture of sequences of pmfs. Within one sequence, the periods are independent.
    """

    pmfs: Floats  # (pmfs, demand): a table that all the signals share
    pmf_index: Ints  # (n, sequences, periods): each period's row of `pmfs`
    weight: Floats  # (n, sequences): each sequence's probability

    @classmethod
    def independent(cls, pmfs: Floats, pmf_index: Ints) -> "PredictiveDistribution":
        """For demands that are independent given the signal. `pmf_index` is (n, periods)."""
        one_sequence = pmf_index[:, None, :].astype(np.int64)
        return cls(pmfs, one_sequence, np.ones((len(pmf_index), 1)))

    @property
    def law(self) -> Ints:
        """`pmf_index`, under the name that release 0.1 gave to subclasses."""
        return self.pmf_index


class DemandStage(NamedTuple):
    """One period of a Markov chain on finitely many signals.

    Signals are numbered row-major over `signal_shape`. Number `head * tails + tail` splits into
    a head, which is spent today, and a tail, which alone decides tomorrow's signal. Given the
    signal, today's demand is independent of tomorrow's signal.

    Attributes:
        pmfs: the pmf of today's demand for each signal, shape (heads, tails, demand). The middle
            axis may have one entry, if the head alone decides the demand.
        transition_matrix: a SciPy CSR matrix, shape (tails, tomorrow's signals).
        lifo_pmf: the pmf of an independent second stream, which is served newest first.
        unit_ratio: set it only if head n's demand is the sum of n geometric draws, each of which
            is k with a probability proportional to `unit_ratio**k`. It makes the solver faster.

    Examples:
        >>> import numpy as np
        >>> from scipy.sparse import csr_matrix
        >>> from perish_env import DemandStage
        >>> quiet_and_busy = np.array([[[0.9, 0.1], [0.2, 0.8]]])  # one head, and two tails
        >>> DemandStage(quiet_and_busy, csr_matrix([[0.7, 0.3], [0.5, 0.5]])).pmfs.shape
        (1, 2, 2)
    """

    pmfs: Floats
    transition_matrix: csr_matrix
    lifo_pmf: Floats | None = None
    unit_ratio: float | None = None

    @property
    def onward(self) -> csr_matrix:
        """`transition_matrix`, under the name that release 0.1 gave to subclasses."""
        return self.transition_matrix


class LagChain(NamedTuple):
    """Demand as a Markov chain of its own. Larger demands are left out, so sums fall short of 1."""

    first: Floats  # (size,): the pmf of the demand before the first period
    transition_matrices: Floats  # (cycle, size, size): from yesterday's demand to that day's
    signals: Floats  # (cycle, size): that day's signal, after each demand of the day before


class DemandProcess:
    """Demand as a pure function of the period, a public signal and uniform noise.

    Subclass it, and pass an instance as `demand=`. A subclass needs only `step`. If it has a
    signal, it also needs `signal_bounds` and `start`. The signal is part of the observation, and
    must hold all that the past says about the future. Keep no state on the instance: envs share
    it, and call it for many episodes at once and ahead of time.

    Every method works on a batch of n episodes. `period` has shape (n,) and counts from 0, and
    `signal` has shape (n, len(signal_bounds)).

    The other methods are optional, and each makes something more possible:

    | Methods                                  | What they give                       |
    |------------------------------------------|--------------------------------------|
    | `outlook`                                | exact marginal costs, not sampled    |
    | `marginal`                               | the policy `opt-blind`               |
    | `signal_shape`, `stage`, `first_signals` | the solver, and exact evaluation     |
    | `signals_of`                             | use as the `model` of replayed data  |
    | `pmf_given_signals`, or `lag_chain`      | a tighter `lower_bound`              |

    Attributes:
        signal_bounds: the name of each entry of the signal, with its true lowest and highest value.
        cycle: the periods after which the process repeats. In a continuing task, demand may
            depend on the period only through `period % cycle`.
        noise_size: the uniform numbers that one period consumes.
        whole_units: False if demand can be fractional.
        streams: 1, or 2 if `sample` gives a FIFO stream and then a LIFO stream.
        starts_steady: True if the signal has its first distribution at the start of every cycle.
            It tightens `lower_bound` in a continuing task.

    Raises:
        PerishError: from `Problem`, which tries the process out, if a demand is negative, is
            fractional despite `whole_units`, or if a signal leaves its bounds. From whatever first
            uses the finite chain, if that chain is not what `start` and `step` draw.

    Examples:
        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from perish_env import DemandProcess
        >>> class Alternating(DemandProcess):
        ...     '''A quiet day follows a busy one, which sells 4 or 5 units.'''
        ...     signal_bounds = {"busy": (0.0, 1.0)}
        ...     def start(self, rng, count):
        ...         return np.ones((count, 1))
        ...     def step(self, period, signal, noise):
        ...         demand = signal[:, 0] * np.floor(4 + 2 * noise[:, 0])
        ...         return demand, 1 - signal
        >>> env = gym.make("Perishable-v0", demand=Alternating())
        >>> env.unwrapped.observation_names
        ('stock_age_1', 'stock_age_2', 'busy', 'cycle_day', 'horizon_left')
        >>> observation, info = env.reset(seed=0)
        >>> [env.step(0)[-1]["demand"] for _ in range(4)]
        [5.0, 0.0, 4.0, 0.0]
    """

    signal_bounds: Mapping[str, tuple[float, float]] = {}
    cycle: int = 1
    noise_size: int = 1
    whole_units: bool = True
    streams: int = 1
    starts_steady: bool = False

    def start(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw the first period's signal for `count` episodes, shape (count, entries)."""
        return np.zeros((count, len(self.signal_bounds)))

    def step(self, period: Ints, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Play one period, without changing the arguments.

        Args:
            period: (n,).
            signal: (n, entries), as the agent saw it when it ordered.
            noise: (n, noise_size) independent uniform numbers in [0, 1).

        Returns:
            Today's demand, shape (n,), and tomorrow's signal, shape (n, entries).
        """
        raise NotImplementedError(f"{type(self).__name__} must define step()")

    def sample(self, period: Ints, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Play several periods. Define this in place of `step` if you can do it faster.

        Args:
            period: (n,), the first of the periods.
            signal: (n, entries), in that period.
            noise: (n, periods, noise_size).

        Returns:
            The demand, shape (n, periods, streams), and the signal that follows each period,
            shape (n, periods, entries).
        """
        count, periods = noise.shape[:2]
        demand = np.empty((count, periods, self.streams))
        next_signals = np.empty((count, periods, signal.shape[1]))
        for ahead in range(periods):
            today = period + ahead if ahead else period.copy()  # a copy is quicker than adding 0
            demand[:, ahead, 0], signal = self.step(today, signal, noise[:, ahead])
            next_signals[:, ahead] = signal
        return demand, next_signals

    @property
    def belief(self) -> "DemandProcess":
        """The process that policies plan with. It differs only when real data is replayed."""
        return self

    def signals_of(self, period: Ints, demand: Floats, forecasts: Floats | None) -> Floats:
        """The signal that each period of a recorded series would have shown.

        Args:
            period, demand: (length,), the series.
            forecasts: (length,), the recorded forecast of each period, if there is one.

        Returns:
            The signals, shape (length, entries).
        """
        if self.signal_bounds:
            raise NotApplicable(
                "this kind of demand has a signal that no record can supply",
                "replay the data with another model, such as negative_binomial",
            )
        return np.zeros((len(demand), 0))

    def outlook(self, period: Ints, signal: Floats, periods: int) -> PredictiveDistribution | None:
        """The exact distribution of demand in this period and the next `periods - 1`.

        It is of all streams together. None means that it is not known, and must be sampled.
        """
        return None

    def marginal(self, period: int) -> Floats | None:
        """The pmf of a period's total demand for someone who sees no signal, if it is known."""
        return None

    def signal_shape(self, period: int) -> tuple[int, ...] | None:
        """How many values, counted from 0, each entry of the signal can take in a period.

        It is `()` if there is no signal. None means that the signals are not a finite chain.
        """
        return None

    def stage(self, period: int) -> DemandStage:
        """A period's demand for each signal of the finite chain, and how the signal moves on."""
        raise NotImplementedError(f"{type(self).__name__} has signal_shape(), so it needs stage()")

    def first_signals(self) -> Floats:
        """The probability of each signal of the finite chain in the first period."""
        return np.ones(1)

    def pmf_given_signals(self, period: Ints, signal: Floats) -> Floats | None:
        """The pmf of today's total demand given all signals, past and future. Shape (n, demand).

        Give it only if, given today's signal, today's demand is independent of tomorrow's signal.
        A finite chain promises that, so for one the default reads `outlook`.
        """
        if self.signal_shape(0) is None:
            return None
        distribution = self.outlook(period, signal, 1)
        if distribution is None:
            return None
        pmfs = distribution.pmfs[distribution.pmf_index[..., 0]]
        return np.einsum("ns,nsd->nd", distribution.weight, pmfs)

    def lag_chain(self, size: int) -> LagChain | None:
        """The chain on the demands below `size`, if the signal says only what yesterday's was."""
        return None


class Outlook(PredictiveDistribution):
    """`PredictiveDistribution`, under the name and keywords that release 0.1 gave to subclasses."""

    def __new__(cls, pmfs: Floats, law: Ints, weight: Floats) -> "Outlook":
        return super().__new__(cls, pmfs, law, weight)

    @classmethod
    def independent(cls, pmfs: Floats, law: Ints) -> PredictiveDistribution:
        return super().independent(pmfs, law)

    def _replace(self, **changes: Any) -> "Outlook":  # type: ignore[override]
        changes["pmf_index"] = changes.pop("law", self.pmf_index)
        return super()._replace(**changes)


class Stage(DemandStage):
    """`DemandStage`, under the name and keywords that release 0.1 gave to subclasses."""

    def __new__(
        cls,
        pmfs: Floats,
        onward: csr_matrix,
        lifo_pmf: Floats | None = None,
        unit_ratio: float | None = None,
    ) -> "Stage":
        return super().__new__(cls, pmfs, onward, lifo_pmf, unit_ratio)

    def _replace(self, **changes: Any) -> "Stage":  # type: ignore[override]
        changes["transition_matrix"] = changes.pop("onward", self.transition_matrix)
        return super()._replace(**changes)


def periods_ahead(period: Ints, periods: int) -> Ints:
    """The numbers of this and the following periods, shape (n, periods)."""
    if periods == 1:  # as in each step of the vector env, where the sum's time would show
        return period[:, None].copy()
    return period[:, None] + np.arange(periods)


def no_signals(count: int, periods: int) -> Floats:
    """The signals that `sample` returns for a process that has none."""
    return np.empty((count, periods, 0))


def forecast_bounds(periods: int, high: float) -> dict[str, tuple[float, float]]:
    """Signal entries for forecasts of today (`forecast_0`) and the days after."""
    bounds = (0.0, max(float(high), 1.0))  # Gymnasium warns of a `Box` whose bounds are equal
    return {f"forecast_{ahead}": bounds for ahead in range(periods)}
