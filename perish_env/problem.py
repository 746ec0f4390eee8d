"""`Problem`: one immutable, validated instance, read by the envs, policies and solver alike.

A problem holds three kinds of value, and keeps them apart:

- Fields that the caller gave. `given()` and pydantic's `model_fields_set` list them.
- `forecast_horizon` and `max_order` when they are left out. Their defaults follow the demand.
- The process, layout and arrays that the fields determine. These are private attributes.

Every copy with a change is made afresh from the first kind alone.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, TypedDict

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr
from typing_extensions import Self, Unpack

from perish_env.arrays import Floats
from perish_env.demand import DemandProcess
from perish_env.demand.spec import (
    Demand,
    DemandSpec,
    build_demand,
    longest_forecast,
    own_processes,
    parse_demand,
)
from perish_env.demand.summary import check_process, peak_demand
from perish_env.errors import PerishError, located
from perish_env.layout import Layout
from perish_env.shelf_life import ShelfLife
from perish_env.transition import pack_parameters
from perish_env.validation import LARGEST_COUNT, Record

__all__ = ["DEFAULT_DEMAND", "MAX_PERIODS", "Problem", "ProblemFields"]

MAX_UNITS = 100_000
MAX_PERIODS = 100_000

_DEFAULT_MAX_ORDER = 15
DEFAULT_DEMAND = parse_demand(
    {"kind": "compound_poisson", "arrivals": [2.6, 5.5, 1.9, 3.2, 3.7, 0.1, 0], "units_mean": 0.32}
)


class ProblemFields(TypedDict, total=False):
    """The keywords of `Problem`, as a type, so that an editor completes them wherever they go."""

    lifetime: int
    horizon: int | None
    order_cost: float
    shortage_cost: float
    holding_cost: float
    outdating_cost: float
    discount: float
    initial_stock: Sequence[float] | None
    continuous: bool
    backlog: bool
    lead_time: int
    issuing: Literal["fifo", "lifo"]
    fixed_order_cost: float
    max_position: int | None
    shelf_life: Sequence[float] | Mapping[str, Sequence[float]] | None
    demand: Mapping[str, Any] | DemandProcess | object  # or a frozen SciPy distribution
    forecast_horizon: int | None
    max_order: int | None


def _none_by_name(value: object) -> object:
    """TOML has no null, so a scenario file writes "none"."""
    return None if isinstance(value, str) and value.strip().lower() in ("none", "null") else value


def _in_any_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _shelf_life_keywords(value: object) -> object:
    if isinstance(value, Mapping):
        return {str(name): entry for name, entry in value.items()}
    return {"probabilities": value} if isinstance(value, list | tuple) else value


OrNone = BeforeValidator(_none_by_name)
Cost = Annotated[float, Field(ge=0, le=1e15)]


def _default_forecast_horizon(fields: dict[str, Any]) -> int:
    """The lifetime, or as far ahead as the demand can be forecast."""
    return min(fields["lifetime"], longest_forecast(fields["demand"]))


def _default_max_order(fields: dict[str, Any]) -> int:
    """Cover the peak demand of as many periods as one order may have to serve."""
    if fields["demand"] is DEFAULT_DEMAND:
        return _DEFAULT_MAX_ORDER
    periods = fields["lifetime"] if fields["fixed_order_cost"] else 1
    if fields["backlog"]:
        periods += 1 + fields["lead_time"]
    process = _process(fields["demand"], fields["forecast_horizon"], fields["horizon"])
    order = max(math.ceil(periods * peak_demand(process.belief, fields["horizon"])), 1)
    if fields["max_position"] is not None:
        order = min(order, fields["max_position"])
    if order > MAX_UNITS:
        raise PerishError(f"demand needs orders above {MAX_UNITS:,}", "count it in larger units")
    return order


def _process(
    demand: DemandSpec | DemandProcess, forecast_horizon: int, horizon: int | None
) -> DemandProcess:
    """Build the process that a demand describes, or check a user's own."""
    longest = longest_forecast(demand)
    if forecast_horizon > longest:
        raise PerishError(
            f"forecast_horizon={forecast_horizon}: this demand can be forecast {longest} "
            "periods ahead",
            "give at most that, or leave it out",
        )
    with located("demand"):
        if isinstance(demand, DemandSpec) and not own_processes(demand):
            return _built(demand, forecast_horizon, horizon)
        # A user's own process is never cached, because it may have changed since it was last seen.
        for process in own_processes(demand):
            check_process(process)
        return build_demand(demand, forecast_horizon, horizon)


