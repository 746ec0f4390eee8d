"""`MultiProblem`: one immutable, validated instance with several products."""

from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, PrivateAttr
from typing_extensions import Unpack

from perish_env.demand.counts import check_probabilities
from perish_env.demand.spec import Demand, own_processes
from perish_env.errors import PerishError
from perish_env.model import Flows, Model, Noise, State
from perish_env.model.arrays import Array, Floats, Ints, Observations
from perish_env.model.flows import COST, FLOWS
from perish_env.multi import rendering, transition
from perish_env.multi.arrays import (
    PRODUCT_FLOWS,
    SUBSTITUTED,
    SUBSTITUTION_COST,
    Parameters,
    block,
)
from perish_env.multi.demand import Demands
from perish_env.multi.fields import (
    DEFAULTS,
    MultiFields,
    Substitution,
    by_product,
    default_max_order,
)
from perish_env.multi.layout import MultiLayout
from perish_env.multi.packing import pack
from perish_env.multi.step import MultiEpisodes
from perish_env.multi.tables import Substitute, substitution_table
from perish_env.single.fields import MAX_PERIODS, MAX_UNITS, Cost, OrNone, in_any_case

__all__ = ["MultiFields", "MultiProblem"]

Probability = Annotated[float, Field(ge=0, le=1)]


class _Derived(NamedTuple):
    demands: Demands
    table: tuple[tuple[Substitute, ...], ...]
    layout: MultiLayout
    parameters: Parameters
    blocks: dict[str, slice]  # the rows of the flows that hold each of `PRODUCT_FLOWS`


