"""Which problems of several products are solved, decided before any long work."""

import math

from perish_baselines.solver.limits import MAX_BYTES, OutOfReach
from perish_baselines.solver.pair.backup import Factors
from perish_baselines.solver.pair.sales import sales_in, sales_work
from perish_env import MultiProblem, NotApplicable
from perish_env.features import Support

FEATURES = (
    *("several_products", "lead_time", "fixed_order_cost", "continuing", "shares"),
    *("customer", "priority"),
)
"""Under the rule "oldest", what is issued depends on the ages as well as the units on hand."""

_INSTEAD = "compare with 'tuned' and lower_bound() instead"
_MAX_OPERATIONS = 4e12  # some minutes
_MAX_TABLE_WORK = 2e11
_USUAL_SWEEPS = 30  # of a continuing task
_OPERATIONS_PER_TERM = 30  # what a term costs beside its loop over the pipelines
_ASTRONOMICAL = 1e50  # a product's counts are cut to this, so that they stay floats


def check_pair(problem: MultiProblem, method: str, instead: str) -> None:
    """Refuse a problem that `shelves.py` and `sales.py` do not describe."""
    if len(problem.products) != 2:
        cause = f"{method} takes two products, and this problem has {len(problem.products)}"
        raise NotApplicable(cause, instead)
    Support(f"{method} for two products", FEATURES, instead).check(problem)


def check_solvable(problem: MultiProblem, max_bytes: float) -> None:
    """Refuse a problem that is not supported, or too large."""
    check_pair(problem, "the solver", _INSTEAD)
    orders = [largest + 1 for largest in problem.max_order]
    shelves = [_power(count, life) for count, life in zip(orders, problem.lifetime)]
    pipelines = math.prod(_power(count, lead) for count, lead in zip(orders, problem.lead_time))
    states = math.prod(shelves) * pipelines / math.prod(orders)
    periods = problem.horizon or problem.layout.cycle
    sweeps = 1 if problem.horizon else _USUAL_SWEEPS

    on_hand = [life * count for life, count in zip(problem.lifetime, orders)]
    next_stocks = 4 * sum(count * most for count, most in zip(shelves, on_hand))
    tables = (500 + 100 * min(problem.demands.distinct_periods, periods)) * math.prod(on_hand)
    # Each period keeps its values and orders, and a sweep works in six more arrays.
    memory = states * (12 * periods + 48) + next_stocks + tables

    # The share of the usual memory that was allowed limits the work too, and more steeply, because
    # a larger problem also takes more work for each state.
    allowance = (max_bytes / MAX_BYTES) ** 2
    terms_a_shelf = 1 + (problem.lifetime[1] - 1) * problem.max_order[1] / 2
    terms = math.prod(shelves) * terms_a_shelf * periods * sweeps
    operations = terms * (pipelines + _OPERATIONS_PER_TERM)
    fits = memory <= max_bytes and sales_work(problem) <= _MAX_TABLE_WORK * allowance
    if fits and operations <= _MAX_OPERATIONS * allowance:
        outer_products = Factors.of(sales_in(problem, 0)).terms.mean()
        if operations * outer_products <= _MAX_OPERATIONS * allowance:
            return
        operations *= outer_products
    raise OutOfReach(
        f"the optimum is out of reach: {states:.3g} states a period would take about "
        f"{memory / 1e9:.2g} GB and {operations + sales_work(problem):.1g} operations",
        f"lower lifetime, lead_time or max_order, or {_INSTEAD}",
    )


def _power(base: int, exponent: int) -> float:
    return float(min(base**exponent, _ASTRONOMICAL))
