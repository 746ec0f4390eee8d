"""`lower_bound`: the optimum where that is cheap, and otherwise the best affordable relaxation."""

import contextlib
import warnings
from typing import NamedTuple

from perish_baselines.core import (
    EVALUATION,
    EnvLike,
    generator,
    model_of,
    problem_of,
    warn_if_changed,
)
from perish_baselines.solver import solve
from perish_baselines.theory.bound.accounting import hindsight_cost
from perish_baselines.theory.bound.lagged import lagged_bound
from perish_baselines.theory.bound.position import position_bound
from perish_baselines.theory.bound.revealed import revealed_bound
from perish_baselines.theory.bound.sampling import Estimate
from perish_baselines.theory.bound.several import cheapest_service, newsvendor_bound
from perish_baselines.theory.bound.windows import WORK, window_bound
from perish_env import MultiProblem, NotApplicable, Problem
from perish_env.features import Support
from perish_env.model import Model
from perish_env.model.validation import whole_number

# The windows hold with all of these. A relaxation that holds with fewer has a `Support` of its own.
SUPPORT = Support(
    "the lower bound",
    (
        *("backlog", "continuous", "continuing", "initial_stock", "lead_time"),
        *("max_position", "fixed_order_cost", "lifo", "two_streams", "shelf_life", "keeps"),
    ),
    "compare policies with each other instead",
)

_SOLVER_BYTES = 3e8  # which also limits the solver's operations, to a few seconds' worth
_SOLVER_SWEEPS = 300
# The share of a cost by which two exact methods can differ, since each drops very rare demands.
_ROUNDING = 1e-8
_AS_A_CHECK = 0.1  # the share of their usual work that the windows get beside a finer relaxation

# Each sample has a stream of its own, so that the estimates are independent.
_HINDSIGHT, _STOCK, _POSITION, _WINDOWS = range(4)


class LowerBound(NamedTuple):
    """A cost that no policy can beat, as `lower_bound` returns it. It need be no policy's cost.

    Attributes:
        value: the bound, in the units of `evaluate(...).cost`.
        stderr: its standard error, which comes from sampling the signals and the demand.
        hindsight: the part that would remain with perfect hindsight: buying what is demanded.

    Examples:
        >>> from perish_baselines import lower_bound
        >>> from perish_env import Problem
        >>> always_two = {"kind": "pmf", "pmf": [0, 0, 1]}
        >>> lower_bound(Problem(horizon=5, order_cost=3, demand=always_two))
        LowerBound(value=30.0, stderr=0.0, hindsight=30.0)
    """

    value: float
    stderr: float
    hindsight: float


def lower_bound(env: EnvLike, *, episodes: int | None = None, seed: int = 0) -> LowerBound:
    """Bound the optimal cost from below, in a few seconds.

    Where the problem is small, the bound is the optimum. Otherwise it is the best of the
    relaxations that the size of the problem allows; docs/bounds.md describes them. One that samples
    is a bound up to its standard error.

    Args:
        env: an env, a problem or a scenario.
        episodes: the paths of signals to sample, or with several products the samples of each
            distinct period. The default follows the work that each takes.
        seed: for that sample.

    Returns:
        The bound, with its standard error.

    Raises:
        NotApplicable: if demand is replayed, or the problem has a feature that the bound does not
            know.
        PerishError: if `episodes` is not a whole number from 1.

    Examples:
        >>> from perish_baselines import lower_bound, solve
        >>> round(lower_bound("markov").value, 2), round(solve("markov").cost, 2)
        (50.0, 50.0)
    """
    model = model_of(env)
    if episodes is not None:
        episodes = whole_number("episodes", episodes, 1)
    warn_if_changed(env, "a bound on the optimum")
    if isinstance(model, MultiProblem):
        return _of_several_products(model, episodes, seed)
    problem = problem_of(model, "the lower bound")
    SUPPORT.check(problem)
    problem = in_whole_units(problem)
    hindsight = hindsight_cost(problem, generator(seed, EVALUATION, _HINDSIGHT))
    with contextlib.suppress(NotApplicable):
        optimum = _below_the_optimum(problem, hindsight.value)
        return LowerBound(optimum, 0.0, min(hindsight.value, optimum))
    bound = hindsight.plus(relaxed_bound(problem, episodes, seed))
    return LowerBound(bound.value, bound.stderr, hindsight.value)


def _of_several_products(problem: MultiProblem, samples: int | None, seed: int) -> LowerBound:
    hindsight = cheapest_service(problem)
    with contextlib.suppress(NotApplicable):
        optimum = _below_the_optimum(problem, hindsight)
        return LowerBound(optimum, 0.0, min(hindsight, optimum))
    beyond = newsvendor_bound(problem, generator(seed, EVALUATION, _WINDOWS), samples)
    return LowerBound(hindsight + beyond.value, beyond.stderr, hindsight)


def in_whole_units(problem: Problem) -> Problem:
    """The problem in whole units, if that has the same optimum. Otherwise the problem itself.

    Under FIFO, the cumulative units that are ordered, gone and lost follow from each other by
    minima, maxima and adding demand. If demand is whole, rounding them all by x -> floor(x + U)
    keeps those relations and the caps. With U uniform, that is a policy in whole units which has
    the same mean flows, and orders no more often.
    """
    is_fifo = problem.issuing == "fifo" and problem.process.streams == 1
    starts_whole = not (problem.layout.initial_inventory % 1).any()
    if problem.continuous and is_fifo and starts_whole and problem.process.whole_units:
        return problem.replace(continuous=False)
    return problem


def _below_the_optimum(problem: Model, hindsight: float) -> float:
    """The solver's cost, less all that it may be wrong by."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning)  # a `max_order` that binds is fine
        solution = solve(problem, max_bytes=_SOLVER_BYTES, max_sweeps=_SOLVER_SWEEPS)
    rounding = _ROUNDING * abs(solution.cost - hindsight)
    return float(solution.cost - solution.error - rounding)


def relaxed_bound(problem: Problem, episodes: int | None, seed: int) -> Estimate:
    """The best bound on the cost beyond hindsight, without the solver."""
    finer = []
    with contextlib.suppress(NotApplicable):
        finer.append(lagged_bound(problem))
    if not finer:
        with contextlib.suppress(NotApplicable):
            finer.append(revealed_bound(problem, generator(seed, EVALUATION, _STOCK), episodes))
    work = _AS_A_CHECK * WORK if finer else WORK
    if problem.fixed_order_cost and not problem.layout.keeps:  # its grid ends by outdating
        with contextlib.suppress(NotApplicable):
            rng = generator(seed, EVALUATION, _POSITION)
            finer.append(position_bound(problem, rng, episodes, work))

    best = window_bound(problem, generator(seed, EVALUATION, _WINDOWS), episodes, work)
    for estimate in finer:
        best = best.or_larger(estimate)
    return best
