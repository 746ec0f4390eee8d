"""A test that the finite chain of a user's process is what `start` and `step` really draw.

The chain makes *claims*: that some quantity, such as today's demand, has some distribution. Each
claim is tried on a few draws for every period and every signal that can occur. Where it fits
worst, it is tested on many, against Bernstein's bound. All draws are from one fixed seed.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from perish_env.demand import counts
from perish_env.demand.process import DemandProcess, DemandStage
from perish_env.errors import PerishError
from perish_env.model.arrays import Floats, Ints

_FEW, _MORE, _MOST = 128, 8192, 400_000  # draws
_SIGNALS_TRIED = 1024  # in all periods together; where there are more, these are picked at random
_LEAST_PERIODS = 400  # of a continuing task: over a year, in case its `cycle` was forgotten
_MOST_SIGNALS = 2e7  # in a period; a larger chain is refused for its size wherever it is used
_TRUNCATED = 1e-4  # the probability that a pmf may leave out
_SURPRISE = 25  # a true probability is rejected with a chance below 2 exp(-25)
_GROUPS = 8  # of one quantity's values, within which another's distribution is compared


class _Claim(NamedTuple):
    """That the draws of a quantity have a distribution."""

    name: str
    pmf: Floats
    draws: Ints  # places in `pmf`

    def gaps(self) -> tuple[Floats, Floats]:
        """The claimed cdf, and how far the draws' is from it. The first entry is for below 0."""
        size = len(self.pmf)
        tally = np.bincount(np.clip(self.draws, -1, size) + 1, minlength=size + 2)
        cdf = np.append(0, self.pmf.cumsum())
        return cdf, np.abs(tally[:-1].cumsum() / len(self.draws) - cdf)

    def excess(self) -> float:
        """The largest gap, as a share of what chance allows in the most draws."""
        cdf, gaps = self.gaps()
        rate = _SURPRISE / _MOST
        allowed = _TRUNCATED + rate + np.sqrt(2 * rate * np.abs(cdf * (1 - cdf)))
        return float((gaps / allowed).max())

    def beside(self, other: "_Claim") -> "_Claim":
        """That two quantities are independent."""
        group = ((other.pmf.cumsum() - other.pmf) * (_GROUPS - 1)).round().astype(np.int64)
        pmf = np.outer(np.bincount(group, other.pmf), self.pmf).ravel()
        draws = group.take(other.draws, mode="clip") * len(self.pmf) + self.draws
        return _Claim(f"the independence of {self.name} and {other.name}", pmf, draws)


def check_against_draws(process: DemandProcess, horizon: int | None) -> None:
    """Raise a `PerishError` that names a mismatch, if one is found."""
    days = horizon or process.cycle
    shapes = [process.signal_shape(day) or () for day in range(days)]
    if max(map(math.prod, shapes)) > _MOST_SIGNALS:
        return
    chain = _Chain(process, horizon)
    worst: dict[str, tuple[float, int, Ints]] = {}  # by the claim: its gap, period and signal
    for period, signals in chain.possible_signals():
        for signal, claim in chain.claims(period, signals, _FEW):
            gap = claim.gaps()[1].max()
            if claim.name not in worst or gap > worst[claim.name][0]:
                worst[claim.name] = gap, period, np.array([signal])

    for _, period, signals in worst.values():
        if all(claim.excess() < 1 for _, claim in chain.claims(period, signals, _MORE)):
            continue
        for signal, claim in chain.claims(period, signals, _MOST):
            if claim.excess() > 1:
                entries = tuple(map(int, np.unravel_index(signal, shapes[period % days])))
                raise chain.fault(
                    f"chain disagrees with step() on {claim.name}, in period {period} with the "
                    f"signal {entries}: a probability is off by {claim.gaps()[1].max():.2g}"
                )


