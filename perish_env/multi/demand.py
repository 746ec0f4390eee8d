"""The demand of several products: each one's own, or shares of one total."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from perish_env.demand import counts
from perish_env.demand.independent import Independent, independent_part
from perish_env.demand.spec import DemandSpec, common_cycle
from perish_env.errors import PerishError, located
from perish_env.model.arrays import Floats, Ints

_RARE = 1e-6


class Demands:
    """Whole units of demand, independent from period to period.

    Args:
        specs: one for each product or, with `shares`, the one of their total.
        shares: the probability that a request is for each product, or None.
        products: how many there are.
        horizon: the problem's.

    Attributes:
        streams: the process of each of `specs`.
        cycle: the periods after which all of them repeat.
        distinct_periods: period t has the same demand as period `t % distinct_periods`.
    """

    def __init__(
        self,
        specs: Sequence[DemandSpec],
        shares: Sequence[float] | None,
        products: int,
        horizon: int | None,
    ) -> None:
        if shares is None and len(specs) != products:
            raise PerishError(
                f"there is one demand for {products} products",
                "give a list with a demand for each product, or add shares to split this one",
            )
        if shares is not None and len(specs) != 1:
            raise PerishError(
                "shares split one total demand, and there is a demand for each product",
                "give one demand, or set shares=None",
            )
        self.shares: Floats | None = None
        if shares is not None:
            counts.check_probabilities(shares, "shares")
            self.shares = np.array(shares) / sum(shares)
        with located("demand"):
            self.streams: list[Independent] = [
                independent_part(spec, horizon, "with several products, it") for spec in specs
            ]
            self.cycle = common_cycle(*(stream.cycle for stream in self.streams))
        self.distinct_periods = math.lcm(*(len(stream.pmfs) for stream in self.streams))

    def sample(self, rng: np.random.Generator, period: Ints, periods: int) -> Floats:
        """Draw `periods` periods from each `period` (n,) on, shape (n, periods, streams)."""
        no_signal = np.empty((len(period), 0))
        drawn = [
            stream.sample(period, no_signal, rng.random((len(period), periods, 1)))[0]
            for stream in self.streams
        ]
        return drawn[0] if len(drawn) == 1 else np.concatenate(drawn, axis=2)

    def pmfs(self, products: Sequence[int]) -> Floats:
        """The pmf of some products' demand together, shape (periods, demand).

        Period t has row `t % len(result)`.
        """
        if self.shares is not None:
            share = min(float(self.shares[list(products)].sum()), 1.0)
            return counts.stack([_thinned(pmf, share) for pmf in self.streams[0].pmfs])
        tables = [self.streams[product].pmfs for product in products]
        totals = []
        for period in range(int(np.lcm.reduce([len(table) for table in tables]))):
            total: Floats = np.ones(1)
            for table in tables:
                total = counts.trim(np.convolve(total, table[period % len(table)]))
            totals.append(total)
        return counts.stack(totals)

    def means(self) -> Floats:
        """Each product's mean demand, shape (distinct_periods, products)."""
        by_stream = [stream.pmfs @ np.arange(stream.pmfs.shape[1]) for stream in self.streams]
        means = np.column_stack([np.resize(each, self.distinct_periods) for each in by_stream])
        return means if self.shares is None else means * self.shares

    def peak(self, products: Sequence[int]) -> int:
        """A level that some products' demand together exceeds once in a million periods."""
        return int(counts.quantiles(self.pmfs(products), 1 - _RARE).max())


def _thinned(pmf: Floats, share: float) -> Floats:
    """The pmf of the requests that are kept, if each is kept with probability `share`."""
    kept_pmf = np.zeros(len(pmf))
    log_factorials = gammaln(np.arange(len(pmf)) + 1)
    for total in np.flatnonzero(pmf > 1e-18):
        kept = np.arange(total + 1)
        log_ways = log_factorials[total] - log_factorials[kept] - log_factorials[total - kept]
        log_binomial = log_ways + xlogy(kept, share) + xlog1py(total - kept, -share)
        kept_pmf[: total + 1] += pmf[total] * np.exp(log_binomial)
    return counts.trim(kept_pmf)
