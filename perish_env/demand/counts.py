"""Distributions on 0, 1, 2, ...: their pmfs, and drawing from them by inversion."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from perish_env.arrays import Array
from perish_env.compiled import kernel
from perish_env.errors import PerishError

TAIL = 1e-14  # the probability, at most, that is lumped into the last entry of a pmf
MAX_SUPPORT = 500_000
MAX_TABLE = 50_000_000
_GUIDES = 256


def trim(pmf: Array, tail: float = TAIL) -> Array:
    """Lump the far tail into the last entry that is kept."""
    beyond = np.cumsum(pmf[::-1])[::-1]
    size = max(int(np.count_nonzero(beyond > tail)), 1)
    return np.append(pmf[: size - 1], beyond[size - 1]) / beyond[0]


def check_support(size: float) -> int:
    """Refuse a distribution too wide to tabulate."""
    if not size <= MAX_SUPPORT:
        raise PerishError(f"demand can exceed {MAX_SUPPORT:,} a period; count it in larger units")
    return int(size)


def check_table(laws: int, support: float) -> None:
    """Refuse a table of pmfs too large to hold."""
    if laws * support > MAX_TABLE:
        raise PerishError(
            f"this demand needs {laws:,} distributions of {support:,.0f} values, over the limit "
            f"of {MAX_TABLE:,} in all; count in larger units, or shorten the cycle or horizon"
        )


def check_probabilities(values: Sequence[float], name: str) -> None:
    """Refuse probabilities that do not sum to 1."""
    if abs(sum(values) - 1) > 1e-6:
        raise PerishError(f"{name} sums to {sum(values):.8g}; probabilities must sum to 1")


def check_dispersed(means: Array, variances: Array) -> None:
    """Refuse moments that no negative binomial or Poisson distribution has."""
    for mean, variance in zip(means, variances):
        if variance < mean or (mean == 0 and variance > 0):
            raise PerishError(
                f"variance={variance:g} with mean={mean:g}: the variance must be at least the "
                'mean, and 0 where the mean is 0; use {"kind": "pmf"} for steadier demand'
            )


def count_support(mean: float, variance: float) -> int:
    """A number of values that covers all but `TAIL` of `count_pmf`."""
    if mean == 0:
        return 1
    return check_support(mean + 10 * math.sqrt(variance) + 40 * max(variance / mean, 1))


def count_pmf(mean: float, variance: float) -> Array:
    """The negative binomial pmf with these moments, or the Poisson pmf if they are equal.

    A smaller variance gives the binomial pmf that has the mean and most nearly the variance.
    """
    if mean == 0:
        return np.ones(1)
    values = np.arange(count_support(mean, variance))
    if variance < mean * (1 - 1e-6):
        trials = max(round(mean**2 / (mean - variance)), math.floor(mean) + 1)
        values, variance = values[: trials + 1], mean * (1 - mean / trials)
    # The ratio pmf[k + 1] / pmf[k] is (base + excess * k) / (k + 1) in all three families.
    base, excess = mean**2 / variance, 1 - mean / variance
    log = np.append(0.0, np.cumsum(np.log(base + excess * values[:-1]))) - gammaln(values + 1)
    pmf = np.exp(log - log.max())
    return trim(pmf / pmf.sum())


def stack(pmfs: Sequence[Array]) -> Array:
    """Pad pmfs with zeros into one table."""
    width = max(map(len, pmfs))
    check_table(len(pmfs), width)
    table = np.zeros((len(pmfs), width))
    for row, pmf in zip(table, pmfs):
        row[: len(pmf)] = pmf
    return table


def tops(pmfs: Array) -> Array:
    """The largest possible value of each pmf in a table."""
    return pmfs.shape[-1] - 1 - np.argmax(pmfs[..., ::-1] > 0, axis=-1)


def quantiles(pmfs: Array, probability: float) -> Array:
    """The smallest value whose cumulative probability reaches `probability`, for each pmf."""
    below = np.cumsum(pmfs, axis=-1) < probability - 1e-12
    return np.minimum(below.sum(axis=-1), tops(pmfs))


class Sampler:
    """Draws from a table of pmfs by inversion, starting each search from a guide table."""

    def __init__(self, pmfs: Array) -> None:
        self.cdfs = np.cumsum(pmfs, axis=1)
        self.cdfs[np.arange(pmfs.shape[1]) >= tops(pmfs)[:, None]] = np.inf
        starts = np.arange(_GUIDES) / _GUIDES
        self.guides = np.array(
            [np.searchsorted(cdf, starts, "right") for cdf in self.cdfs], np.uint32
        )

    def __call__(self, law: Array, uniform: Array) -> Array:
        """Draw from row `law` of the table, for arrays of one shape."""
        return _draw(self.cdfs, self.guides, law.ravel(), uniform.ravel()).reshape(law.shape)


@kernel
def invert(cdfs: Array, guides: Array, law: int, uniform: float) -> int:
    """One draw from a `Sampler`'s tables, for use inside kernels."""
    row = np.uint64(law)  # unsigned indices are not checked for wrapping around
    value = np.uint64(guides[row, np.uint32(uniform * _GUIDES)])
    while uniform >= cdfs[row, value]:
        value += np.uint64(1)
    return int(np.int64(value))


@kernel
def _draw(cdfs: Array, guides: Array, law: Array, uniform: Array) -> Array:
    values = np.empty(len(law))
    for row in range(len(law)):
        values[row] = invert(cdfs, guides, law[row], uniform[row])
    return values


@kernel
def draw_counts(mean: Array, dispersion: Array, uniform: Array) -> Array:
    """Draw from `count_pmf(mean, dispersion * mean)`, for means too varied to tabulate."""
    values = np.zeros(len(mean))
    for row in range(len(mean)):
        if mean[row] <= 0:
            continue
        base, excess = mean[row] / dispersion[row], 1 - 1 / dispersion[row]
        value = max(math.floor(mean[row] - 8 * math.sqrt(dispersion[row] * mean[row])), 0)
        if excess < 1e-7:
            log = value * math.log(base) - base
        else:
            size = base / excess
            log = size * math.log1p(-excess) + value * math.log(excess)
            log += math.lgamma(value + size) - math.lgamma(size)
        probability = math.exp(log - math.lgamma(value + 1))
        left = uniform[row] - probability
        while left >= 0 and (value < mean[row] or probability > TAIL):
            probability *= (base + excess * value) / (value + 1)
            left -= probability
            value += 1
        values[row] = value
    return values
