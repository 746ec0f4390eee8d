"""Whether B and TB are proven to cost at most twice the optimum (the paper's section 6).

The factor holds when FIFO is an optimal way to issue. Three conditions suffice for that, and a
fourth, read from the solver's values, is necessary as well. Where none is met the factor is *not
shown*, which does not mean that it fails.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from perish_baselines.core import TransformedCosts, problem_of
from perish_baselines.solver import StateSpace, backward, check_solvable
from perish_baselines.theory.bound import lower_bound
from perish_env import Problem
from perish_env.arrays import Array
from perish_env.demand import counts
from perish_env.demand.announced import Announced
from perish_env.demand.continuous import Continuous
from perish_env.demand.summary import sample_paths
from perish_env.errors import NotApplicable

_ROUNDING = 1e-9
_SOLVER_BYTES = 4e8
_RARE = 2e-5  # units a period beyond `max_order`, as a derived one leaves at most
_SLIGHT = 0.01  # of the optimal cost


@dataclass(frozen=True)
class Condition:
    """`holds` is None if the condition could not be checked; `detail` then says why."""

    name: str
    holds: bool | None
    detail: str
    numbers: dict[str, float]


@dataclass(frozen=True)
class Guarantee:
    """What is proven about a problem. A factor of None is not shown, and may still be true.

    Attributes:
        factor: of B and TB, against the optimum.
        chao_factor: of Chao et al.'s PB, against the optimum.
        base_stock_factor: of B, against the best base-stock policy.
        outside_model: the ways in which the problem is not the paper's.
        conditions: the three sufficient conditions, then the necessary and sufficient one.
    """

    factor: int | None
    chao_factor: float | None
    base_stock_factor: int | None
    outside_model: tuple[str, ...]
    conditions: tuple[Condition, ...]


def guarantee(env: Any) -> Guarantee:
    """Check the paper's conditions on an env, a `Problem` or a scenario."""
    return check(problem_of(env), thorough=True)


def check(problem: Problem, thorough: bool) -> Guarantee:
    """Unless `thorough`, the solver is spared once a sufficient condition holds."""
    outside = tuple(_departures(problem))
    if outside:
        return Guarantee(None, None, None, outside, ())
    (p, h, w), beta, lifetime = TransformedCosts.of(problem), problem.discount, problem.lifetime
    fall, gamma, tops = _fractiles(problem, p / (p + h) if h else 1.0)
    if _cap_matters(problem, tops[-1]):
        return Guarantee(None, None, None, ("a max_order that cuts demand short",), ())
    small = (1 - beta) / beta * w
    mixed = ((1 - gamma) * p + (1 / beta - gamma) * w) / gamma
    worst = ", the worst case" if fall is None else ""
    if fall is None:
        needs = "it needs independent demand or a finite chain of signals"
        rising = Condition("rising demand", None, needs, {})
    else:
        how = f"it can fall by {fall:.4g}" if fall else "it never does"
        detail = f"the newsvendor level must not fall; {how}"
        rising = Condition("rising demand", fall == 0, detail, {"largest_fall": fall})
    conditions = [
        rising,
        Condition(
            "small holding cost",
            h <= small + _ROUNDING * h,
            f"h = {h:.4g} must be at most (1 - beta) w / beta = {small:.4g}",
            {"h": h, "bound": small},
        ),
        Condition(
            "demand and holding cost",
            h <= mixed + _ROUNDING * h,
            f"h = {h:.4g} must be at most {mixed:.4g}, from gamma = {gamma:.4g}{worst}",
            {"h": h, "gamma": gamma, "bound": mixed},
        ),
    ]
    if thorough or not any(condition.holds for condition in conditions):
        conditions.append(_from_values(problem, tops, w / beta))
    chao = 2 + max(lifetime - 2, 0) * h / (lifetime * h + w) if h else 2.0
    factor = 2 if any(condition.holds for condition in conditions) else None
    return Guarantee(factor, chao, 2, (), tuple(conditions))


def _departures(problem: Problem) -> Iterator[str]:
    process = problem.process
    found = {
        "a lead time": problem.lead_time,
        "LIFO issuing": problem.issuing == "lifo" or process.streams == 2,
        "a fixed order cost": problem.fixed_order_cost,
        "a cap on the inventory position": problem.max_position,
        "a random life": problem.shelf_life,
        "no horizon": problem.horizon is None,
        "stock at the start": any(problem.initial_stock),
        "replayed demand, whose true law is unknown": process.belief is not process,
    }
    yield from (name for name, present in found.items() if present)


