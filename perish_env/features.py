"""The features that a problem can have beyond the basic model, and who supports them.

The basic model is the paper's: a finite horizon, whole units, lost sales, FIFO issuing, a fixed
life, no lead time and an empty start. Each method that restates the dynamics or rests on a proof
declares a `Support`, and refuses any feature that is not in it.

A field that is added to `Problem` counts as a feature, under its own name, as soon as it is used.
So does a new column of the inventory. Neither is supported until a method lists it. The same goes
for `MultiProblem`, whose every instance has the feature "several_products".
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from perish_env.errors import NotApplicable
from perish_env.model import Model
from perish_env.multi import MultiProblem
from perish_env.single.problem import Problem

__all__ = ["Support", "features_of"]


class _Feature(NamedTuple):
    phrase: str  # completes "the problem has ..."
    in_use: Callable[[Any], bool]  # of a problem of the model that it is listed for


_FEATURES = {
    "lead_time": _Feature("a lead time", lambda problem: problem.lead_time > 0),
    "keeps": _Feature("stock that keeps (lifetime=None)", lambda problem: problem.layout.keeps),
    "lifo": _Feature("LIFO issuing", lambda problem: problem.issuing == "lifo"),
    "two_streams": _Feature(
        "a second stream of demand with LIFO issuing", lambda problem: problem.process.streams == 2
    ),
    "fixed_order_cost": _Feature(
        "a fixed order cost", lambda problem: problem.fixed_order_cost > 0
    ),
    "max_position": _Feature(
        "a cap on the inventory position", lambda problem: problem.max_position is not None
    ),
    "shelf_life": _Feature("a random life", lambda problem: problem.shelf_life is not None),
    "continuing": _Feature("no horizon", lambda problem: problem.horizon is None),
    "initial_stock": _Feature("stock at the start", lambda problem: any(problem.initial_stock)),
    "replay": _Feature(
        "replayed demand, whose true distribution is unknown", lambda problem: problem.is_replayed
    ),
    "backlog": _Feature("a backlog", lambda problem: problem.backlog),
    "continuous": _Feature("continuous=True", lambda problem: problem.continuous),
}

# The fields that the basic model and the table above account for. This is written out, and not
# read from `Problem`, so that a new field is not in it.
_KNOWN_FIELDS = {
    *("lifetime", "horizon", "discount", "demand", "forecast_horizon", "max_order"),
    *("order_cost", "shortage_cost", "holding_cost", "outdating_cost", "fixed_order_cost"),
    *("initial_stock", "continuous", "backlog", "lead_time", "issuing"),
    *("max_position", "shelf_life", "history_end"),
}

_MULTI_FEATURES = {
    "several_products": _Feature("several products", lambda problem: True),
    "lead_time": _Feature("a lead time", lambda problem: any(problem.lead_time)),
    "fixed_order_cost": _FEATURES["fixed_order_cost"],
    "shelf_life": _Feature("a random life", lambda problem: any(problem.shelf_life)),
    "continuing": _FEATURES["continuing"],
    "shares": _Feature("shares of one demand", lambda problem: problem.shares is not None),
}
_KNOWN_MULTI_FIELDS = {
    *("products", "lifetime", "lead_time", "shelf_life", "horizon", "discount", "max_order"),
    *("price", "order_cost", "shortage_cost", "holding_cost", "outdating_cost"),
    *("fixed_order_cost", "hold_outdated", "demand", "shares"),
    *("substitution", "substitutes", "substitution_cost", "acceptance"),
}


def features_of(problem: Model) -> dict[str, str]:
    """The name of each feature that the problem uses, with a phrase that describes it."""
    if isinstance(problem, Problem):
        return _in_use(problem, _FEATURES, _KNOWN_FIELDS) | _unlisted_values(problem)
    if not isinstance(problem, MultiProblem):
        return {type(problem).__name__: f"a {type(problem).__name__}"}
    found = _in_use(problem, _MULTI_FEATURES, _KNOWN_MULTI_FIELDS)
    if any(problem.table):  # each rule is a feature, under its own name
        found[problem.substitution] = f"substitution={problem.substitution!r}"
    return found


def _in_use(problem: Model, features: dict[str, _Feature], known: set[str]) -> dict[str, str]:
    found = {name: each.phrase for name, each in features.items() if each.in_use(problem)}
    for name, field in type(problem).model_fields.items():
        value = getattr(problem, name)
        if name not in known and (value or value != field.default):
            found[name] = f"{name}={value!r}"
    return found


def _unlisted_values(problem: Problem) -> dict[str, str]:
    """A new way of issuing, and each new column of the inventory."""
    found: dict[str, str] = {}
    if problem.issuing not in ("fifo", "lifo"):
        found[problem.issuing] = f"issuing={problem.issuing!r}"
    layout = problem.layout
    known_columns = layout.ages + problem.lead_time + problem.backlog
    for name in layout.names[known_columns : layout.inventory_size]:
        found[name] = f"the inventory column {name!r}"
    return found


class Support(NamedTuple):
    """The features that a method handles.

    Attributes:
        method: what it is called in a message, such as "the solver".
        features: names from `features_of`.
        instead: what to do about a problem that it refuses.
    """

    method: str
    features: tuple[str, ...]
    instead: str

    def lacking(self, problem: Model) -> list[str]:
        """A phrase for each of the problem's features that the method does not handle."""
        used = features_of(problem)
        return [phrase for name, phrase in used.items() if name not in self.features]

    def check(self, problem: Model) -> None:
        """Raise `NotApplicable` unless the method handles every feature of the problem."""
        if lacking := self.lacking(problem):
            cause = f"{self.method} cannot handle {' or '.join(lacking)}"
            raise NotApplicable(cause, self.instead)
