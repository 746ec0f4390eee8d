"""The table of built-in policies: every fact about one that the tools need, by its name."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

from perish_baselines import policies
from perish_baselines.agents import make_generalist, shipped_agent
from perish_baselines.core import AnyPolicy, TransformedCosts, check_one_problem
from perish_baselines.theory import Guarantee
from perish_env import NotApplicable, Problem
from perish_env.demand.independent import Trend
from perish_env.model import Model

Maker = Callable[..., AnyPolicy]
"""Makes a policy from a problem, a seed and the policy's own keywords."""


class Facts(NamedTuple):
    """What is known of one built-in policy.

    Attributes:
        for_one_product, for_several_products, for_a_hidden_state: its maker for each kind of env
            that it plays.
        is_usual: whether `bench` scores it unasked on a problem of one product. With several
            products, it scores every policy that applies.
        is_classical: whether it counts for the scoreboard's best rule.
        sees: the whole "state", or at most the "total" stock and the day, which no task hides.
        factor: its proven bound on its cost over the optimum's, from what is proven of a problem.
        has_fixed_levels: whether it keeps its levels however demand moves.
        takes_a_family: whether it also reads the observation of a family of problems.
    """

    for_one_product: Maker | None = None
    for_several_products: Maker | None = None
    for_a_hidden_state: type[policies.HiddenStatePolicy] | None = None
    is_usual: Callable[[Problem], bool] = lambda problem: True
    is_classical: bool = True
    sees: Literal["state", "total"] = "state"
    factor: Callable[[Guarantee, Problem], float | None] | None = None
    has_fixed_levels: bool = False
    takes_a_family: bool = False


def _never(problem: Problem) -> bool:
    return False


def _has_chain_of_signals(problem: Problem) -> bool:
    return problem.layout.signal_size > 0 and problem.process.signal_shape(0) is not None


def _has_forecast(problem: Problem) -> bool:
    return problem.layout.signal_size > 0 or isinstance(problem.demand, Trend)


def _ages_matter(problem: Problem) -> bool:
    is_fifo = problem.issuing == "fifo" and problem.process.streams == 1
    return not problem.layout.keeps and (problem.lead_time > 0 or not is_fifo)


def _loses_sales_after_a_lead_time(problem: Problem) -> bool:
    return problem.lead_time > 0 and not problem.backlog


def _can_look_ahead(problem: Problem) -> bool:
    return not (problem.continuous or problem.is_replayed or problem.layout.keeps)


def _factor_of_b(proven: Guarantee, problem: Problem) -> float | None:
    return proven.factor


def _factor_of_db(proven: Guarantee, problem: Problem) -> float | None:
    """Without a holding cost, DB is B."""
    return proven.factor if TransformedCosts.of(problem).holding == 0 else None


BUILT_IN: dict[str, Facts] = {  # in the order of the rows of `bench`
    "bayes-filter": Facts(for_a_hidden_state=policies.BayesFilter, is_classical=False),
    "memoryless": Facts(for_a_hidden_state=policies.Memoryless, is_classical=False),
    "opt": Facts(policies.Optimal, policies.Optimal, is_classical=False),
    "learned": Facts(shipped_agent, shipped_agent, is_classical=False),
    "generalist": Facts(make_generalist, is_usual=_never, is_classical=False, takes_a_family=True),
    "lookahead": Facts(policies.Lookahead, is_usual=_can_look_ahead, is_classical=False),
    "tuned": Facts(for_several_products=policies.Tuned),
    "tb": Facts(policies.Truncated, policies.SeparateTruncated, factor=_factor_of_b),
    "b": Facts(policies.Balancing, factor=_factor_of_b),
    "b-nearest": Facts(
        partial(policies.Balancing, rounding="nearest"),
        is_usual=lambda problem: not problem.continuous,  # or else it is B
    ),
    "db": Facts(policies.DualBalancing, is_usual=_never, factor=_factor_of_db),
    "pb": Facts(
        policies.ProportionalBalancing, is_usual=_never, factor=lambda proven, _: proven.chao_factor
    ),
    "myopic": Facts(policies.Myopic),
    "hendrix": Facts(for_several_products=policies.Hendrix),
    "opt-blind": Facts(policies.Blind, is_usual=_has_chain_of_signals, is_classical=False),
    "s-S": Facts(
        policies.ReorderPoint, is_usual=lambda problem: problem.fixed_order_cost > 0, sees="total"
    ),
    "pil": Facts(
        policies.ProjectedLevel,
        is_usual=lambda problem: problem.lead_time > 0,  # or else it is base-stock
    ),
    "bsp-low-ew": Facts(policies.LowEstimatedWaste, is_usual=_ages_matter),
    "capped-base-stock": Facts(
        policies.CappedBaseStock, is_usual=_loses_sales_after_a_lead_time, sees="total"
    ),
    "constant-order": Facts(
        policies.ConstantOrder,
        is_usual=lambda problem: problem.layout.keeps and _loses_sales_after_a_lead_time(problem),
        sees="total",
    ),
    "base-stock-forecast": Facts(policies.ForecastBaseStock, is_usual=_has_forecast),
    "base-stock-cyclic": Facts(
        policies.CyclicBaseStock,
        is_usual=lambda problem: problem.layout.cycle > 1,
        sees="total",
        has_fixed_levels=True,
    ),
    "base-stock": Facts(
        policies.BaseStock, policies.MultiBaseStock, sees="total", has_fixed_levels=True
    ),
}

POLICIES = {name: each.for_one_product for name, each in BUILT_IN.items() if each.for_one_product}
_MULTI_POLICIES = {
    name: each.for_several_products for name, each in BUILT_IN.items() if each.for_several_products
}
HIDDEN_STATE_POLICIES = [name for name, each in BUILT_IN.items() if each.for_a_hidden_state]


def built_in_name(text: str) -> str | None:
    """A built-in policy's own spelling of its name, or None if the text names none."""
    spelling = text.strip().lower().replace("_", "-")
    return next((known for known in BUILT_IN if known.lower() == spelling), None)


def reads_whole_state(policy: object) -> bool:
    """Whether this is the name of a built-in policy that reads the plain observation."""
    name = built_in_name(policy) if isinstance(policy, str) else None
    return name is not None and name not in HIDDEN_STATE_POLICIES


def maker_of(name: str, problem: Model) -> Maker:
    """The maker of a built-in policy. Raises `NotApplicable` if it is for the other model."""
    if not BUILT_IN[name].takes_a_family:
        check_one_problem(problem, name)
    has_several = problem.has_several_products
    offered = _MULTI_POLICIES if has_several else POLICIES
    if name not in offered:
        kind = "one product" if has_several else "several products"
        raise NotApplicable(f"{name} is for {kind}", f"choose from {', '.join(offered)}")
    return offered[name]


def default_policies(problem: Model, has_optimum: bool = True) -> list[str]:
    """The usual yardsticks, and each rule that may be the strongest on this problem."""
    names = list(_MULTI_POLICIES)
    if isinstance(problem, Problem):
        names = [name for name in POLICIES if BUILT_IN[name].is_usual(problem)]
    left_out = {"lookahead"} if has_optimum else set()  # it only stands in for the optimum
    try:
        shipped_agent(problem)
    except NotApplicable:
        left_out.add("learned")
    return [name for name in names if name not in left_out]
