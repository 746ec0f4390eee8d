"""The features that a problem can have beyond the basic model, and who supports them.

The basic model is the paper's: a finite horizon, whole units, lost sales, FIFO issuing, a fixed
life, no lead time and an empty start. Each method that restates the dynamics or rests on a proof
declares a `Support`, and refuses any feature that is not in it.

A field that is added to `Problem` counts as a feature, under its own name, as soon as it is used.
So does a new column of the inventory. Neither is supported until a method lists it.
"""

from collections.abc import Callable
from typing import NamedTuple

from perish_env.errors import NotApplicable
from perish_env.problem import Problem

__all__ = ["Support", "features_of"]


class _Feature(NamedTuple):
    phrase: str  # completes "the problem has ..."
    in_use: Callable[[Problem], bool]


_FEATURES = {
    "lead_time": _Feature("a lead time", lambda problem: problem.lead_time > 0),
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
    *("max_position", "shelf_life"),
}


def features_of(problem: Problem) -> dict[str, str]:
    """The name of each feature that the problem uses, with a phrase that describes it."""
    found = {name: each.phrase for name, each in _FEATURES.items() if each.in_use(problem)}
    for name, field in type(problem).model_fields.items():
        value = getattr(problem, name)
        if name not in _KNOWN_FIELDS and (value or value != field.default):
            found[name] = f"{name}={value!r}"
    if problem.issuing not in ("fifo", "lifo"):
        found[problem.issuing] = f"issuing={problem.issuing!r}"
    layout = problem.layout
    known_columns = problem.lifetime - 1 + problem.lead_time + problem.backlog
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

    def lacking(self, problem: Problem) -> list[str]:
        """A phrase for each of the problem's features that the method does not handle."""
        used = features_of(problem)
        return [phrase for name, phrase in used.items() if name not in self.features]

    def check(self, problem: Problem) -> None:
        """Raise `NotApplicable` unless the method handles every feature of the problem."""
        if lacking := self.lacking(problem):
            cause = f"{self.method} cannot handle {' or '.join(lacking)}"
            raise NotApplicable(cause, self.instead)
