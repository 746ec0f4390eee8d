"""Whether the balancing policies are proven to cost at most twice the optimum.

Sections and theorems are those of the paper, arXiv:1605.01442.

- P, H and W are the shortage, holding and outdating costs that one order will cause (section 3.2).
- B, the balancing policy, orders the quantity at which P = H + W (section 3.3).
- q^L, the myopic order, is the smallest that minimises P + H + W (section 5).
- TB, the truncated-balancing policy, keeps B's order between q^L and an upper bound (section 5).
- PB is the proportional-balancing policy of Chao et al., whose factor the paper quotes (section 6).

B and TB cost at most twice the optimum whenever FIFO is an optimal way to issue (Theorems 1 and 3).
`conditions` checks whether it is. Where no condition is met the factor is *not shown*, which does
not mean that it fails. B always costs at most twice the best base-stock policy (Theorem 2).

Stock that keeps is the paper's model with a lifetime beyond the horizon. There all ways to issue
cost the same, so FIFO is optimal.
"""

from dataclasses import dataclass

import numpy as np

from perish_baselines.core import (
    EVALUATION,
    EnvLike,
    TransformedCosts,
    changing_part,
    generator,
    problem_of,
)
from perish_baselines.theory.bound import window_bound
from perish_baselines.theory.conditions import Condition, sufficient_conditions, value_condition
from perish_baselines.theory.newsvendor import newsvendor_levels
from perish_env import Problem
from perish_env.demand.summary import sample_paths
from perish_env.features import Support, features_of

SUPPORT = Support(
    "the guarantees", ("backlog", "continuous", "keeps"), "measure the gap with bench()"
)

# Stored reports hold these phrases, so they do not follow the wording of `features_of`.
_REPORTED_AS = {
    "two_streams": "LIFO issuing",
    "replay": "replayed demand, whose true law is unknown",
}

_RARE = 2e-5  # units a period beyond `max_order`, as a derived one leaves at most
_SLIGHT = 0.01  # of the optimal cost
_SAMPLED_PERIODS = 200_000  # in all, where demand has no known pmf
_LONGEST_PATH = 1000


@dataclass(frozen=True)
class Guarantee:
    """What is proven about a problem, as `guarantee` returns it.

    A factor bounds a policy's expected cost as a multiple of another's. A factor of None is not
    shown, and may still be true.

    Attributes:
        factor: of the policies "b" and "tb", against the optimum. It is 2 or None.
        chao_factor: of Chao et al.'s policy "pb", against the optimum.
        base_stock_factor: of "b", against the best base-stock policy. It is 2 or None.
        outside_model: a phrase for each way in which the problem is not the paper's. If there is
            any, every factor is None and there are no conditions.
        conditions: the three sufficient conditions for `factor`, then the necessary and
            sufficient one. Stock that keeps has one condition, which holds.

    Examples:
        >>> from perish_baselines import guarantee
        >>> from perish_env import Problem
        >>> found = guarantee(Problem(lead_time=1))
        >>> found.factor, found.outside_model
        (None, ('a lead time',))
    """

    factor: int | None
    chao_factor: float | None
    base_stock_factor: int | None
    outside_model: tuple[str, ...]
    conditions: tuple[Condition, ...]


def guarantee(env: EnvLike) -> Guarantee:
    """Check whether the policies "b" and "tb" are proven to cost at most twice the optimum.

    A problem outside the paper's model is not an error: `outside_model` says why it is outside.

    Args:
        env: an env, a `Problem` or a scenario.

    Returns:
        The factors that are proven, and the verdict on each of the paper's conditions.

    Raises:
        PerishError: if `env` holds no problem.

    Examples:
        >>> from perish_baselines import guarantee
        >>> found = guarantee("example-2")
        >>> found.factor, found.chao_factor
        (2, 2.3)
        >>> [condition.name for condition in found.conditions if condition.holds]
        ['demand and holding cost']
    """
    problem = problem_of(env, "the guarantee")
    if (part := changing_part(env)) is not None:
        return _nothing_proven(f"a {part}, which may change it", *_departures(problem))
    return check(problem, thorough=True)


def check(problem: Problem, thorough: bool) -> Guarantee:
    """As `guarantee`. Unless `thorough`, the solver is spared once a sufficient condition holds."""
    if departures := _departures(problem):
        return _nothing_proven(*departures)
    levels = newsvendor_levels(problem)
    if _max_order_matters(problem, levels.highest_so_far[-1]):
        return _nothing_proven("a max_order that cuts demand short")

    if problem.lifetime is None:
        condition = Condition("stock that keeps", True, "all ways to issue cost the same", {})
        return Guarantee(2, None, 2, outside_model=(), conditions=(condition,))

    conditions = sufficient_conditions(problem, levels)
    if thorough or not any(condition.holds for condition in conditions):
        conditions.append(value_condition(problem, levels))
    fifo_is_optimal = any(condition.holds for condition in conditions)
    return Guarantee(
        factor=2 if fifo_is_optimal else None,
        chao_factor=_chao_factor(problem, problem.lifetime),
        base_stock_factor=2,
        outside_model=(),
        conditions=tuple(conditions),
    )


def _nothing_proven(*departures: str) -> Guarantee:
    return Guarantee(None, None, None, outside_model=departures, conditions=())


def _departures(problem: Problem) -> list[str]:
    """A phrase for each feature that the proofs do not cover, whether we know it or not."""
    return [
        _REPORTED_AS.get(name, phrase)
        for name, phrase in features_of(problem).items()
        if name not in SUPPORT.features
    ]


def _chao_factor(problem: Problem, lifetime: int) -> float:
    """2 + (K - 2)h / (Kh + w), for a lifetime K and the transformed unit costs h and w."""
    costs = TransformedCosts.of(problem)
    if costs.holding == 0 or lifetime <= 2:
        return 2.0
    return 2 + (lifetime - 2) * costs.holding / (lifetime * costs.holding + costs.outdating)


def _max_order_matters(problem: Problem, highest_level: float) -> bool:
    """Whether `max_order`, which the paper does not have, changes the problem.

    One that covers every newsvendor level is only another upper bound on the optimal order. Any
    other must force a shortage that is next to nothing beside the optimal cost.
    """
    if highest_level <= problem.max_order and not problem.backlog:
        return False
    assert problem.horizon is not None
    units_short = _demand_beyond_max_order(problem, problem.horizon)
    if units_short <= _RARE * problem.horizon:
        return False
    # The quickest bound will do. It leaves out the purchases, which no policy avoids.
    bound = window_bound(problem, generator(0, EVALUATION), episodes=16)
    shortage_cost = TransformedCosts.of(problem).shortage * units_short
    return shortage_cost > _SLIGHT * bound.value


def _demand_beyond_max_order(problem: Problem, horizon: int) -> float:
    """The expected sum over the horizon of (demand - max_order)+."""
    process = problem.process
    if process.marginal(0) is None:
        periods = min(horizon, _LONGEST_PATH)
        demand, _ = sample_paths(process, periods, _SAMPLED_PERIODS // periods)
        return horizon * float((demand - problem.max_order).clip(0).mean())
    total = 0.0
    for period in range(horizon):
        tail = np.asarray(process.marginal(period))[problem.max_order :]
        total += tail @ np.arange(len(tail))
    return total