def _cap_matters(problem: Problem, newsvendor: float) -> bool:
    """The paper has no `max_order`. One that covers every newsvendor level is only another q^U;
    any other must leave a shortage that is next to nothing beside the optimal cost."""
    process, largest, periods = problem.process, problem.max_order, problem.horizon or 0
    if newsvendor <= largest and not problem.backlog:
        return False
    if process.marginal(0) is None:
        demand, _ = sample_paths(process, min(periods, 1000), 200_000 // min(periods, 1000))
        beyond = periods * float((demand - largest).clip(0).mean())
    else:
        tails = (np.asarray(process.marginal(period))[largest:] for period in range(periods))
        beyond = sum(tail @ np.arange(len(tail)) for tail in tails)
    if beyond <= _RARE * periods:
        return False
    bound = lower_bound(problem, episodes=16)
    return TransformedCosts.of(problem).shortage * beyond > _SLIGHT * (
        bound.value - bound.hindsight
    )


def _fractiles(problem: Problem, ratio: float) -> tuple[float | None, float, Array]:
    """The largest fall of the newsvendor level along any path, γ, and its running maximum."""
    process, horizon = problem.process, problem.horizon or 0
    if ratio == 1:
        return 0.0, 1.0, np.full(horizon, np.inf)
    if isinstance(process, Continuous):
        levels = process.law("ppf", np.arange(horizon), ratio) * np.ones(horizon)
        tops = np.maximum.accumulate(levels)
        gamma = max(float(process.law("cdf", np.arange(horizon), tops).max()), _ROUNDING)
        return float((tops - levels).max()), gamma, tops
    if process.signal_shape(0) is None:
        return None, 1.0, np.full(horizon, np.inf)
    fall, gamma, tops, before = 0.0, _ROUNDING, np.zeros(horizon), np.zeros(1)
    for period in range(horizon):
        if isinstance(process, Announced):
            pmfs = process.given_count(period)
        else:
            pmfs = process.stage(period).pmfs
        chained, pmfs = pmfs.shape[1] > 1, pmfs.reshape(-1, pmfs.shape[2])
        if chained and period == 0:
            before = np.where(process.first_signals() > 0, 0, -1)  # -1: no path leads here
        levels = counts.quantiles(pmfs, ratio)
        top = np.where(before >= 0, np.maximum(before, levels), -1)
        fall, tops[period] = max(fall, float((top - levels).max())), top.max()
        gamma = max(gamma, (pmfs * (np.arange(pmfs.shape[1]) <= top[:, None])).sum(axis=1).max())
        before = top.max(keepdims=True)
        if chained:
            before = np.where(
                process.stage(period).transition_matrix.toarray() > 0, top[:, None], -1
            ).max(axis=0)
    return fall, min(float(gamma), 1.0), tops


def _from_values(problem: Problem, tops: Array, bound: float) -> Condition:
    """One more unit of any age must raise the optimal cost by no more than w / β."""
    name = "optimal values (necessary and sufficient)"
    if problem.backlog:
        return Condition(name, None, "it is checked for lost sales only", {})
    try:
        check_solvable(problem, 0, _SOLVER_BYTES)
    except NotApplicable as reason:
        return Condition(name, None, str(reason).partition(";")[0], {})
    space, rises = StateSpace(problem, 0), []
    stocks, steps = space.stocks(), []
    for age, unit in enumerate(np.eye(problem.lifetime - 1, dtype=int)):
        below = np.flatnonzero(stocks[:, age] < problem.layout.high[age])
        steps.append((below, space.find(stocks[below] + unit)))
    for before, (values, _) in zip(reversed(range(len(tops) - 1)), backward(space)):
        least = np.argmax(problem.process.stage(before).pmfs.sum(axis=(0, 1)) > 0)
        for below, above in steps:
            rows = space.stock_total[below] < tops[before] - least
            rises.append((values[above[rows]] - values[below[rows]]).max(initial=-np.inf))
    rise = float(max(rises, default=-np.inf)) + problem.order_cost
    if rise == -np.inf:
        return Condition(name, True, "no stock is carried over, so issuing has no choice", {})
    detail = f"one more unit adds up to {rise:.4g} to the cost, and may add w / beta = {bound:.4g}"
    holds = rise <= bound + _ROUNDING * (bound + problem.shortage_cost)
    return Condition(name, holds, detail, {"largest_rise": rise, "bound": bound})
