"""What the rules with a few parameters share. Those given stay fixed, and the rest are searched."""

from collections.abc import Sequence

import numpy as np

from perish_baselines.core import Policy
from perish_env import NotApplicable, PerishError, Problem
from perish_env.demand.process import periods_ahead
from perish_env.demand.summary import sample_paths
from perish_env.model.arrays import Floats
from perish_env.single.layout import State

Levels = float | Sequence[float]
"""One number, or one for each day of the demand's cycle."""

_LONGEST_CYCLE = 31  # in which a parameter for each day is searched
_MULTIPLES = (0, 0.5, 1, 1.25, 1.5, 2, 3, 4)  # of the mean demand until the next delivery
_SAMPLED_PERIODS = 20_000  # for a mean, where demand has no known pmf


class ParametricPolicy(Policy):
    """A rule with a few `parameters`. A subclass writes `_rule`, and sets `_values`."""

    parameters: dict[str, float | list[float]]
    _values: Floats  # the parameters as one array

    def orders(self, state: State) -> Floats:
        return self._rule(state, self._values)

    def _rule(self, state: State, values: Floats) -> Floats:
        """Each state's order under any values of the parameters, before it is cut."""
        raise NotImplementedError

    def _position(self, state: State) -> Floats:
        return self.problem.layout.position(state.inventory)

    def _rounded(self, quantities: Floats) -> Floats:
        return quantities if self.problem.continuous else np.floor(quantities + 0.5)


def given_values(name: str, given: Levels | None, days: int = 1) -> Floats:
    """Check a user's parameter, and return it with shape (days,). It is NaN if not given."""
    if given is None:
        return np.full(days, np.nan)
    fix = "give one number"
    if days > 1:
        fix += f", or {days}: one for each day of the cycle"
    misfit = PerishError(f"{name}={given!r} does not fit", fix)
    try:
        values = np.atleast_1d(given)
    except ValueError:  # lists of unequal lengths
        raise misfit from None
    if values.dtype.kind not in "iuf" or values.shape not in ((1,), (days,)):
        raise misfit
    if not np.isfinite(values).all():
        raise PerishError(f"{name}={given!r} is not allowed", "give finite numbers")
    return np.resize(values.astype(float), days)


def pmf_mean(pmf: Floats | None) -> float:
    """The mean of a pmf on 0, 1, 2, ... that the process is known to have."""
    assert pmf is not None
    return float(pmf @ np.arange(len(pmf)))


def daily_means(problem: Problem) -> Floats:
    """The mean demand on each day of the cycle, shape (cycle,)."""
    process = problem.process.belief
    if process.marginal(0) is None:
        demand, _ = sample_paths(process, process.cycle, 1 + _SAMPLED_PERIODS // process.cycle)
        return demand.mean(axis=0)
    return np.array([pmf_mean(process.marginal(day)) for day in range(process.cycle)])


def starting_levels(problem: Problem, days: int) -> list[Floats]:
    """Rising levels to start a search from, each of shape (days,). `days` is 1 or the cycle."""
    if days > _LONGEST_CYCLE:
        raise NotApplicable(f"a cycle of {days} days has too many levels to search", "give them")
    means = daily_means(problem)
    if days == 1:
        means = means.mean(keepdims=True)
    days_covered = periods_ahead(np.arange(days), problem.lead_time + 1) % days
    until_next_delivery = means[days_covered].sum(axis=1)
    return [multiple * until_next_delivery for multiple in _MULTIPLES]