class MultiProblem(Model):
    """Several perishable products, of which some can stand in for others.

    A field that is marked *each* takes one value for all products, a list in the order of
    `products`, or a dict by name. The problem then holds it as a tuple. A *table* takes a list of
    rows in that order, or a dict of rows by name, which may leave out the empty ones.

    Args:
        products: their names. There may be 32 at most.
        lifetime: each; the periods in which a unit can be used, from its arrival. The default is 3.
        lead_time: each; the periods from an order to its arrival.
        shelf_life: makes the life on arrival random. Give the probabilities of 1 to K periods, for
            all products or as a table. An empty row is a fixed life.
        price: each; what a unit earns when it is handed out, whatever was wanted.
        order_cost: each; the cost of a unit ordered.
        shortage_cost: each; the cost of a request for it that nothing meets.
        holding_cost: each; the cost of a unit that is left at the end of a period.
        outdating_cost: each; the cost of a unit that expires. Every cost is 0 by default.
        fixed_order_cost: the cost of a period in which anything is ordered.
        hold_outdated: whether the units that expire are charged for holding too, as in `Problem`.
        horizon: the periods in an episode. The default is None, a continuing task.
        discount: as in `Problem`. With no horizon, 1 stands for the average cost per period.
        demand: a list or a dict with each product's, or one total that `shares` split. Each is
            given as in `Problem`, in whole units, and must be independent from period to period.
        shares: each; the probability that a request is for that product. They sum to 1.
        substitution: who decides on a substitute.

            - "priority": a stock keeper meets requests one by one, in random order, with the
              product itself or else the first of its substitutes that is in stock.
            - "oldest": the keeper takes whichever acceptable unit expires soonest.
            - "exact": nothing is substituted.
            - "customer": each product serves its own customers. Then each who is left may ask
              for one substitute, and leaves if that is sold out too.
        substitutes: a table of names; what may stand in for each product, best first.
        substitution_cost: the cost of a unit that stands in. Give one number, or a table in the
            shape of `substitutes`.
        acceptance: for "customer", the probability of asking for each substitute, in the same form.
        max_order: each; the largest order. The default is a level that all the demand that the
            product may serve exceeds once in a million periods.

    Raises:
        PerishError: if a keyword or a product is unknown, a value is out of range, or a list or a
            table has the wrong shape.

    Examples:
        >>> from perish_env import MultiProblem
        >>> problem = MultiProblem(
        ...     products=["rye", "wheat"],
        ...     lifetime={"rye": 3, "wheat": 2},
        ...     price=2.0,
        ...     order_cost=1.0,
        ...     demand={"kind": "poisson", "mean": 10},
        ...     shares=[0.3, 0.7],
        ...     substitution="customer",
        ...     substitutes={"wheat": ["rye"]},
        ...     acceptance=0.5,
        ... )
        >>> problem.lifetime, problem.max_order
        ((3, 2), (28, 23))
    """

    env_id: ClassVar[str] = "PerishableMulti-v0"
    has_several_products: ClassVar[bool] = True

    products: tuple[str, ...]
    lifetime: tuple[Annotated[int, Field(ge=1, le=1000)], ...]
    lead_time: tuple[Annotated[int, Field(ge=0, le=100)], ...]
    shelf_life: tuple[tuple[NonNegativeFloat, ...], ...]
    price: tuple[Cost, ...]
    order_cost: tuple[Cost, ...]
    shortage_cost: tuple[Cost, ...]
    holding_cost: tuple[Cost, ...]
    outdating_cost: tuple[Annotated[float, Field(le=1e15)], ...]
    fixed_order_cost: Cost = 0.0
    hold_outdated: bool = True
    horizon: Annotated[Annotated[int, Field(ge=1, le=MAX_PERIODS)] | None, OrNone] = None
    discount: float = Field(1.0, gt=0, le=1)
    demand: tuple[Demand, ...]
    shares: tuple[NonNegativeFloat, ...] | None = None
    substitution: Annotated[Substitution, BeforeValidator(in_any_case)] = "priority"
    substitutes: tuple[tuple[str, ...], ...]
    substitution_cost: Cost | tuple[tuple[Cost, ...], ...] = 0.0
    acceptance: Probability | tuple[tuple[Probability, ...], ...] | None = None
    max_order: tuple[Annotated[int, Field(ge=1, le=MAX_UNITS)], ...] = Field(
        default_factory=default_max_order
    )

    _built_once: _Derived = PrivateAttr()

    def __init__(self, /, **fields: Unpack[MultiFields]) -> None:
        self.check_keywords(fields)
        super().__init__(**by_product(fields))

    def model_post_init(self, context: object, /) -> None:
        """Check the fields against each other, and build what they determine."""
        self._check_products()
        self._check_acceptance()
        count = len(self.products)
        demands = Demands(self.demand, self.shares, count, self.horizon)
        table = substitution_table(
            self.products, self.substitutes, self.substitution_cost, self.acceptance or 0.0
        )
        if self.substitution == "exact":
            table = ((),) * count
        layout = MultiLayout(self, demands.cycle)
        blocks = {name: block(name, count) for name in PRODUCT_FLOWS}
        parameters = pack(dict(self), layout, demands, table)
        self._built_once = _Derived(demands, table, layout, parameters, blocks)

    @property
    def _derived(self) -> _Derived:
        return self.__pydantic_private__["_built_once"]  # type: ignore[index]

    @property
    def layout(self) -> MultiLayout:
        return self._derived.layout

    @property
    def demands(self) -> Demands:
        """The distribution of demand."""
        return self._derived.demands

    @property
    def table(self) -> tuple[tuple[Substitute, ...], ...]:
        """Each product's substitutes, best first. Under "exact" every row is empty."""
        return self._derived.table

    @property
    def parameters(self) -> Parameters:
        """The arrays that the transition kernel reads."""
        return self._derived.parameters

    @property
    def flow_count(self) -> int:
        return transition.flow_count(len(self.products))

    @property
    def numbers_a_period(self) -> int:
        return self.flow_count

    def draw_noise(
        self, rng: np.random.Generator, period: Ints, signal: Floats, periods: int
    ) -> Noise:
        demand = self.demands.sample(rng, period, periods)
        shape = len(period), periods
        return Noise(demand, np.empty((*shape, 0)), rng.random(shape))

    def advance(self, state: State, orders: Floats, demand: Floats, life_noise: Floats) -> Floats:
        return transition.advance(self.parameters, state, orders, demand, life_noise)

    def episodes(self, rng: np.random.Generator) -> MultiEpisodes:
        return MultiEpisodes(self, rng, self.parameters)

    def orders_in(self, flows: Floats) -> Floats:
        return np.moveaxis(flows[self._derived.blocks["ordered"]], 0, -1)

    def info(self, flows: Floats, components: bool) -> dict[str, Floats]:
        info = dict(zip(FLOWS, flows))
        info["substituted"] = flows[SUBSTITUTED]
        for name, rows in self._derived.blocks.items():
            info[f"{name}_by_product"] = flows[rows].T
        if components:
            info |= {f"{name}_cost": cost for name, cost in self._components(flows).items()}
        return info

    def cost_components(self, flows: Floats) -> dict[str, float]:
        return {name: float(cost) for name, cost in self._components(flows).items()}

    def flows_by_product(self, flows: Floats) -> dict[str, dict[str, float]]:
        blocks = self._derived.blocks
        return {
            product: {name: float(flows[rows][place]) for name, rows in blocks.items()}
            for place, product in enumerate(self.products)
        }

    def render(self, mode: str, observation: Observations, flows: Flows) -> str | Array:
        return rendering.render(mode, self.layout, self.lifetime, observation, np.asarray(flows))

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain JSON data. A value that all products share is written once."""
        fields = self.model_dump(mode="json")
        for name in (*DEFAULTS, "max_order"):
            if len(set(fields[name])) == 1:
                fields[name] = fields[name][0]
        if len(set(self.shelf_life)) == 1:
            fields["shelf_life"] = fields["shelf_life"][0] or None
        if self.shares is not None:
            fields["demand"] = fields["demand"][0]
        return fields

    def __eq__(self, other: object) -> bool:
        """Problems are equal if their fields are, whether given or derived."""
        return type(other) is type(self) and dict(self) == dict(other)

    def __hash__(self) -> int:
        return hash((self.products, self.lifetime, self.max_order))

    def _components(self, flows: Floats) -> dict[str, Floats]:
        """The parts of the cost. Ordering is what remains, so it has the final credit too."""
        blocks = self._derived.blocks
        parts = {
            "shortage": np.dot(self.shortage_cost, flows[blocks["shortage"]]),
            "holding": np.dot(self.holding_cost, flows[blocks["held"]]),
            "outdating": np.dot(self.outdating_cost, flows[blocks["outdated"]]),
            "substitution": flows[SUBSTITUTION_COST],
            "sales": 0.0 - np.dot(self.price, flows[blocks["issued"]]),
        }
        remainder = flows[COST] - sum(parts.values())
        rounding_error = 1e-12 * sum(np.abs(part) for part in parts.values())
        return {"ordering": np.where(np.abs(remainder) > rounding_error, remainder, 0.0), **parts}

    def _check_products(self) -> None:
        if processes := [each for demand in self.demand for each in own_processes(demand)]:
            raise PerishError(
                f"demand: {type(processes[0]).__name__} is a process of your own",
                "with several products, give independent demand such as poisson or pmf",
            )
        for place, name in enumerate(self.products):
            lives = self.shelf_life[place]
            if lives and len(lives) != self.lifetime[place]:
                raise PerishError(
                    f"shelf_life has {len(lives)} entries for {name!r}, whose lifetime is "
                    f"{self.lifetime[place]}",
                    "give one for each life, or shelf_life=None for a fixed life",
                )
            if lives:
                check_probabilities(lives, f"shelf_life of {name!r}")
            refund = self.discount * self.order_cost[place]
            if self.outdating_cost[place] + refund < -1e-12:
                raise PerishError(
                    f"outdating_cost={self.outdating_cost[place]:g} makes wasting {name!r} pay",
                    f"it must be at least -discount * order_cost = {0 - refund:g}",
                )

    def _check_acceptance(self) -> None:
        if self.substitution == "customer" and self.acceptance is None and any(self.substitutes):
            raise PerishError(
                "substitution='customer' needs acceptance",
                "give the probability that an unserved customer asks for each substitute",
            )
        if self.substitution in ("priority", "oldest") and self.acceptance is not None:
            raise PerishError(
                f"acceptance is for customers, and substitution={self.substitution!r} has a keeper",
                "set substitution='customer', or acceptance=None",
            )