class _Chain:
    """A process's chain beside its draws. Signals are held as their numbers."""

    def __init__(self, process: DemandProcess, horizon: int | None) -> None:
        self._process = process
        self._horizon = horizon
        self._days = horizon or process.cycle
        self._rng = np.random.default_rng(0)

    def fault(self, what: str) -> PerishError:
        cause = f"{type(self._process).__name__}'s {what}"
        return PerishError(cause, "correct it, or drop signal_shape() to use simulation alone")

    def possible_signals(self) -> Iterator[tuple[int, Ints]]:
        """Each period, with the signals to try. It checks the start, and all shapes and sums."""
        first = np.asarray(self._process.first_signals())
        starts = self._process.start(self._rng, _MOST)
        if first.shape != (math.prod(self._shape(0)),) or starts.shape[1] != len(self._shape(0)):
            raise self.fault("first_signals() or start() does not fit signal_shape()")
        self._check_sums("first_signals()", first[None])
        if _Claim("", first, self._numbers(starts, 0)).excess() > 1:
            raise self.fault("first_signals() disagrees with start()")

        signals = np.flatnonzero(first)
        periods = self._horizon or max(2 * self._days, _LEAST_PERIODS)
        for period in range(periods):
            stage = self._stage(period)
            head, tail = np.divmod(signals, stage.transition_matrix.shape[0])
            pmf_of_signal = signals if stage.pmfs.shape[1] > 1 else head
            pmfs = stage.pmfs.reshape(-1, stage.pmfs.shape[2])[np.unique(pmf_of_signal)]
            self._check_sums(f"stage({period}).pmfs", pmfs)
            rows = stage.transition_matrix[np.unique(tail)]
            self._check_sums(f"stage({period}).transition_matrix", rows)
            if stage.lifo_pmf is not None:
                self._check_sums(f"stage({period}).lifo_pmf", stage.lifo_pmf[None])
            yield period, self._rng.permutation(signals)[: max(_SIGNALS_TRIED // periods, 1)]
            signals = np.unique(rows.indices[rows.data > 0])

    def claims(self, period: int, signals: Ints, count: int) -> Iterator[tuple[int, _Claim]]:
        """Each signal with each of its claims, on `count` draws."""
        process, stage = self._process, self._stage(period)
        matrix = stage.transition_matrix
        all_demands, all_next = self._draws(period, signals, count)
        for signal, demands, next_signals in zip(signals, all_demands, all_next):
            head, tail = divmod(signal, matrix.shape[0])
            pmf = stage.pmfs[head, tail % stage.pmfs.shape[1]]
            claims = [_Claim("demand", pmf, demands[:, 0])]
            if stage.lifo_pmf is not None:
                claims.append(_Claim("the second stream", stage.lifo_pmf, demands[:, 1]))
            if self._shape(period) and period + 1 != self._horizon:
                row = slice(*matrix.indptr[tail : tail + 2])
                place = np.searchsorted(matrix.indices[row], next_signals)
                is_listed = matrix.indices[row].take(place, mode="clip") == next_signals
                places = np.where(is_listed, place, -1)
                claims.append(_Claim("tomorrow's signal", matrix.data[row], places))
            claims += [one.beside(other) for one, other in itertools.combinations(claims, 2)]

            # The solver reads these two in place of the pmfs.
            if stage.unit_ratio is not None:
                dispersion = 1 / (1 - stage.unit_ratio)
                mean = head * stage.unit_ratio * dispersion
                geometric_sum = counts.count_pmf(mean, mean * dispersion)
                claims.append(_Claim("unit_ratio", geometric_sum, demands[:, 0]))
            marginal = None if self._shape(period) else process.marginal(period % self._days)
            if marginal is not None:
                claims.append(_Claim("marginal()", np.asarray(marginal), demands.sum(axis=1)))
            yield from ((signal, claim) for claim in claims)

    def _draws(self, period: int, signals: Ints, count: int) -> tuple[Ints, Ints]:
        """The demand, (signals, count, streams), and tomorrow's signal, (signals, count)."""
        shape = self._shape(period)
        entries = np.array([np.unravel_index(signal, shape) for signal in signals], float)
        # A Latin hypercube seldom has the sampling error of independent noise, and never much more.
        strata = np.tile(np.arange(count)[:, None], (len(signals), 1, self._process.noise_size))
        noise = (self._rng.permuted(strata, axis=1) + self._rng.random(strata.shape)) / count
        rows = len(signals) * count
        demand, next_signal = self._process.sample(
            np.full(rows, period), entries.repeat(count, axis=0), noise.reshape(rows, 1, -1)
        )
        units = demand.astype(np.int64).reshape(len(signals), count, -1)
        return units, self._numbers(next_signal[:, 0], period + 1).reshape(-1, count)

    def _stage(self, period: int) -> DemandStage:
        stage = self._process.stage(period % self._days)
        matrix = stage.transition_matrix
        if np.ndim(stage.pmfs) != 3 or getattr(matrix, "format", None) != "csr":
            raise self.fault(f"stage({period}) needs pmfs with 3 axes, and a SciPy CSR matrix")
        heads, pmfs_a_head, _ = stage.pmfs.shape
        tails, next_signals = matrix.shape
        fits_today = heads * tails == math.prod(self._shape(period)) and pmfs_a_head in (1, tails)
        is_last = period + 1 == self._horizon
        if not fits_today or not (is_last or next_signals == math.prod(self._shape(period + 1))):
            shapes = f"pmfs of shape {stage.pmfs.shape} and a matrix of shape {matrix.shape}"
            raise self.fault(f"stage({period}) has {shapes}, which do not fit signal_shape()")
        if (stage.lifo_pmf is not None) != (self._process.streams == 2):
            raise self.fault(f"stage({period}) must have a lifo_pmf if and only if streams is 2")
        matrix = scipy.sparse.csr_matrix(matrix, copy=True)
        matrix.sum_duplicates()  # which also sorts each row
        return stage._replace(transition_matrix=matrix)

    def _shape(self, period: int) -> tuple[int, ...]:
        return self._process.signal_shape(period % self._days) or ()

    def _numbers(self, signals: Floats, period: int) -> Ints:
        """Each signal's number, or -1 for one that is not in the chain."""
        numbers = np.zeros(len(signals))
        for entry, size in zip(signals.T, self._shape(period)):
            is_valid = (entry >= 0) & (entry < size) & (entry % 1 == 0)
            numbers = np.where(is_valid, numbers * size + entry, np.nan)
        return np.nan_to_num(numbers, nan=-1).astype(np.int64)

    def _check_sums(self, name: str, rows: Floats | scipy.sparse.csr_matrix) -> None:
        sums = np.ravel(rows.sum(axis=1))
        furthest = sums[np.abs(sums - 1).argmax()]
        if not (abs(furthest - 1) <= _TRUNCATED and rows.min() > -_TRUNCATED):
            raise self.fault(f"{name} has a sum of {furthest:.6g}, or a negative probability")
