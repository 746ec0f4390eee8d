"""The mean and the standard deviation of the total demand over the coming periods."""

from typing import NamedTuple

import numpy as np

from perish_baselines.marginal.paths import DemandPaths
from perish_env.demand.process import PredictiveDistribution
from perish_env.model.arrays import Floats


class Moments(NamedTuple):
    """Of each of n quantities of demand. Both have shape (n,)."""

    mean: Floats
    variance: Floats

    @property
    def deviation(self) -> Floats:
        return np.sqrt(np.maximum(self.variance, 0))

    @classmethod
    def of_pmfs(cls, pmfs: Floats) -> "Moments":
        """Of each row of a table of pmfs."""
        quantities = np.arange(pmfs.shape[1])
        means = pmfs @ quantities
        return cls(means, pmfs @ quantities**2 - means**2)

    @classmethod
    def of_paths(cls, paths: DemandPaths, periods: int) -> "Moments":
        """Of each row's total demand in the first `periods` periods."""
        totals = paths.demand[..., :periods].sum(axis=2)  # (cases, draws)
        return cls(totals.mean(axis=1)[paths.case], totals.var(axis=1)[paths.case])

    @classmethod
    def of_distribution(
        cls, distribution: PredictiveDistribution, periods: int, by_pmf: "Moments"
    ) -> "Moments":
        """As `of_paths`. `by_pmf` holds the moments of the distribution's table of pmfs."""
        # Demands are independent within each sequence, so their means and variances add up.
        pmf_index = distribution.pmf_index[..., :periods]
        means = by_pmf.mean[pmf_index].sum(axis=2)  # (n, sequences)
        mean_squares = by_pmf.variance[pmf_index].sum(axis=2) + means**2
        mean = (distribution.weight * means).sum(axis=1)
        return cls(mean, (distribution.weight * mean_squares).sum(axis=1) - mean**2)
