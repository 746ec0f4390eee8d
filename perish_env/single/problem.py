"""`Problem`: one immutable, validated instance, read by the envs, policies and solver alike.

A problem holds three kinds of value, and keeps them apart:

- Fields that the caller gave. `given()` and pydantic's `model_fields_set` list them.
- `forecast_horizon` and `max_order` when they are left out. Their defaults follow the demand.
- The process, layout and arrays that the fields determine. These are private attributes.

Every copy with a change is made afresh from the first kind alone.
"""

import numbers
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
import scipy.sparse
from pydantic import BeforeValidator, Field, PrivateAttr
from typing_extensions import Self, Unpack

from perish_env.demand import DemandProcess
from perish_env.demand.chain_check import check_against_draws
from perish_env.demand.spec import Demand, own_processes
from perish_env.errors import PerishError
from perish_env.model import Flows, Model, Noise, State
from perish_env.model.arrays import Array, Floats, Ints, Observations
from perish_env.model.flows import COST, DEMAND, HELD, ORDERED, OUTDATED, SHORTAGE
from perish_env.single import costs, rendering
from perish_env.single.fields import (
    DEFAULT_DEMAND,
    MAX_PERIODS,
    MAX_UNITS,
    Cost,
    OrNone,
    ProblemFields,
    built_process,
    default_forecast_horizon,
    default_max_order,
    in_any_case,
    merged,
    none_by_name,
    shelf_life_keywords,
)
from perish_env.single.history_end import HistoryEnd
from perish_env.single.layout import Layout
from perish_env.single.shelf_life import ShelfLife
from perish_env.single.step import SingleEpisodes
from perish_env.single.transition import advance, pack_parameters

__all__ = ["DEFAULT_DEMAND", "MAX_PERIODS", "Problem", "ProblemFields"]


class _Derived(NamedTuple):
    process: DemandProcess
    layout: Layout
    parameters: Floats
    ages_on_arrival: Floats


