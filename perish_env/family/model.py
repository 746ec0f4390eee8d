"""`Family`: ranges of parameters, from which each episode draws its own problem."""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple, TypedDict, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr
from typing_extensions import Unpack

from perish_env.demand.counts import draw_counts
from perish_env.errors import PerishError
from perish_env.family import step
from perish_env.family.layout import DEMAND_MEAN, DISPERSION, FamilyLayout, Parameters
from perish_env.model import Flows, Model, Noise, State
from perish_env.model.arrays import Array, ArrayLike, Floats, Ints, Observations
from perish_env.model.flows import FLOWS
from perish_env.model.validation import whole_number
from perish_env.single import rendering
from perish_env.single.fields import MAX_UNITS, in_any_case
from perish_env.single.problem import Problem

Issuing = Literal["fifo", "lifo"]
Number = TypeVar("Number")


def _as_pair(value: object) -> object:
    """One number stands for a range that holds nothing else."""
    if not isinstance(value, list | tuple):
        return value, value
    if len(value) != 2:
        raise PerishError(f"{value!r:.80} is not a range", "give (low, high), or one number")
    return value


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise PerishError(f"the range {ends} is empty", "give the low end first")
    return ends


def _as_choices(value: object) -> object:
    choices = value if isinstance(value, list | tuple) else [value]
    return [in_any_case(choice) for choice in choices]


Range = Annotated[tuple[Number, Number], BeforeValidator(_as_pair), AfterValidator(_rising)]


class FamilyFields(TypedDict, total=False):
    """The keywords of `Family`, for editors and type checkers."""

    lifetime: int | tuple[int, int]
    lead_time: int | tuple[int, int]
    max_lifetime_plus_lead_time: int
    issuing: Issuing | tuple[Issuing, ...]
    demand_mean: float | tuple[float, float]
    dispersion: float | tuple[float, float]
    shortage_cost: float | tuple[float, float]
    holding_cost: float | tuple[float, float]
    max_order: int


class _Derived(NamedTuple):
    layout: FamilyLayout
    shapes: Floats  # (shapes, 3): each lifetime, lead time and issuing rule that can be drawn


