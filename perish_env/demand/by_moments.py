"""Demand that is known by its mean and variance, both of which may differ in every draw.

Small whole demand is negative binomial, or Poisson if it varies too little for that. Any other
demand is the cube of a normal number, cut at 0, and rounded if units are whole. That is Wilson and
Hilferty's form of the gamma distribution. It is far quicker to draw from, and it can be exactly 0,
as a slow seller's demand is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from perish_env.demand.counts import TAIL
from perish_env.model.arrays import Bools, Floats
from perish_env.model.compiled import inline, lean_kernel

SMALL_MEAN = 10.0  # whole demand below this is counted unit by unit
LEAST_DISPERSION = 0.6  # of such a count: steadier demand is rounded instead
_LARGEST_DISPERSION = 1000.0  # of a count, so that the search for a quantile is short
ROUNDING_VARIANCE = 1 / 12  # what rounding to whole units adds

_NEGLIGIBLE_MEAN = 1e-12
_SMALLEST_VARIATION = 1e-10  # the variance over the squared mean
_LARGEST_VARIATION = 25.0


@inline
def _is_count(mean: float, variance: float, whole: bool) -> bool:
    """Whether demand is negative binomial, and not a cube."""
    return whole and mean < SMALL_MEAN and variance > LEAST_DISPERSION * mean


@inline
def _cube_of(mean: float, variance: float, whole: bool) -> tuple[float, float, float]:
    """The scale, centre and width of scale·max(centre + width·Z, 0)³, for a standard normal Z."""
    if whole:
        variance -= ROUNDING_VARIANCE
    variation = min(max(variance / mean**2, _SMALLEST_VARIATION), _LARGEST_VARIATION)
    centre = 1 - variation / 9
    width = math.sqrt(variation) / 3

    cut = centre / width
    above_the_cut = math.erfc(-cut / math.sqrt(2)) / 2
    density = math.exp(-(cut**2) / 2) / math.sqrt(2 * math.pi)
    mean_cube = centre * (centre**2 + 3 * width**2) * above_the_cut
    mean_cube += width * (centre**2 + 2 * width**2) * density
    return mean / mean_cube, centre, width


@inline
def quantile(mean: float, variance: float, whole: bool, probability: float, normal: float) -> float:
    """One quantile, for use inside kernels. `normal` is the same quantile of a standard normal."""
    if mean <= _NEGLIGIBLE_MEAN:
        return 0.0
    if _is_count(mean, variance, whole):
        return _count_quantile(mean, variance, probability)
    scale, centre, width = _cube_of(mean, variance, whole)
    value = scale * max(centre + width * normal, 0.0) ** 3
    return np.floor(value + 0.5) if whole else value


@inline
def _count_quantile(mean: float, variance: float, probability: float) -> float:
    """Climb from 0 by the ratio that `counts.count_pmf` uses."""
    dispersion = min(max(variance / mean, 1 + 1e-9), _LARGEST_DISPERSION)
    base = mean / dispersion
    excess = 1 - 1 / dispersion
    mass = math.exp(base / excess * math.log1p(-excess))
    remaining = probability - mass
    value = 0.0
    while remaining >= 0 and (value < mean or mass > TAIL):
        mass *= (base + excess * value) / (value + 1)
        remaining -= mass
        value += 1
    return value


def quantiles(mean: Floats, variance: Floats, whole: bool, probability: Floats) -> Floats:
    """A quantile of each distribution. The arrays are broadcast to the result's shape."""
    arrays = np.broadcast_arrays(mean, variance, probability, ndtri(probability))
    means, variances, probabilities, normals = (array.astype(float).ravel() for array in arrays)
    values = np.empty(len(means))
    _fill_quantiles(means, variances, whole, probabilities, normals, values)
    return values.reshape(arrays[0].shape)


@lean_kernel
def _fill_quantiles(
    mean: Floats, variance: Floats, whole: bool, probability: Floats, normal: Floats, values: Floats
) -> None:
    for row in range(len(values)):
        values[row] = quantile(mean[row], variance[row], whole, probability[row], normal[row])


class Shapes(NamedTuple):
    """Which form each of n distributions has, and the numbers of its cube. Each array is (n,)."""

    is_count: Bools
    scale: Floats
    centre: Floats
    width: Floats


def shapes(mean: Floats, variance: Floats, whole: bool) -> Shapes:
    """The form of each distribution. The means are positive, and both arrays are (n,)."""
    table = np.empty((len(Shapes._fields), len(mean)))
    _fill_shapes(np.array(mean, float), np.array(variance, float), whole, table)
    return Shapes(table[0] > 0, *table[1:])


@lean_kernel
def _fill_shapes(mean: Floats, variance: Floats, whole: bool, table: Floats) -> None:
    for row in range(len(mean)):
        table[0, row] = _is_count(mean[row], variance[row], whole)
        table[1, row], table[2, row], table[3, row] = _cube_of(mean[row], variance[row], whole)
