"""Demand from a SciPy distribution: fractional, discrete, or rounded to whole units."""

from typing import Any

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from perish_env.arrays import Array
from perish_env.demand import counts
from perish_env.demand.independent import Independent
from perish_env.demand.process import DemandProcess, periods_ahead
from perish_env.demand.spec import Cycle, Demand, DemandSpec, Mean, Variance, aligned, build_demand
from perish_env.errors import PerishError


class Continuous(DemandProcess):
    """Independent fractional demand: a SciPy family, with parameters that may cycle."""

    whole_units = False

    def __init__(self, name: str, parameters: dict[str, Array]) -> None:
        self.name, self.parameters = name, parameters
        self.cycle = max(map(len, parameters.values()), default=1)

    def law(self, method: str, period: Array | int, value: Array | float) -> Array:
        """Call `cdf`, `sf`, `ppf` or `isf` of each period's distribution."""
        import scipy.stats

        today = {key: values[period % self.cycle] for key, values in self.parameters.items()}
        return getattr(getattr(scipy.stats, self.name), method)(value, **today)

    def sample(self, period: Array, signal: Array, noise: Array) -> tuple[Array, Array]:
        demand = self.law("ppf", periods_ahead(period, noise.shape[1]), noise[..., 0])
        return demand.clip(0)[..., None], np.empty((*demand.shape, 0))


def _gamma(means: Array, variances: Array) -> Continuous:
    if ((means > 0) != (variances > 0)).any():
        raise PerishError("a gamma's mean and variance must both be positive, or both be 0")
    safe, spread = np.where(means > 0, means, 1e-100), np.where(means > 0, variances, 1e-200)
    return Continuous("gamma", {"a": safe**2 / spread, "scale": spread / safe})


class Exponential(DemandSpec):
    kind = "exponential"
    mean: Cycle[PositiveFloat]

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        return Continuous("expon", {"scale": np.array(self.mean)})


class Gamma(DemandSpec):
    kind = "gamma"
    mean: Cycle[Mean]
    variance: Cycle[Variance]

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        means, variances = aligned(mean=self.mean, variance=self.variance)
        return _gamma(means, variances)


class Scipy(DemandSpec):
    """A family in `scipy.stats`, by name. A frozen distribution is stored as this."""

    kind = "scipy"
    name: str
    parameters: dict[str, Cycle[float]] = {}

    def __hash__(self) -> int:
        return hash((self.name, *sorted(self.parameters.items())))

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        import scipy.stats

        family = getattr(scipy.stats, self.name, None)
        if not isinstance(family, scipy.stats.rv_discrete | scipy.stats.rv_continuous):
            raise PerishError(f"name={self.name!r} is not a distribution in scipy.stats")
        process = Continuous(self.name, dict(zip(self.parameters, aligned(**self.parameters))))
        try:
            days = [
                family(**{key: values[day] for key, values in process.parameters.items()})
                for day in range(process.cycle)
            ]
        except TypeError:
            raise PerishError(
                f"parameters={list(self.parameters)}: {self.name} takes {family.shapes}"
            ) from None
        for frozen in days:
            if not np.isfinite(frozen.mean()) or frozen.cdf(-1e-9) > 1e-6:
                raise PerishError(
                    f"{self.name} with {frozen.kwds} is not a demand: it needs valid parameters, "
                    "a finite mean and no negative values (try truncnorm or gamma)"
                )
        if isinstance(family, scipy.stats.rv_continuous):
            return process
        return Independent(counts.stack([self._pmf(frozen) for frozen in days]))

    def _pmf(self, frozen: Any) -> Array:
        size = 64
        while frozen.sf(size - 1) > 1e-12:
            size = counts.check_support(2 * size)
        pmf = frozen.pmf(np.arange(size))
        counts.check_probabilities(pmf, f"{self.name}, on the whole numbers,")
        return counts.trim(pmf)


class Rounded(DemandSpec):
    """Another independent demand, rounded to the nearest unit, with its tail lumped at `cap`."""

    kind = "rounded"
    demand: Demand
    cap: PositiveInt | None = None

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        inner = build_demand(self.demand, 0, horizon)
        if isinstance(inner, Continuous):
            pmfs = [self._round(inner, day) for day in range(inner.cycle)]
        elif type(inner) is Independent:
            pmfs = list(inner.pmfs)
        else:
            raise PerishError("only independent demand can be rounded, such as gamma or poisson")
        if self.cap is not None:
            pmfs = [np.append(pmf[: self.cap], pmf[self.cap :].sum()) for pmf in pmfs]
        return Independent(counts.stack([counts.trim(pmf) for pmf in pmfs]))

    def _round(self, inner: Continuous, day: int) -> Array:
        top = min(float(inner.law("isf", day, counts.TAIL)), self.cap or np.inf)
        edges = np.arange(counts.check_support(top + 1)) + 0.5
        return -np.diff(inner.law("sf", day, edges), prepend=1.0, append=0.0)