class Family(Model):
    """A distribution over one-product problems. The defaults are those of the `general` track.

    Every problem is a continuing task with an average cost, lost sales, no ordering cost, an
    outdating cost of 1 and independent negative binomial demand. A range is `(low, high)` with both
    ends included, or one number. The parameters are drawn independently and uniformly, except as is
    said below.

    Args:
        lifetime: a range of lifetimes.
        lead_time: a range of lead times.
        max_lifetime_plus_lead_time: a cap on their sum, which decides the size of a problem. All
            the pairs within it are equally likely.
        issuing: "fifo", "lifo" or both.
        demand_mean: a range for the mean demand of a period.
        dispersion: a range for demand's variance divided by its mean. At 1, demand is Poisson.
        shortage_cost: a range for the cost of a lost sale. Its logarithm is uniform.
        holding_cost: a range for the cost of a unit that is left at the end of a period.
        max_order: the largest order, in every problem.

    Raises:
        PerishError: if a keyword is unknown, or a range is empty or not allowed.

    Examples:
        >>> from perish_env import Family
        >>> family = Family(lifetime=3, issuing="lifo", demand_mean=(2, 4))
        >>> problems = family.sample(100, seed=0)
        >>> sorted({(each.lifetime, each.lead_time, each.issuing) for each in problems})
        [(3, 0, 'lifo'), (3, 1, 'lifo'), (3, 2, 'lifo')]
    """

    env_id: ClassVar[str] = "PerishableFamily-v0"
    is_family: ClassVar[bool] = True
    horizon: ClassVar[None] = None  # type: ignore[misc]
    discount: ClassVar[float] = 1.0  # type: ignore[misc]

    lifetime: Range[Annotated[int, Field(ge=1, le=1000)]] = (2, 4)
    lead_time: Range[Annotated[int, Field(ge=0, le=100)]] = (0, 2)
    max_lifetime_plus_lead_time: int = Field(5, ge=1)
    issuing: Annotated[tuple[Issuing, ...], BeforeValidator(_as_choices)] = ("fifo", "lifo")
    demand_mean: Range[Annotated[float, Field(ge=0.001, le=10_000)]] = (1.0, 5.0)
    dispersion: Range[Annotated[float, Field(ge=1, le=1000)]] = (1.1, 3.0)
    shortage_cost: Range[Annotated[float, Field(ge=1e-15, le=1e15)]] = (0.5, 10.0)
    holding_cost: Range[Annotated[float, Field(ge=0, le=1e14)]] = (0.0, 0.3)
    max_order: int = Field(15, ge=1, le=MAX_UNITS)

    _built_once: _Derived = PrivateAttr()

    def __init__(self, /, **fields: Unpack[FamilyFields]) -> None:
        given: dict[str, Any] = dict(fields)
        super().__init__(**given)

    def model_post_init(self, context: object, /) -> None:
        """Check the fields against each other, and build what they determine."""
        if not self.issuing:
            raise PerishError("issuing has no rule", "give 'fifo', 'lifo' or both")
        shortest, longest = self.lifetime
        soonest, latest = self.lead_time
        cap = self.max_lifetime_plus_lead_time
        needed = max(longest + soonest, shortest + latest)
        if needed > cap:
            raise PerishError(
                f"max_lifetime_plus_lead_time={cap} rules out an end of lifetime={self.lifetime} "
                f"or of lead_time={self.lead_time}",
                f"raise it to {needed} or more",
            )
        shapes = [
            (lifetime, lead_time, issuing == "lifo")
            for lifetime in range(shortest, longest + 1)
            for lead_time in range(soonest, min(latest, cap - lifetime) + 1)
            for issuing in sorted(set(self.issuing))
        ]
        _, largest = self.bounds
        self._built_once = _Derived(FamilyLayout(largest, self.max_order), np.array(shapes, float))

    def sample(self, count: int, seed: int | None = None) -> list[Problem]:
        """Draw `count` problems. With one `seed`, a longer list begins with a shorter one."""
        rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
        drawn = self.first_signals(rng, whole_number("count", count, 0))
        return [self.problem_with(Parameters(*row)) for row in drawn.tolist()]

    def problem_of(self, observation: ArrayLike) -> Problem:
        """The problem that an episode is playing, from any one of its observations."""
        batch = self.layout.as_batch(observation)
        if len(batch) != 1:
            cause = f"{len(batch)} observations were given"
            raise PerishError(cause, "give one, since each may have its own problem")
        parameters = Parameters(*batch[0, self.layout.inventory_size : -2].tolist())
        if parameters.lifo not in (0, 1):
            cause = f"the observation has lifo={parameters.lifo:g}, which is neither 0 nor 1"
            raise PerishError(cause, "give it as the bare env does")
        return self.problem_with(parameters)

    # The rest serves the envs and the tools, and is not public.

    @property
    def bounds(self) -> tuple[Parameters, Parameters]:
        """The smallest and the largest value of each parameter."""
        lifo = "fifo" not in self.issuing, "lifo" in self.issuing
        demand = self.demand_mean, self.dispersion
        costs = self.shortage_cost, self.holding_cost
        smallest, largest = zip(self.lifetime, self.lead_time, lifo, *demand, *costs)
        return Parameters(*smallest), Parameters(*largest)

    @property
    def extremes(self) -> Floats:
        """Rows of `Parameters`: each shape of problem, with the rest all lowest and all highest."""
        shapes = self._derived.shapes.tolist()
        return np.array([[*shape, *ends[DEMAND_MEAN:]] for ends in self.bounds for shape in shapes])

    @property
    def _derived(self) -> _Derived:
        # Reading a private attribute by its name takes pydantic microseconds, which a step notices.
        return self.__pydantic_private__["_built_once"]  # type: ignore[index]

    @property
    def layout(self) -> FamilyLayout:
        return self._derived.layout

    @property
    def flow_count(self) -> int:
        return step.FLOW_COUNT

    @property
    def numbers_a_period(self) -> int:
        return self.flow_count + 2 * self.layout.signal_size

    def first_signals(self, rng: np.random.Generator, episodes: int) -> Floats:
        """Draw each episode's `Parameters`, rounded so that an observation shows them exactly."""
        shape, mean, dispersion, shortage, holding = rng.random((episodes, 5)).T
        shapes = self._derived.shapes
        columns = [
            shapes[(shape * len(shapes)).astype(np.int64)],
            np.interp(mean, (0, 1), self.demand_mean),
            np.interp(dispersion, (0, 1), self.dispersion),
            np.exp(np.interp(shortage, (0, 1), np.log(self.shortage_cost))),
            np.interp(holding, (0, 1), self.holding_cost),
        ]
        return np.column_stack(columns).astype(np.float32).astype(float)

    def draw_noise(
        self, rng: np.random.Generator, period: Ints, signal: Floats, periods: int
    ) -> Noise:
        episodes = len(period)
        mean = signal[:, DEMAND_MEAN].repeat(periods)
        dispersion = signal[:, DISPERSION].repeat(periods)
        demand = draw_counts(mean, dispersion, rng.random(episodes * periods))
        return Noise(
            demand=demand.reshape(episodes, periods, 1),
            next_signal=signal[:, None].repeat(periods, axis=1),
            life_noise=np.zeros((episodes, periods)),
        )

    def advance(self, state: State, orders: Floats, demand: Floats, life_noise: Floats) -> Floats:
        return step.advance(self.layout.stock_columns, state, orders, demand, life_noise)

    def episodes(self, rng: np.random.Generator) -> step.FamilyEpisodes:
        return step.FamilyEpisodes(self, rng)

    def info(self, flows: Floats, components: bool) -> dict[str, Floats]:
        info = dict(zip(FLOWS, flows))
        if components:
            info["ordering_cost"] = np.zeros(flows.shape[1])
            for name, cost in zip(step.COST_PARTS, flows[step.FIRST_COST_PART :]):
                info[f"{name}_cost"] = cost
        return info

    def cost_components(self, flows: Floats) -> dict[str, float]:
        return {
            "ordering": 0.0,
            **dict(zip(step.COST_PARTS, flows[step.FIRST_COST_PART :].tolist())),
        }

    def render(self, mode: str, observation: Observations, flows: Flows) -> str | Array:
        return rendering.render(mode, self.layout, observation, flows, signal_heading="Problem")

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain JSON data. `Family(**family.to_dict())` equals the family."""
        return self.model_dump(mode="json")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and dict(self) == dict(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def problem_with(self, parameters: Parameters) -> Problem:
        """The problem that has these parameters."""
        mean = parameters.demand_mean
        variance = mean * parameters.dispersion
        return Problem(
            lifetime=parameters.lifetime,  # type: ignore[arg-type]  # it refuses a fraction
            lead_time=parameters.lead_time,  # type: ignore[arg-type]
            issuing="lifo" if parameters.lifo else "fifo",
            demand={"kind": "negative_binomial", "mean": mean, "variance": variance},
            shortage_cost=parameters.shortage_cost,
            holding_cost=parameters.holding_cost,
            outdating_cost=step.OUTDATING_COST,
            horizon=None,
            max_order=self.max_order,
        )