class Problem(Model):
    """A perishable inventory problem. The defaults are the paper's hospital platelets.

    Args:
        lifetime: the periods in which a unit can be used, counted from its arrival: the paper's K.
            None is for stock that keeps: it has no ages, and never outdates.
        horizon: the periods in an episode, the paper's T, or None for a continuing task.
        order_cost: the cost of each unit ordered.
        shortage_cost: the cost of each unit of demand that is not met. At least `order_cost`.
        holding_cost: the cost of each unit that is left at the end of a period.
        outdating_cost: the cost of each unit that expires. It may be as low as
            `-discount * order_cost`, which is a refund.
        discount: what a cost is worth one period earlier. In a continuing task, 1 stands for the
            long-run average cost per period.
        initial_stock: the units of ages 1 to K-1 at the start, or one number if the stock keeps.
            With a lead time, the units on order may come before them, the latest order first.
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
            the demand has a forecast, and otherwise 0. For stock that keeps it is `lead_time` + 1.
        max_order: the largest order. The default is 15 for the default demand. For any other, it
            is a level that one period's demand exceeds once in a million periods.
        history_end: where the history that the demand was fitted to ended. `fit` sets it, and
            `perish order` reads it. It changes no episode.

    Raises:
        PerishError: if a keyword is unknown, a value is out of range, or two do not go together.

    Examples:
        >>> from perish_env import Problem
        >>> problem = Problem(lifetime=2, demand={"kind": "poisson", "mean": 4})
        >>> problem.max_order
        17
        >>> problem.replace(demand={"kind": "poisson", "mean": 40}).max_order
        73
    """

    env_id: ClassVar[str] = "Perishable-v0"

    lifetime: Annotated[Annotated[int, Field(ge=1, le=1000)] | None, OrNone] = 3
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
    issuing: Annotated[Literal["fifo", "lifo"], BeforeValidator(in_any_case)] = "fifo"
    fixed_order_cost: Cost = 0.0
    max_position: Annotated[Annotated[int, Field(ge=1, le=10**300)] | None, OrNone] = None
    shelf_life: Annotated[ShelfLife | None, OrNone, BeforeValidator(shelf_life_keywords)] = None
    demand: Demand = Field(default_factory=lambda: DEFAULT_DEMAND)
    # pydantic gives each of these two factories the fields above it.
    forecast_horizon: int = Field(default_factory=default_forecast_horizon, ge=0)
    max_order: int = Field(default_factory=default_max_order, ge=1, le=MAX_UNITS)
    history_end: Annotated[HistoryEnd | None, OrNone] = None

    _built_once: _Derived = PrivateAttr()
    _is_chain_checked: bool = PrivateAttr()  # unset until then, as in an earlier release's pickle

    def __init__(self, /, **fields: Unpack[ProblemFields]) -> None:
        given: dict[str, Any] = dict(fields)
        for name in ("max_order", "forecast_horizon", "initial_stock"):
            if name in given and none_by_name(given[name]) is None:  # None asks for the default
                del given[name]
        has_one_column = none_by_name(given.get("lifetime", 3)) in (2, None)
        if isinstance(given.get("initial_stock"), numbers.Real) and has_one_column:
            given["initial_stock"] = [given["initial_stock"]]
        if given.get("demand") is DEFAULT_DEMAND:  # only the default is known by its identity
            given["demand"] = given["demand"].model_copy()
        super().__init__(**given)

    def model_post_init(self, context: object, /) -> None:
        """Check the fields against each other, and build what they determine."""
        self._check_costs()
        process = built_process(self.demand, self.forecast_horizon, self.horizon)
        self._check_combination(process)
        layout = Layout(self, process)
        if self.shelf_life is None:
            ages: Floats = np.empty((0, layout.ages + 1))
        else:
            ages = self.shelf_life.ages_on_arrival(layout.ages + 1, layout.largest_delivery)
        self._built_once = _Derived(process, layout, self._kernel_parameters(layout), ages)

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

    @property
    def numbers_a_period(self) -> int:
        return 3 + self.layout.signal_size + self.process.noise_size

    @property
    def own_process(self) -> DemandProcess | None:
        return self.demand if isinstance(self.demand, DemandProcess) else None

    def signal_shape(self, period: int) -> tuple[int, ...]:
        """All that uses the finite chain asks this first, so a user's own chain is tested here."""
        shape = self.process.signal_shape(period)
        if shape is not None and not getattr(self, "_is_chain_checked", False):
            if own_processes(self.demand):
                check_against_draws(self.process, self.horizon)
            self._is_chain_checked = True
        return shape or ()

    def first_signal_probabilities(self) -> Floats:
        return self.process.first_signals()

    def signal_matrix(self, period: int) -> scipy.sparse.csr_matrix:
        return self.process.stage(period).transition_matrix

    def first_signals(self, rng: np.random.Generator, episodes: int) -> Floats:
        return np.array(self.process.start(rng, episodes), dtype=float)

    def draw_noise(
        self, rng: np.random.Generator, period: Ints, signal: Floats, periods: int
    ) -> Noise:
        process = self.process
        shape = len(period), periods
        uniforms = rng.random((*shape, process.noise_size))
        demand, next_signal = process.sample(period, signal, uniforms)
        life_noise = np.zeros(shape) if self.shelf_life is None else rng.random(shape)
        return Noise(demand, next_signal, life_noise)

    def advance(self, state: State, orders: Floats, demand: Floats, life_noise: Floats) -> Floats:
        derived = self._derived
        return advance(
            derived.parameters,
            derived.ages_on_arrival,
            state.inventory,
            state.period,
            orders,
            demand,
            life_noise,
        )

    def episodes(self, rng: np.random.Generator) -> SingleEpisodes:
        return SingleEpisodes(self, rng, self.parameters, self.ages_on_arrival)

    def info(self, flows: Floats, components: bool) -> dict[str, Floats]:
        info = {
            "ordered": flows[ORDERED],
            "demand": flows[DEMAND],
            "shortage": flows[SHORTAGE],
            "outdated": flows[OUTDATED],
            "held": flows[HELD],
            "cost": flows[COST],
        }
        if components:
            info |= costs.component_info(self, info)
        return info

    def cost_components(self, flows: Floats) -> dict[str, float]:
        return costs.cost_components(self, *flows[[COST, SHORTAGE, HELD, OUTDATED]].tolist())

    def render(self, mode: str, observation: Observations, flows: Flows) -> str | Array:
        return rendering.render(mode, self.layout, observation, flows)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON data. `Problem(**problem.to_dict())` equals the problem.

        `history_end` is there only if it is set.
        """
        fields = self.model_dump(mode="json", exclude_none=True)
        names = list(type(self).model_fields)
        if self.history_end is None:  # so that release 0.1 can read the rest
            names.remove("history_end")
        return {name: fields.get(name) for name in names}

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

    def _kernel_parameters(self, layout: Layout) -> Floats:
        return pack_parameters(
            lifetime=layout.ages + 1,
            keeps=layout.keeps,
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
            "lifetime=None": self.lifetime is None,
            "max_position": self.max_position is not None,
            "shelf_life": self.shelf_life is not None,
            "two_streams demand": process.streams == 2,
        }
        for first, second in [
            ("backlog", "max_position"),
            ("backlog", "shelf_life"),
            ("backlog", "two_streams demand"),
            ("continuous", "shelf_life"),
            ("lifetime=None", "shelf_life"),
            ("issuing='lifo'", "two_streams demand"),
        ]:
            if in_use[first] and in_use[second]:
                raise PerishError(f"{first} with {second} is not supported", "drop one of them")
