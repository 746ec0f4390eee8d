"""Demand as data: the base of every `{"kind": ...}` dict, and the table of kinds."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
)

from perish_env.demand.process import DemandProcess
from perish_env.errors import PerishError, unknown_name
from perish_env.model.arrays import Floats
from perish_env.model.validation import Record

MAX_MEAN = 20_000
MAX_CYCLE = 10_000
KINDS: dict[str, type["DemandSpec"]] = {}
CUSTOM = "custom"  # the kind that stands for a user's own process, which cannot be stored


def _number_as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _single_entry_as_number(values: Sequence[float]) -> float | list[float]:
    return values[0] if len(values) == 1 else list(values)


def _at_most(limit: int) -> AfterValidator:
    """Refuse a mean or a variance above its limit, and say what to do about such large demand."""

    def check(value: float) -> float:
        if value > limit:
            raise PerishError(
                f"{value:,.10g} is above the limit of {limit:,}",
                "count demand in larger units, such as hundreds, and give the costs of such a unit",
            )
        return value

    return AfterValidator(check)


Number = TypeVar("Number")
Mean = Annotated[float, Field(ge=0), _at_most(MAX_MEAN)]
Variance = Annotated[float, Field(ge=0), _at_most(MAX_MEAN**2)]
Cycle = Annotated[
    tuple[Number, ...],
    Field(min_length=1, max_length=MAX_CYCLE),
    BeforeValidator(_number_as_list),
    PlainSerializer(_single_entry_as_number),
]
"""A number, or a list that repeats from the first period."""


class DemandSpec(Record):
    """The validated parameters of one kind of demand. Subclassing registers the kind."""

    kind: ClassVar[str]

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @property
    def longest_forecast(self) -> int:
        """The largest `forecast_horizon` that this demand can show."""
        return 0

    def build(self, forecast_horizon: int, horizon: int | None) -> DemandProcess:
        """Make the process, for a problem with these two fields."""
        raise NotImplementedError


def parse_demand(value: object) -> DemandSpec | DemandProcess:
    """Accept a dict with a `kind`, a frozen SciPy distribution, or a `DemandProcess`."""
    if isinstance(value, DemandSpec | DemandProcess):
        return value
    if hasattr(value, "ppf"):
        value = _scipy_dict(value)
    if not isinstance(value, Mapping) or "kind" not in value:
        raise PerishError(
            f"{value!r:.80} is not a demand",
            'give a dict such as {"kind": "poisson", "mean": 4}, '
            "a frozen scipy.stats distribution or a DemandProcess instance",
        )
    fields = {str(name): entry for name, entry in value.items()}
    kind = str(fields.pop("kind")).strip().lower()
    if kind == CUSTOM:
        raise PerishError(f"{fields.get('class')} is code, not data", "pass an instance as demand=")
    if kind not in KINDS:
        raise unknown_name("kind", kind, KINDS)
    return KINDS[kind](**fields)


def demand_dict(demand: DemandSpec | DemandProcess) -> dict[str, Any]:
    """The JSON form of a demand. A user's own process is named, but cannot be stored."""
    if isinstance(demand, DemandProcess):
        return {"kind": CUSTOM, "class": f"{type(demand).__module__}.{type(demand).__name__}"}
    return {"kind": demand.kind, **demand.model_dump(mode="json", exclude_none=True)}


Demand = Annotated[
    Any,
    PlainValidator(parse_demand),
    PlainSerializer(demand_dict),
    WithJsonSchema(
        {"type": "object", "properties": {"kind": {"type": "string"}}, "required": ["kind"]}
    ),
]
"""A field that takes what `parse_demand` takes, and holds what it returns."""


def build_demand(
    demand: DemandSpec | DemandProcess, forecast_horizon: int, horizon: int | None
) -> DemandProcess:
    """The process of a parsed demand."""
    if isinstance(demand, DemandProcess):
        return demand
    return demand.build(forecast_horizon, horizon)


def longest_forecast(demand: DemandSpec | DemandProcess) -> int:
    """The largest `forecast_horizon` that a parsed demand allows."""
    return getattr(demand, "longest_forecast", 0)


def own_processes(demand: object) -> list[DemandProcess]:
    """The user's own processes in a parsed demand, however deeply they are nested."""
    if isinstance(demand, DemandProcess):
        return [demand]
    if isinstance(demand, DemandSpec):
        return [process for _, value in demand for process in own_processes(value)]
    if isinstance(demand, tuple) and demand and isinstance(demand[0], DemandSpec | DemandProcess):
        return [process for part in demand for process in own_processes(part)]
    return []


def common_cycle(*lengths: int) -> int:
    """The length after which several cycles repeat together."""
    cycle = math.lcm(*lengths)
    if cycle > MAX_CYCLE:
        raise PerishError(
            f"cycles of lengths {lengths} repeat only after more than {MAX_CYCLE} periods",
            "give cycles of one length",
        )
    return cycle


def aligned(**cycles: Sequence[float]) -> list[Floats]:
    """Stretch single numbers to the length of the lists beside them, which must agree."""
    lengths = {name: len(values) for name, values in cycles.items() if len(values) > 1}
    if len(set(lengths.values())) > 1:
        found = " and ".join(f"{name} has {length} entries" for name, length in lengths.items())
        raise PerishError(found, "give lists of one length, or single numbers")
    length = max(lengths.values(), default=1)
    return [np.resize(np.array(values, dtype=float), length) for values in cycles.values()]


def _scipy_dict(frozen: Any) -> dict[str, Any]:
    """The dict that stands for a frozen SciPy distribution."""
    import scipy.stats

    family = getattr(frozen, "dist", frozen)
    if hasattr(family, "xk"):  # made by rv_discrete(values=...)
        _, largest = frozen.support()
        support = np.arange(min(largest, 100 * MAX_MEAN) + 1)
        return {"kind": "pmf", "pmf": frozen.pmf(support)}
    name = getattr(family, "name", None) or ""
    is_scipys_own = type(getattr(scipy.stats, name, None)) is type(family)
    if family is frozen or not is_scipys_own:
        raise PerishError(
            "this is not a frozen distribution of a family in scipy.stats, such as poisson(4)",
            'for any other, use {"kind": "pmf"} or a DemandProcess',
        )
    shapes = (getattr(family, "shapes", None) or "").replace(",", " ").split()
    given = dict(zip([*shapes, "loc", "scale"], frozen.args)) | frozen.kwds
    parameters = {key: np.asarray(value).tolist() for key, value in given.items()}
    return {"kind": "scipy", "name": name, "parameters": parameters}
