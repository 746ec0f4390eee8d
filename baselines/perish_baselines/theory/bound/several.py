"""A lower bound for several products: each period chooses its stock freely, as a newsvendor does.

Charge each unit's order cost when the unit leaves, by being issued or by outdating. That is later,
so under a discount it is no dearer. A unit that is left at the horizon is credited at its order
cost, so it may go uncharged. The fixed order cost is dropped.

Let y be the units on hand in a period, after the deliveries. It is chosen before that period's
demand is known. Whatever the policy and the rule of substitution, it then pays at least:

- The cheapest way to meet today's requests from y, with hindsight and in fractions of a unit. That
  counts shortages, substitutes, the order cost less the price of each unit issued, and holding.
- Outdating. A unit with a life of K that is on hand today is issued within K periods, or outdates.
  It is on hand in at most K periods, so each of them is charged 1/K of its outdating. The units of
  y that even the best matching to those periods' requests leaves over are charged so.

The least expected sum of the two, over all y, is a two-stage stochastic linear program. It is
solved on a sample of the requests, and a sample's minimum lies below the true one on average.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.optimize import linprog

from perish_baselines.reporting import task
from perish_baselines.theory.bound.sampling import Estimate
from perish_env import MultiProblem, NotApplicable
from perish_env.features import Support
from perish_env.model.arrays import Floats, Ints

SUPPORT = Support(
    "the lower bound",
    (
        *("several_products", "lead_time", "fixed_order_cost", "shelf_life", "continuing"),
        *("shares", "customer", "priority", "oldest"),
    ),
    "compare policies with each other instead",
)

_VARIABLES = 150_000  # in all the programs together
_MOST_VARIABLES = 20_000  # in one program, since its time grows faster than its size
_FEWEST_SAMPLES = 8  # for one kind of period


class _Requests(NamedTuple):
    """The kinds of request, and the *options* that there are to meet them.

    Under a keeper, a kind is the product that is wanted. A customer's kind also says which
    substitute, if any, they would ask for.
    """

    wanted: Ints  # (kinds,)
    probability: Floats  # (kinds,): of this kind, among the requests for its product
    least_cost: Floats  # (kinds,): of the best option, or of a shortage
    shortage_cost: Floats  # (kinds,)
    kind: Ints  # (options,)
    source: Ints  # (options,): the product that is handed out
    cost: Floats  # (options,): the order cost and the substitution cost, less the price


class _PeriodKind(NamedTuple):
    """Periods that are alike."""

    first: int  # the first period with their demand
    window: int  # the periods from each to the horizon, up to the longest life


def newsvendor_bound(
    problem: MultiProblem, rng: np.random.Generator, samples: int | None
) -> Estimate:
    """The bound beyond `cheapest_service`, from so many samples of each kind of period."""
    requests = _requests(problem)
    weights = _period_kinds(problem)
    variables = 2 * len(requests.cost)  # for each sample
    if samples is None:
        samples = min(_VARIABLES // len(weights), _MOST_VARIABLES) // variables
        if samples < _FEWEST_SAMPLES:
            cause = "the lower bound has too many products and distinct periods to sample"
            raise NotApplicable(cause, f"give episodes={_FEWEST_SAMPLES} or more, and wait")

    beyond = Estimate(0.0)
    with task("Bounding the optimum") as report:
        for number, (kind, weight) in enumerate(weights.items(), 1):
            counts = _sample(problem, requests, kind, max(samples, 2), rng)
            least = Estimate.mean_of(_least_costs(problem, requests, counts))
            beyond = beyond.plus(Estimate(weight * least.value, weight * least.stderr))
            report(number / len(weights))
    return beyond


def cheapest_service(problem: MultiProblem) -> float:
    """The cost if each request were met in its cheapest way, and nothing else were paid."""
    requests = _requests(problem)
    by_product = np.bincount(requests.wanted, requests.probability * requests.least_cost)
    by_period = problem.demands.means() @ by_product
    weights = _period_kinds(problem).items()
    return float(sum(weight * by_period[kind.first] for kind, weight in weights))


def _requests(problem: MultiProblem) -> _Requests:
    SUPPORT.check(problem)
    kinds: list[tuple[int, float]] = []
    options: list[tuple[int, int, float]] = []
    for wanted, row in enumerate(problem.table):
        accepted = [(1.0, row)]
        if problem.substitution == "customer":
            accepted = [(each.acceptance, (each,)) for each in row]
            accepted.append((max(1 - sum(each.acceptance for each in row), 0.0), ()))
        for probability, substitutes in accepted:
            options.append((len(kinds), wanted, 0.0))
            options += [(len(kinds), each.product, each.cost) for each in substitutes]
            kinds.append((wanted, probability))

    products, probabilities = (np.array(column) for column in zip(*kinds))
    kind, source, substitution_cost = (np.array(column) for column in zip(*options))
    cost = substitution_cost + np.subtract(problem.order_cost, problem.price)[source]
    shortage_cost = np.array(problem.shortage_cost)[products]
    least_cost = shortage_cost.copy()
    np.minimum.at(least_cost, kind, cost)
    return _Requests(products, probabilities, least_cost, shortage_cost, kind, source, cost)


def _period_kinds(problem: MultiProblem) -> dict[_PeriodKind, float]:
    """What all the periods of each kind count for in the cost."""
    distinct = problem.demands.distinct_periods
    longest_life = max(problem.lifetime)
    discount = problem.discount
    if problem.horizon is None:
        every_cycle = 1 / distinct if discount == 1 else 1 / (1 - discount**distinct)
        kinds = [_PeriodKind(period, longest_life) for period in range(distinct)]
        return {kind: every_cycle * discount**kind.first for kind in kinds}
    weights: dict[_PeriodKind, float] = defaultdict(float)
    for period in range(problem.horizon):
        window = min(problem.horizon - period, longest_life)
        weights[_PeriodKind(period % distinct, window)] += discount**period
    return weights


def _sample(
    problem: MultiProblem,
    requests: _Requests,
    kind: _PeriodKind,
    samples: int,
    rng: np.random.Generator,
) -> Ints:
    """The requests of each kind in the window, shape (samples, window, kinds)."""
    demands = problem.demands
    demand = demands.sample(rng, np.full(samples, kind.first), kind.window).astype(np.int64)
    if demands.shares is not None:
        demand = rng.multinomial(demand[..., 0], demands.shares)
    by_product = []
    for product in range(len(problem.products)):
        probabilities = requests.probability[requests.wanted == product]
        by_product.append(
            rng.multinomial(demand[..., product], probabilities / probabilities.sum())
        )
    return np.concatenate(by_product, axis=2)


def _least_costs(problem: MultiProblem, requests: _Requests, counts: Ints) -> Floats:
    """Each sample's cost beyond hindsight, at the stock y whose mean cost is least.

    The variables are y, and for each sample two matchings: of y to today's requests, and of y to
    those of the window. A matching has the units that go to each option.
    """
    samples, window, kinds = counts.shape
    lifetime = np.array(problem.lifetime)
    waste = np.add(problem.order_cost, problem.outdating_cost).clip(0)
    holding = np.array(problem.holding_cost)
    if not problem.hold_outdated:  # a unit that is left pays for one of the two, not both
        holding = np.minimum(holding, waste)
        waste = waste - holding
    waste = np.where(lifetime <= window, waste * problem.discount ** (lifetime - 1) / lifetime, 0.0)

    # All of y is charged as left over, and every request as short. An option then saves both.
    today = requests.cost - requests.shortage_cost[requests.kind] - holding[requests.source]
    option_costs = np.concatenate([today, -waste[requests.source]])
    stock_costs = holding + waste
    all_short = counts[:, 0] @ (requests.shortage_cost - requests.least_cost)

    products = len(lifetime)
    uses = np.vstack([np.eye(kinds)[:, requests.kind], np.eye(products)[:, requests.source]])
    less_stock = np.vstack([np.zeros((kinds, products)), -np.eye(products)])
    matchings = scipy.sparse.kron(scipy.sparse.identity(2 * samples), uses, "csr")
    constraints = scipy.sparse.hstack([np.tile(less_stock, (2 * samples, 1)), matchings])
    limits = np.zeros((samples, 2, kinds + products))
    limits[:, 0, :kinds] = counts[:, 0]
    limits[:, 1, :kinds] = counts.sum(axis=1)

    costs = np.concatenate([samples * stock_costs, np.tile(option_costs, samples)])
    bounds = np.tile([0.0, math.inf], (len(costs), 1))
    bounds[:products, 1] = lifetime * problem.max_order
    scale = np.abs(option_costs).max() or 1.0  # the solver's tolerances are absolute
    result = linprog(costs / scale, constraints, limits.ravel(), bounds=bounds)
    if not result.success:
        cause = f"the lower bound's linear program failed: {result.message}"
        raise NotApplicable(cause, SUPPORT.instead)
    stock, matched = result.x[:products], result.x[products:].reshape(samples, -1)
    return all_short + stock @ stock_costs + matched @ option_costs
