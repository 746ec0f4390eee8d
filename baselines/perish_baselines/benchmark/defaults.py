"""The policies that `bench` scores when none are named."""

from perish_baselines.agents import shipped_agent
from perish_env import NotApplicable, Problem
from perish_env.demand.independent import Trend
from perish_env.model import Model


def default_policies(problem: Model, has_optimum: bool = True) -> list[str]:
    """The usual yardsticks, and each rule that may be the strongest on this problem."""
    if not isinstance(problem, Problem):
        learned = ["learned"] if _has_agent(problem) else []
        return ["opt", *learned, "tuned", "tb", "hendrix", "base-stock"]
    has_signal = problem.layout.signal_size > 0
    has_lead_time = problem.lead_time > 0
    keeps = problem.layout.keeps
    ages_matter = has_lead_time or problem.issuing == "lifo" or problem.process.streams > 1
    wanted = {
        "opt": True,
        "learned": _has_agent(problem),
        "lookahead": not (has_optimum or problem.continuous or problem.is_replayed or keeps),
        "tb": True,
        "b": True,
        "b-nearest": not problem.continuous,  # or else it is B
        "myopic": True,
        "opt-blind": has_signal and problem.process.signal_shape(0) is not None,
        "s-S": problem.fixed_order_cost > 0,
        "pil": has_lead_time,  # or else it is base-stock
        "bsp-low-ew": ages_matter and not keeps,
        "capped-base-stock": has_lead_time and not problem.backlog,
        "constant-order": has_lead_time and keeps and not problem.backlog,
        "base-stock-forecast": has_signal or isinstance(problem.demand, Trend),
        "base-stock-cyclic": problem.layout.cycle > 1,
        "base-stock": True,
    }
    return [name for name, is_wanted in wanted.items() if is_wanted]


def _has_agent(problem: Model) -> bool:
    try:
        shipped_agent(problem)
    except NotApplicable:
        return False
    return True
