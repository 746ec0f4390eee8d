"""Distributions on 0, 1, 2, ...: their pmfs, and drawing from them by inversion.

A *table* holds one pmf in each row, padded with zeros. A *dispersion* is a variance divided by
its mean.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from perish_env.errors import PerishError
from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import inline, kernel, lean_kernel

TAIL = 1e-14  # the probability, at most, that is lumped into the last entry of a pmf
MAX_SUPPORT = 500_000
MAX_TABLE = 50_000_000
_GUIDES = 256  # the equal parts of [0, 1) for which a `Sampler` knows where to start its search


def trim(pmf: Floats, tail: float = TAIL) -> Floats:
    """Lump the far tail into the last entry that is kept, and make the sum 1."""
    at_least = np.cumsum(pmf[::-1])[::-1]
    last = max(int(np.count_nonzero(at_least > tail)) - 1, 0)
    return np.append(pmf[:last], at_least[last]) / at_least[0]


def check_support(size: float) -> int:
    """Refuse a distribution too wide to tabulate."""
    if not size <= MAX_SUPPORT:  # written so that NaN is refused too
        raise PerishError(f"demand can exceed {MAX_SUPPORT:,} a period", "count it in larger units")
    return int(size)


def check_table(rows: int, support: float) -> None:
    """Refuse a table of pmfs too large to hold."""
    if rows * support > MAX_TABLE:
        raise PerishError(
            f"this demand needs {rows:,} distributions of {support:,.0f} values, over the limit "
            f"of {MAX_TABLE:,} in all",
            "count in larger units, or shorten the cycle or horizon",
        )


def check_probabilities(values: Sequence[float], name: str) -> None:
    """Refuse probabilities that do not sum to 1."""
    total = sum(values)
    if not abs(total - 1) <= 1e-6:  # written so that NaN is refused too
        raise PerishError(f"{name} sums to {total:.8g}", "probabilities must sum to 1")


def check_dispersed(means: Floats, variances: Floats) -> None:
    """Refuse moments that no negative binomial or Poisson distribution has."""
    for mean, variance in zip(means, variances):
        if variance < mean or (mean == 0 and variance > 0):
            raise PerishError(
                f"variance={variance:g} with mean={mean:g}: the variance must be at least the "
                "mean, and 0 where the mean is 0",
                'use {"kind": "pmf"} for steadier demand',
            )


def count_support(mean: float, variance: float) -> int:
    """A number of values that covers all but `TAIL` of `count_pmf`."""
    if mean == 0:
        return 1
    dispersion = max(variance / mean, 1)
    return check_support(mean + 10 * math.sqrt(variance) + 40 * dispersion)


def count_pmf(mean: float, variance: float) -> Floats:
    """The negative binomial pmf with these moments, or the Poisson pmf if they are equal.

    A smaller variance gives the binomial pmf that has the mean and most nearly the variance.
    """
    if mean**2 == 0:  # or so small that the formula below would take the logarithm of 0
        return np.ones(1)
    values = np.arange(count_support(mean, variance))
    if variance < mean * (1 - 1e-6):
        trials = max(round(mean**2 / (mean - variance)), math.floor(mean) + 1)
        values = values[: trials + 1]
        variance = mean * (1 - mean / trials)
    # The ratio pmf[k + 1] / pmf[k] is (base + excess * k) / (k + 1) in all three families.
    base = mean**2 / variance
    excess = 1 - mean / variance
    log_numerators = np.append(0.0, np.cumsum(np.log(base + excess * values[:-1])))
    log_pmf = log_numerators - gammaln(values + 1)
    pmf = np.exp(log_pmf - log_pmf.max())
    return trim(pmf / pmf.sum())


def stack(pmfs: Sequence[Floats]) -> Floats:
    """Pad pmfs with zeros into one table."""
    width = max(map(len, pmfs))
    check_table(len(pmfs), width)
    table = np.zeros((len(pmfs), width))
    for row, pmf in zip(table, pmfs):
        row[: len(pmf)] = pmf
    return table


def tops(pmfs: Floats) -> Ints:
    """The largest possible value of each pmf in a table."""
    padding = np.argmax(pmfs[..., ::-1] > 0, axis=-1)
    return pmfs.shape[-1] - 1 - padding


def quantiles(pmfs: Floats, probability: float) -> Ints:
    """The smallest value whose cumulative probability reaches `probability`, for each pmf."""
    below = np.cumsum(pmfs, axis=-1) < probability - 1e-12
    return np.minimum(below.sum(axis=-1), tops(pmfs))


class Sampler:
    """Draws from a table of pmfs by inversion, starting each search from a guide table.

    Attributes:
        cdfs: (pmfs, values). Each is infinite from its largest value on, so that rounding error
            cannot carry a search past it.
        guides: (pmfs, 256), the smallest value that each part of [0, 1) can give.
    """

    def __init__(self, pmfs: Floats) -> None:
        self.cdfs = np.cumsum(pmfs, axis=1)
        self.cdfs[np.arange(pmfs.shape[1]) >= tops(pmfs)[:, None]] = np.inf
        starts = np.arange(_GUIDES) / _GUIDES
        guides = [np.searchsorted(cdf, starts, "right") for cdf in self.cdfs]
        self.guides = np.array(guides, np.uint32)

    def __call__(self, pmf_index: Ints, uniform: Floats) -> Floats:
        """Draw from each row `pmf_index` of the table. The two arrays have the result's shape."""
        values = np.empty(pmf_index.size)
        _draw(self.cdfs, self.guides, pmf_index.ravel(), uniform.ravel(), values)
        return values.reshape(pmf_index.shape)


@inline
def invert(cdfs: Floats, guides: Ints, pmf_index: int, uniform: float) -> int:
    """One draw from a `Sampler`'s tables, for use inside kernels."""
    row = np.uint64(pmf_index)  # unsigned indices are not checked for wrapping around
    value = np.uint64(guides[row, np.uint32(uniform * _GUIDES)])
    while uniform >= cdfs[row, value]:
        value += np.uint64(1)
    return np.int64(value)  # type: ignore[return-value]


@lean_kernel
def _draw(cdfs: Floats, guides: Ints, pmf_index: Ints, uniform: Floats, values: Floats) -> None:
    for row in range(len(pmf_index)):
        values[row] = invert(cdfs, guides, pmf_index[row], uniform[row])


@kernel
def draw_counts(mean: Floats, dispersion: Floats, uniform: Floats) -> Floats:
    """Draw from `count_pmf(mean, dispersion * mean)`, for means too varied to tabulate.

    All the arrays have shape (n,). Each search starts 8 standard deviations below the mean, and
    climbs by the ratio that `count_pmf` uses.
    """
    values = np.zeros(len(mean))
    for row in range(len(mean)):
        if mean[row] <= 0:
            continue
        base = mean[row] / dispersion[row]
        excess = 1 - 1 / dispersion[row]
        deviation = math.sqrt(dispersion[row] * mean[row])
        value = max(math.floor(mean[row] - 8 * deviation), 0)
        if excess < 1e-7:  # Poisson
            log_numerator = value * math.log(base) - base
        else:
            size = base / excess
            log_numerator = size * math.log1p(-excess) + value * math.log(excess)
            log_numerator += math.lgamma(value + size) - math.lgamma(size)
        probability = math.exp(log_numerator - math.lgamma(value + 1))
        remaining = uniform[row] - probability
        while remaining >= 0 and (value < mean[row] or probability > TAIL):
            probability *= (base + excess * value) / (value + 1)
            remaining -= probability
            value += 1
        values[row] = value
    return values
