"""An ordinary `Problem`, described and observed as a family would."""

import numpy as np

from perish_env.demand import counts
from perish_env.demand.independent import Independent
from perish_env.errors import NotApplicable
from perish_env.family.layout import FamilyLayout, Parameters
from perish_env.features import Support
from perish_env.model import Model
from perish_env.model.arrays import Array, Floats, Observations
from perish_env.single.problem import Problem

_FEATURES = ("lead_time", "lifo", "continuing", "initial_stock")
_SAME_PMF = 1e-8  # the most that two pmfs may differ by, over all their values


def parameters_of(problem: Model, who: str) -> Parameters:
    """The parameters of a problem of a family's kind, in whatever ranges they lie.

    Costs are divided by the outdating cost, which changes no decision.

    Raises:
        NotApplicable: if they do not describe the problem fully. The message begins with `who`.
    """
    Support(who, _FEATURES, "give a problem of the family's kind").check(problem)
    assert isinstance(problem, Problem)
    for name, needed in {"horizon": None, "discount": 1, "order_cost": 0}.items():
        if getattr(problem, name) != needed:
            cause = f"{who} cannot handle {name}={getattr(problem, name)}"
            raise NotApplicable(cause, f"every problem of the family has {name}={needed}")
    if problem.outdating_cost <= 0:
        cause = f"{who} cannot handle outdating_cost={problem.outdating_cost:g}"
        raise NotApplicable(cause, "the family measures costs by it, so it must be above 0")
    mean, dispersion = _negative_binomial(problem, who)
    return Parameters(
        lifetime=problem.layout.ages + 1,
        lead_time=problem.lead_time,
        lifo=float(problem.issuing == "lifo"),
        demand_mean=mean,
        dispersion=dispersion,
        shortage_cost=problem.shortage_cost / problem.outdating_cost,
        holding_cost=problem.holding_cost / problem.outdating_cost,
    )


def _negative_binomial(problem: Problem, who: str) -> tuple[float, float]:
    """Demand's mean and dispersion. The pmf is compared, so it may have been given in any way."""
    process = problem.process
    if type(process) is Independent and len(process.pmfs) == 1:
        pmf = process.pmfs[0]
        values = np.arange(len(pmf))
        mean = float(pmf @ values)
        variance = max(float(pmf @ (values - mean) ** 2), mean)
        given, fitted = counts.stack([pmf, counts.count_pmf(mean, variance)])
        if mean > 0 and np.abs(given - fitted).sum() < _SAME_PMF:
            return mean, variance / mean
    raise NotApplicable(
        f"{who} cannot handle this demand",
        "the family's demand is negative binomial, independent and the same in every period",
    )


class Member:
    """Turns the observations of one problem into those of a family, and back.

    Attributes:
        parameters: the problem's.
        entries: the length of the family's observation.

    Raises:
        NotApplicable: if the family's observation cannot show the problem.
    """

    def __init__(self, problem: Model, layout: FamilyLayout, who: str) -> None:
        self.parameters = parameters_of(problem, who)
        for name, value, most in zip(Parameters._fields, self.parameters, layout.room):
            if np.float32(value) > np.float32(most):
                raise NotApplicable(
                    f"{who} has no room for {name}={value:g}: its observation ends at {most:g}",
                    f"give a family whose range of {name} reaches that far",
                )
        self.entries = len(layout.names)
        self._columns = layout.own_columns(self.parameters)
        cycle_day, horizon_left = 0.0, 1.0
        self._without_stock = np.array(
            [*layout.initial_inventory, *self.parameters, cycle_day, horizon_left], np.float32
        )

    def observe(self, plain: Array) -> Observations:
        """The family's observations for the problem's own: one, or a batch."""
        shown = np.empty((*plain.shape[:-1], len(self._without_stock)), np.float32)
        shown[:] = self._without_stock
        shown[..., self._columns] = plain[..., :-2]
        return shown

    def plain(self, shown: Array) -> Floats:
        """The problem's own observations for the family's: one, or a batch."""
        return np.concatenate([shown[..., self._columns], shown[..., -2:]], axis=-1)
