"""`Problem`: one immutable, validated instance, read by the envs, policies and solver alike."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, model_validator
from scipy.special import softmax

from perish_env import transition
from perish_env.compiled import Array
from perish_env.demand import DemandProcess
from perish_env.demand.counts import check_probabilities
from perish_env.demand.spec import Demand, build_demand
from perish_env.demand.summary import check_process, peak_demand
from perish_env.layout import Layout
from perish_env.validation import Record

MAX_UNITS = 100_000
MAX_PERIODS = 100_000
_PLATELET_DEMAND = {
    "kind": "compound_poisson",
    "arrivals": [2.6, 5.5, 1.9, 3.2, 3.7, 0.1, 0],
    "units_mean": 0.32,
}


def _none_by_name(value: Any) -> Any:
    """TOML has no null, so a scenario file writes "none"."""
    return None if isinstance(value, str) and value.strip().lower() in ("none", "null") else value


def _in_any_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


OrNone = BeforeValidator(_none_by_name)
Cost = Annotated[float, Field(ge=0, le=1e15)]


class ShelfLife(Record):
    """The chance that an arriving unit has 1, 2, ..., K periods to live.

    Give `probabilities`, or `logits` that rise by `per_unit` with each unit in the delivery.
    """

    probabilities: tuple[NonNegativeFloat, ...] | None = None
    logits: tuple[float, ...] | None = None
    per_unit: tuple[float, ...] | None = None

    def table(self, lifetime: int, largest: int) -> Array:
        """The probability of each age on arrival, for each size of delivery up to `largest`."""
        given = {name: values for name, values in self if values is not None}
        if set(given) not in ({"probabilities"}, {"logits"}, {"logits", "per_unit"}):
            raise ValueError("shelf_life: give probabilities, or logits with optional per_unit")
        for name, values in given.items():
            if len(values) != lifetime:
                raise ValueError(f"shelf_life: {name} needs {lifetime} entries, one for each life")
        sizes = np.arange(largest + 1)[:, None]
        if self.probabilities is not None:
            check_probabilities(self.probabilities, "shelf_life")
            lives = np.ones_like(sizes) * self.probabilities / sum(self.probabilities)
        else:
            lives = softmax(self.logits + sizes * np.array(self.per_unit or 0.0), axis=1)
        return lives[:, ::-1].copy()


class Problem(Record):
    """A perishable inventory problem. The defaults are the paper's hospital platelets.

    Attributes:
        lifetime: periods that a unit can be used, counted from its arrival (the paper's K).
        horizon: periods in an episode (T), or None for a continuing task.
        order_cost, shortage_cost, holding_cost, outdating_cost: per unit (ĉ, p̂, ĥ, ŵ).
        discount: β. With a continuing task, 1 means the long-run average cost.
        demand: a dict with a `kind`, a frozen SciPy distribution, or a `DemandProcess`.
        forecast_horizon: periods whose forecast is visible. By default K, if demand has one.
        max_order: the largest order. If demand is given and this is not, one that does not bind.
        initial_stock: units of ages 1 to K-1. With a lead time, the units on order may come
            first, the latest order first.
        continuous: fractional quantities, with a `Box` action.
        backlog: unmet demand waits, and pays the shortage cost each period.
        lead_time: periods from an order to its arrival.
        issuing: which units demand takes first: the oldest ("fifo") or the newest ("lifo").
        fixed_order_cost: charged for each order that is not zero.
        max_position: a cap on stock plus units on order. An order past it is cut.
        shelf_life: a random life on arrival; see `ShelfLife`. A list gives the probabilities.
    """

    lifetime: int = Field(3, ge=1, le=1000)
    horizon: Annotated[Annotated[int, Field(ge=1, le=MAX_PERIODS)] | None, OrNone] = 28
    order_cost: Cost = 0.0
    shortage_cost: Cost = 1000.0
    holding_cost: Cost = 0.0
    outdating_cost: float = Field(500.0, le=1e15)
    discount: float = Field(1.0, gt=0, le=1)
    max_order: int = Field(15, ge=1, le=MAX_UNITS)
    forecast_horizon: int = Field(0, ge=0)
    initial_stock: tuple[Annotated[float, Field(ge=0, le=MAX_UNITS)], ...] = ()
    continuous: bool = False
    backlog: bool = False
    lead_time: int = Field(0, ge=0, le=100)
    issuing: Annotated[Literal["fifo", "lifo"], BeforeValidator(_in_any_case)] = "fifo"
    fixed_order_cost: Cost = 0.0
    max_position: Annotated[Annotated[int, Field(ge=1)] | None, OrNone] = None
    shelf_life: Annotated[ShelfLife | None, OrNone] = None
    demand: Demand = Field(_PLATELET_DEMAND, validate_default=True)

    def __init__(self, /, **fields: Any) -> None:
        for name in ("max_order", "forecast_horizon", "initial_stock"):
            if _none_by_name(fields.get(name, 0)) is None:
                del fields[name]
        if type(fields.get("initial_stock")) in (int, float) and fields.get("lifetime") == 2:
            fields["initial_stock"] = [fields["initial_stock"]]
        if isinstance(fields.get("shelf_life"), list | tuple | np.ndarray):
            fields["shelf_life"] = {"probabilities": fields["shelf_life"]}
        super().__init__(**fields)

    @model_validator(mode="after")
    def _complete(self) -> "Problem":
        """Check the fields against each other, and derive those that follow the demand."""
        self._check_costs()
        longest = getattr(self.demand, "longest_forecast", 0)
        if "forecast_horizon" not in self.model_fields_set:
            self.__dict__["forecast_horizon"] = min(self.lifetime, longest)
        if self.forecast_horizon > longest:
            raise ValueError(
                f"forecast_horizon={self.forecast_horizon}: this demand can be forecast "
                f"{longest} periods ahead; give at most that, or leave it out"
            )
        self._check_combination()
        if {"demand", "max_order"} & self.model_fields_set == {"demand"}:
            self.__dict__["max_order"] = self._ample_order()
        _ = self.layout, self.ages_on_arrival
        return self

    def _check_costs(self) -> None:
        if self.shortage_cost < self.order_cost:
            raise ValueError(
                f"shortage_cost={self.shortage_cost:g} is below order_cost={self.order_cost:g}, "
                "so no order could pay; raise shortage_cost to at least order_cost"
            )
        if self.outdating_cost + self.discount * self.order_cost < -1e-12:
            raise ValueError(
                f"outdating_cost={self.outdating_cost:g} makes waste profitable; it must be at "
                f"least -discount * order_cost = {0 - self.discount * self.order_cost:g}"
            )

    def _check_combination(self) -> None:
        if not (self.continuous or self.process.whole_units):
            raise ValueError(
                "demand is fractional; set continuous=True, or round it with "
                '{"kind": "rounded", "demand": ...}'
            )
        active = {
            "backlog": self.backlog,
            "continuous": self.continuous,
            "issuing='lifo'": self.issuing == "lifo",
            "max_position": self.max_position is not None,
            "shelf_life": self.shelf_life is not None,
            "two_streams demand": self.process.streams == 2,
        }
        for first, second in [
            ("backlog", "max_position"),
            ("backlog", "shelf_life"),
            ("backlog", "two_streams demand"),
            ("continuous", "shelf_life"),
            ("issuing='lifo'", "two_streams demand"),
        ]:
            if active[first] and active[second]:
                raise ValueError(f"{first} with {second} is not supported; drop one of them")

    def _ample_order(self) -> int:
        """Cover the peak demand of as many periods as one order may have to serve."""
        periods = (self.lifetime if self.fixed_order_cost else 1) + self.backlog * (
            1 + self.lead_time
        )
        order = max(math.ceil(periods * peak_demand(self.process.belief, self.horizon)), 1)
        order = min(order, self.max_position or order)
        if order > MAX_UNITS:
            raise ValueError(f"demand needs orders above {MAX_UNITS:,}; count it in larger units")
        return order

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._fields() == other._fields()

    def __hash__(self) -> int:
        return hash(self._fields()[:-2])

    def _fields(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in Problem.model_fields)

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain JSON data. `Problem(**problem.to_dict())` equals the problem."""
        fields = self.model_dump(mode="json", exclude_none=True)
        return {name: fields.get(name) for name in Problem.model_fields}

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some fields changed. Fields that were derived are derived again."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return Problem(**overridden(given, changes))

    @cached_property
    def process(self) -> DemandProcess:
        """The demand process."""
        try:
            process = build_demand(self.demand, self.forecast_horizon, self.horizon)
            if process is self.demand:
                check_process(process)
        except ValueError as error:
            raise ValueError(f"demand: {error}") from None
        return process

    @cached_property
    def layout(self) -> Layout:
        """What each entry of a state and of an observation means."""
        return Layout(self)

    @cached_property
    def ages_on_arrival(self) -> Array:
        """`ShelfLife.table` for the kernel; it has no rows if every unit arrives fresh."""
        if self.shelf_life is None:
            return np.empty((0, self.lifetime))
        return self.shelf_life.table(self.lifetime, self.layout.largest_delivery)

    @cached_property
    def rules(self) -> Array:
        """The numbers that the transition kernel reads."""
        entries = {
            transition.LIFETIME: self.lifetime,
            transition.LEAD_TIME: self.lead_time,
            transition.BACKLOG: self.backlog,
            transition.LIFO: self.issuing == "lifo",
            transition.MAX_POSITION: self.max_position or np.inf,
            transition.HORIZON: self.horizon or np.inf,
            transition.ORDER_COST: self.order_cost,
            transition.FIXED_ORDER_COST: self.fixed_order_cost,
            transition.SHORTAGE_COST: self.shortage_cost,
            transition.HOLDING_COST: self.holding_cost,
            transition.OUTDATING_COST: self.outdating_cost,
            transition.SALVAGE: self.discount * self.order_cost,
        }
        return np.array([entries[place] for place in range(len(entries))], dtype=float)


def overridden(fields: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Merge keywords into fields. New demand drops the two fields that were sized for the old."""
    stale = ("max_order", "forecast_horizon") if "demand" in changes else ()
    return {name: value for name, value in fields.items() if name not in stale} | changes
