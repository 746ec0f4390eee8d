"""What an evaluation reports, and the quantities that it is made from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from perish_env.model import Model
from perish_env.model.arrays import Floats
from perish_env.single.layout import State
from perish_env.single.transition import COST, DEMAND, FLOWS, HELD, OUTDATED, SHORTAGE

TALLIES = ("cost", "shortage", "held", "outdated", "demand", "unmet")
"""What every method adds up. `unmet` is the shortage without the backlog of earlier periods.

Any flows that a model has beyond the `FLOWS` come after these.
"""
_TALLIED_FLOWS = [COST, SHORTAGE, HELD, OUTDATED, DEMAND]

Measure = Callable[[State, Floats], Floats]
"""Gives further quantities to add up, shape (n, k), for n states and the order placed in each."""


def tallies(flows: Floats) -> Floats:
    """The `TALLIES` of the kernel's flows. The first axis of each is the quantity."""
    unmet = np.minimum(flows[SHORTAGE], flows[DEMAND])
    return np.stack([*(flows[flow] for flow in _TALLIED_FLOWS), unmet, *flows[len(FLOWS) :]])


def _as_flows(totals: Floats) -> Floats:
    """The flows that some `TALLIES` were made from, but for the units ordered."""
    flows = np.append(np.zeros(len(FLOWS)), totals[len(TALLIES) :])
    flows[_TALLIED_FLOWS] = totals[: len(_TALLIED_FLOWS)]
    return flows


class Measured(NamedTuple):
    """The sums of a `Measure`, with each period weighted as it is in the cost."""

    by_period: Floats  # (periods, k), expected; in a continuing task, by day of the cycle
    by_episode: Floats | None  # (episodes,), over all periods and quantities; None if exact


class Difference(NamedTuple):
    """One cost less another, as `Evaluation.difference` returns it.

    Attributes:
        mean: the difference.
        stderr: its standard error, which is 0 if both costs are exact.
        low, high: the ends of its 95% confidence interval.

    Examples:
        >>> from perish_baselines import evaluate
        >>> evaluate("b", "markov").difference(evaluate("opt", "markov")).low > 0
        True
    """

    mean: float
    stderr: float
    low: float
    high: float


class Samples(NamedTuple):
    """The episodes behind a simulated cost."""

    costs: Floats  # (episodes,)
    drawn_from: tuple[object, ...]  # the problem and the `Draw`


@dataclass(frozen=True)
class Evaluation:
    """A policy's score in the problem's own costs, as `evaluate` returns it.

    Attributes:
        cost: the expected discounted total, or for a continuing task with `discount=1` the
            average per period.
        stderr: the standard error of `cost`; 0 if it is exact.
        method: "exact" or "simulated".
        components: `cost` split into "ordering" (less the final credit), "shortage", "holding"
            and "outdating". Several products add "substitution" and "sales", which is negative.
        fill_rate: the share of demand that is met on its day.
        waste_rate: outdated units over those outdated or sold. Stock left at the end is in neither.
        episodes: how many were simulated; 0 if the result is exact.
        by_product: for each of several products, the mean units `ordered`, `issued`, `held` and
            `outdated`, and the `demand` for it, with its `shortage` and the part `substituted`.
            They are totals of an episode, or in a continuing task weighted as the cost is. It is
            empty for one product.

    Examples:
        >>> from perish_baselines import evaluate
        >>> score = evaluate("base-stock", "platelets")
        >>> round(score.cost, 1), score.stderr, score.method
        (9157.3, 0.0, 'exact')
    """

    cost: float
    stderr: float
    method: Literal["exact", "simulated"]
    components: dict[str, float]
    fill_rate: float
    waste_rate: float
    episodes: int = 0
    by_product: dict[str, dict[str, float]] = field(default_factory=dict, repr=False, kw_only=True)
    _samples: Samples | None = field(default=None, repr=False, compare=False)

    def difference(self, other: "Evaluation") -> Difference:
        """This cost less another's.

        Two simulations with the same problem, seed and number of episodes met the same demand, so
        they are compared episode by episode, which makes the interval narrower.
        """
        stderr = _stderr_of_difference(self, other, 1.0)
        return interval(self.cost - other.cost, stderr, max(self.episodes, other.episodes))


def evaluation_of(
    problem: Model, discounted: Floats, undiscounted: Floats, samples: Samples | None = None
) -> Evaluation:
    """Make an `Evaluation` from the expected `TALLIES`.

    Args:
        problem: gives the unit costs.
        discounted: the tallies with each period weighted as it is in the cost.
        undiscounted: the tallies from which the fill rate and the waste rate are taken.
        samples: the episodes, unless the tallies are exact.
    """
    _, _, _, wasted, demand, unmet = undiscounted[: len(TALLIES)].tolist()
    has_backlog = problem.layout.backlog_column is not None
    sold = demand if has_backlog else demand - unmet
    flows = _as_flows(discounted)
    return Evaluation(
        cost=float(flows[COST]),
        stderr=0.0 if samples is None else standard_error(samples.costs),
        method="exact" if samples is None else "simulated",
        components=problem.cost_components(flows),
        fill_rate=1 - unmet / demand if demand else 1.0,
        waste_rate=wasted / (wasted + sold) if wasted + sold > 0 else 0.0,
        episodes=0 if samples is None else len(samples.costs),
        by_product=problem.flows_by_product(_as_flows(undiscounted)),
        _samples=samples,
    )


def with_exact_cost(simulated: Evaluation, cost: float) -> Evaluation:
    """A simulated score, with its cost replaced by one that is known exactly."""
    return replace(simulated, cost=cost, stderr=0.0, method="exact", episodes=0, _samples=None)


def excess_share(mine: Evaluation, theirs: Evaluation) -> Difference:
    """One cost less another, as a share of the other. The interval allows for the noise in both."""
    scale = abs(theirs.cost)
    ratio = mine.cost / theirs.cost
    stderr = _stderr_of_difference(mine, theirs, ratio)  # by the delta method
    samples = max(mine.episodes, theirs.episodes)
    return interval((mine.cost - theirs.cost) / scale, stderr / scale, samples)


def _stderr_of_difference(mine: Evaluation, theirs: Evaluation, factor: float) -> float:
    """The standard error of one cost less `factor` times another."""
    first, second = mine._samples, theirs._samples
    if first is not None and second is not None and first.drawn_from == second.drawn_from:
        return standard_error(first.costs - factor * second.costs)
    return float(np.hypot(mine.stderr, factor * theirs.stderr))


def standard_error(samples: Floats) -> float:
    return float(samples.std(ddof=1) / np.sqrt(len(samples)))


def interval(mean: float, stderr: float, samples: int) -> Difference:
    """Student's 95% interval around a mean of so many samples, or of 0 if it is exact."""
    half_width = float(stdtrit(samples - 1, 0.975)) * stderr if samples else 0.0
    return Difference(mean, stderr, mean - half_width, mean + half_width)
