"""Demand from a SciPy distribution: fractional, discrete, or rounded to whole units.

`scipy.stats` is slow to import, so it is imported only where it is used.
"""

from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from perish_env.demand import counts
from perish_env.demand.independent import Independent
from perish_env.demand.process import DemandProcess, no_signals, periods_ahead
from perish_env.demand.spec import Cycle, Demand, DemandSpec, Mean, Variance, aligned, build_demand
from perish_env.errors import PerishError
from perish_env.model.arrays import Floats, Ints
from perish_env.model.validation import LARGEST_COUNT

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

_NEGLIGIBLE_MEAN = 1e-100
_NEGLIGIBLE_VARIANCE = 1e-200


class Continuous(DemandProcess):
    """Independent fractional demand.

    Args:
        name: a family in `scipy.stats`.
        parameters: each of the family's keywords, with its value on each day of the cycle.
    """

    whole_units = False

    def __init__(self, name: str, parameters: dict[str, Floats]) -> None:
        self.name = name
        self.parameters = parameters
        self.cycle = max(map(len, parameters.values()), default=1)

    def evaluate(self, method: str, period: Ints | int, value: Floats | float) -> Floats:
        """Call `cdf`, `sf`, `ppf` or `isf` of each period's distribution."""
        import scipy.stats

        family = getattr(scipy.stats, self.name)
        day = period % self.cycle
        parameters = {key: values[day] for key, values in self.parameters.items()}
        return getattr(family, method)(value, **parameters)

    def sample(self, period: Ints, signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
        count, periods = noise.shape[:2]
        demand = self.evaluate("ppf", periods_ahead(period, periods), noise[..., 0])
        return demand.clip(0)[..., None], no_signals(count, periods)


class Exponential(DemandSpec):
    """Fractional demand with an exponential distribution."""

    kind = "exponential"
    mean: Cycle[Annotated[float, Field(gt=0, le=LARGEST_COUNT)]]

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        return Continuous("expon", {"scale": np.array(self.mean)})


class Gamma(DemandSpec):
    """Fractional demand with a gamma distribution. A day with a mean of 0 has no demand."""

    kind = "gamma"
    mean: Cycle[Mean]
    variance: Cycle[Variance]

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        means, variances = aligned(mean=self.mean, variance=self.variance)
        has_demand = means > _NEGLIGIBLE_MEAN
        if (has_demand != (variances > _NEGLIGIBLE_VARIANCE)).any():
            raise PerishError(
                "a gamma has a mean or a variance of 0, but not both",
                "make both positive, or both 0",
            )
        # SciPy has no gamma with a mean of 0, so a vanishingly small one stands in for it.
        means = np.where(has_demand, means, _NEGLIGIBLE_MEAN)
        variances = np.where(has_demand, variances, _NEGLIGIBLE_VARIANCE)
        return Continuous("gamma", {"a": means**2 / variances, "scale": variances / means})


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
            raise PerishError(
                f"name={self.name!r} is not a distribution in scipy.stats",
                "give one such as 'poisson' or 'lognorm'",
            )
        parameters = dict(zip(self.parameters, aligned(**self.parameters)))
        process = Continuous(self.name, parameters)
        days = [self._frozen(parameters, day) for day in range(process.cycle)]
        if isinstance(family, scipy.stats.rv_continuous):
            return process
        return Independent(counts.stack([self._pmf(frozen) for frozen in days]))

    def _frozen(self, parameters: dict[str, Floats], day: int) -> "rv_frozen":
        """One day's distribution, checked to be a demand."""
        import scipy.stats

        family = getattr(scipy.stats, self.name)
        keywords = {key: float(values[day]) for key, values in parameters.items()}
        try:
            frozen = family(**keywords)
        except TypeError:
            raise PerishError(
                f"parameters={list(keywords)} do not fit {self.name}",
                f"it takes {family.shapes or 'loc and scale'}",
            ) from None
        with np.errstate(all="ignore"):  # an overflow is refused below
            is_demand = np.isfinite(frozen.mean()) and not frozen.cdf(-1e-9) > 1e-6
        if not is_demand:
            raise PerishError(
                f"{self.name} with {keywords} is not a demand: it needs valid parameters, "
                "a finite mean and no negative values",
                "try truncnorm or gamma",
            )
        return frozen

    def _pmf(self, frozen: "rv_frozen") -> Floats:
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
    cap: Annotated[int, Field(ge=1, le=LARGEST_COUNT)] | None = None

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        inner = build_demand(self.demand, 0, horizon)
        if isinstance(inner, Continuous):
            pmfs = [self._rounded_pmf(inner, day) for day in range(inner.cycle)]
        elif type(inner) is Independent:
            pmfs = list(inner.pmfs)
        else:
            raise PerishError(
                "only independent demand can be rounded", "give one such as gamma or poisson"
            )
        if self.cap is not None:
            pmfs = [np.append(pmf[: self.cap], pmf[self.cap :].sum()) for pmf in pmfs]
        return Independent(counts.stack([counts.trim(pmf) for pmf in pmfs]))

    def _rounded_pmf(self, inner: Continuous, day: int) -> Floats:
        largest = min(float(inner.evaluate("isf", day, counts.TAIL)), self.cap or np.inf)
        upper_edges = np.arange(counts.check_support(largest + 1)) + 0.5
        survival = inner.evaluate("sf", day, upper_edges)
        return -np.diff(survival, prepend=1.0, append=0.0)