@lru_cache(maxsize=1)  # the default `max_order` needs the process just before the problem does
def _built(demand: DemandSpec, forecast_horizon: int, horizon: int | None) -> DemandProcess:
    return demand.build(forecast_horizon, horizon)


class _Derived(NamedTuple):
    process: DemandProcess
    layout: Layout
    parameters: Floats
    ages_on_arrival: Floats


class Problem(Record):
    """A perishable inventory problem. The defaults are the paper's hospital platelets.

    Args:
        lifetime: the periods in which a unit can be used, counted from its arrival: the paper's K.
        horizon: the periods in an episode, the paper's T, or None for a continuing task.
        order_cost: the cost of each unit ordered.
        shortage_cost: the cost of each unit of demand that is not met. At least `order_cost`.
        holding_cost: the cost of each unit that is left at the end of a period.
        outdating_cost: the cost of each unit that expires. It may be as low as
            `-discount * order_cost`, which is a refund.
        discount: what a cost is worth one period earlier. In a continuing task, 1 stands for the
            long-run average cost per period.
        initial_stock: the units of ages 1 to K-1 at the start. With a lead time, the units on
            order may come before them, the latest order first.
        continuous: whether quantities are fractional. The action is then a `Box`.
        backlog: whether unmet demand waits, and pays the shortage cost in each period that it does.
        lead_time: the periods from an order to its arrival.
        issuing: which units demand takes first: the oldest ("fifo") or the newest ("lifo").
        fixed_order_cost: the cost of placing any order above zero.
        max_position: a cap on the stock plus the units on order. An order past it is cut.
        shelf_life: makes the life on arrival random. Give the probabilities of 1 to K periods, or
            `{"logits": [...], "per_unit": [...]}` for logits that rise with the delivery's size.
        demand: a dict with a `kind`, a frozen SciPy distribution, or a `DemandProcess`.
        forecast_horizon: the periods whose forecast is visible. The default is the lifetime if
            the demand has a forecast, and otherwise 0.
        max_order: the largest order. The default is 15 for the default demand. For any other, it
            is a level that one period's demand exceeds once in a million periods.

    Raises:
        PerishError: if a keyword is unknown, a value is out of range, or two do not go together.

    Example:
        >>> from perish_env import Problem
        >>> problem = Problem(lifetime=2, demand={"kind": "poisson", "mean": 4})
        >>> problem.max_order
        17
        >>> problem.replace(demand={"kind": "poisson", "mean": 40}).max_order
        73
    """

    lifetime: int = Field(3, ge=1, le=1000)
    horizon: Annotated[Annotated[int, Field(ge=1, le=MAX_PERIODS)] | None, OrNone] = 28
    order_cost: Cost = 0.0
    shortage_cost: Cost = 1000.0
    holding_cost: Cost = 0.0
    outdating_cost: float = Field(500.0, le=1e15)
    discount: float = Field(1.0, gt=0, le=1)
    initial_stock: tuple[Annotated[float, Field(ge=0, le=MAX_UNITS)], ...] = ()
    continuous: bool = False
    backlog: bool = False
    lead_time: int = Field(0, ge=0, le=100)
    issuing: Annotated[Literal["fifo", "lifo"], BeforeValidator(_in_any_case)] = "fifo"
    fixed_order_cost: Cost = 0.0
    max_position: Annotated[Annotated[int, Field(ge=1, le=LARGEST_COUNT)] | None, OrNone] = None
    shelf_life: Annotated[ShelfLife | None, OrNone, BeforeValidator(_shelf_life_keywords)] = None
    demand: Demand = Field(default_factory=lambda: DEFAULT_DEMAND)
    # pydantic gives each of these two factories the fields above it.
    forecast_horizon: int = Field(default_factory=_default_forecast_horizon, ge=0)
    max_order: int = Field(default_factory=_default_max_order, ge=1, le=MAX_UNITS)

    _built_once: _Derived = PrivateAttr()

    def __init__(self, /, **fields: Unpack[ProblemFields]) -> None:
        given: dict[str, Any] = dict(fields)
        for name in ("max_order", "forecast_horizon", "initial_stock"):
            if name in given and _none_by_name(given[name]) is None:  # None asks for the default
                del given[name]
        if isinstance(given.get("initial_stock"), numbers.Real) and given.get("lifetime") == 2:
            given["initial_stock"] = [given["initial_stock"]]
        if given.get("demand") is DEFAULT_DEMAND:  # only the default is known by its identity
            given["demand"] = given["demand"].model_copy()
        super().__init__(**given)

    def model_post_init(self, context: object, /) -> None:
        """Check the fields against each other, and build what they determine."""
        self._check_costs()
        process = _process(self.demand, self.forecast_horizon, self.horizon)
        self._check_combination(process)
        layout = Layout(self, process)
        if self.shelf_life is None:
            ages: Floats = np.empty((0, self.lifetime))
        else:
            ages = self.shelf_life.ages_on_arrival(self.lifetime, layout.largest_delivery)
        self._built_once = _Derived(process, layout, self._kernel_parameters(), ages)

    @property
    def _derived(self) -> _Derived:
        # Reading a private attribute by its name takes pydantic microseconds, which a step notices.
        return self.__pydantic_private__["_built_once"]  # type: ignore[index]

    @property
    def process(self) -> DemandProcess:
        """The demand process."""
        return self._derived.process

    @property
    def layout(self) -> Layout:
        """What each column of an inventory and of an observation means."""
        return self._derived.layout

    @property
    def parameters(self) -> Floats:
        """The numbers that the transition kernel reads."""
        return self._derived.parameters

    @property
    def ages_on_arrival(self) -> Floats:
        """`ShelfLife.ages_on_arrival`. It has no rows if every unit arrives fresh."""
        return self._derived.ages_on_arrival

    @property
    def is_replayed(self) -> bool:
        """Whether demand is recorded data, so that policies plan with a model fitted to it."""
        return self.process.belief is not self.process

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain JSON data. `Problem(**problem.to_dict())` equals the problem."""
        fields = self.model_dump(mode="json", exclude_none=True)
        return {name: fields.get(name) for name in type(self).model_fields}

    def replace(self, **changes: Unpack[ProblemFields]) -> Self:  # type: ignore[override]
        """A copy with some fields changed.

        Other fields that were given stay as they are. Those that were derived are derived again.
        """
        return type(self)(**merged(self.given(), changes))

    def __eq__(self, other: object) -> bool:
        """Problems are equal if their fields are, whether given or derived."""
        return type(other) is type(self) and dict(self) == dict(other)

    def __hash__(self) -> int:
        return hash((self.lifetime, self.horizon, self.max_order, self.shortage_cost))

    def _kernel_parameters(self) -> Floats:
        return pack_parameters(
            lifetime=self.lifetime,
            lead_time=self.lead_time,
            backlog=self.backlog,
            lifo=self.issuing == "lifo",
            max_position=self.max_position or np.inf,
            horizon=self.horizon or np.inf,
            order_cost=self.order_cost,
            fixed_order_cost=self.fixed_order_cost,
            shortage_cost=self.shortage_cost,
            holding_cost=self.holding_cost,
            outdating_cost=self.outdating_cost,
            salvage=self.discount * self.order_cost,
        )

    def _check_costs(self) -> None:
        if self.shortage_cost < self.order_cost:
            raise PerishError(
                f"shortage_cost={self.shortage_cost:g} is below order_cost={self.order_cost:g}, "
                "so no order could pay",
                "raise shortage_cost to at least order_cost",
            )
        refund = self.discount * self.order_cost
        if self.outdating_cost + refund < -1e-12:
            raise PerishError(
                f"outdating_cost={self.outdating_cost:g} makes waste profitable",
                f"it must be at least -discount * order_cost = {0 - refund:g}",
            )

    def _check_combination(self, process: DemandProcess) -> None:
        if not (self.continuous or process.whole_units):
            raise PerishError(
                "demand is fractional",
                'set continuous=True, or round it with {"kind": "rounded", "demand": ...}',
            )
        in_use = {
            "backlog": self.backlog,
            "continuous": self.continuous,
            "issuing='lifo'": self.issuing == "lifo",
            "max_position": self.max_position is not None,
            "shelf_life": self.shelf_life is not None,
            "two_streams demand": process.streams == 2,
        }
        for first, second in [
            ("backlog", "max_position"),
            ("backlog", "shelf_life"),
            ("backlog", "two_streams demand"),
            ("continuous", "shelf_life"),
            ("issuing='lifo'", "two_streams demand"),
        ]:
            if in_use[first] and in_use[second]:
                raise PerishError(f"{first} with {second} is not supported", "drop one of them")


def merged(given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply `changes` to the fields that were given.

    A `forecast_horizon` that was given is a limit on what may be seen, so it survives a change of
    demand. It shrinks only if the new demand cannot be forecast that far.
    """
    fields = {**given, **changes}
    kept = given.get("forecast_horizon")
    if "demand" in changes and "forecast_horizon" not in changes and isinstance(kept, int):
        with located("demand"):
            longest = longest_forecast(parse_demand(changes["demand"]))
        fields["forecast_horizon"] = min(kept, longest)
    return fields
