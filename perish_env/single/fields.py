"""The fields of a `Problem`: their types, how they are read, and the defaults that are derived."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, TypedDict

from pydantic import BeforeValidator, Field

from perish_env.demand import DemandProcess
from perish_env.demand.spec import (
    DemandSpec,
    build_demand,
    longest_forecast,
    own_processes,
    parse_demand,
)
from perish_env.demand.summary import check_process, peak_demand, sample_paths
from perish_env.errors import PerishError, located

MAX_UNITS = 100_000
MAX_PERIODS = 100_000

_DEFAULT_MAX_ORDER = 15
DEFAULT_DEMAND = parse_demand(
    {"kind": "compound_poisson", "arrivals": [2.6, 5.5, 1.9, 3.2, 3.7, 0.1, 0], "units_mean": 0.32}
)


class ProblemFields(TypedDict, total=False):
    """The keywords of `Problem`, as a type, so that an editor completes them wherever they go."""

    lifetime: int | None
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
    history_end: Mapping[str, Any] | None


def none_by_name(value: object) -> object:
    """TOML has no null, so a scenario file writes "none"."""
    return None if isinstance(value, str) and value.strip().lower() in ("none", "null") else value


def in_any_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def shelf_life_keywords(value: object) -> object:
    if isinstance(value, Mapping):
        return {str(name): entry for name, entry in value.items()}
    return {"probabilities": value} if isinstance(value, list | tuple) else value


OrNone = BeforeValidator(none_by_name)
Cost = Annotated[float, Field(ge=0, le=1e15)]


def default_forecast_horizon(fields: dict[str, Any]) -> int:
    """The lifetime, or as far ahead as the demand can be forecast.

    For stock that keeps, it is up to the period in which today's order arrives.
    """
    wanted = fields["lifetime"] or fields["lead_time"] + 1
    return min(wanted, longest_forecast(fields["demand"]))


def default_max_order(fields: dict[str, Any]) -> int:
    """Cover the peak demand of as many periods as one order may have to serve."""
    if fields["demand"] is DEFAULT_DEMAND:
        return _DEFAULT_MAX_ORDER
    process = built_process(fields["demand"], fields["forecast_horizon"], fields["horizon"])
    periods = 1
    if fields["fixed_order_cost"]:
        periods = fields["lifetime"] or _periods_between_orders(fields, process.belief)
    if fields["backlog"]:
        periods += 1 + fields["lead_time"]
    order = max(math.ceil(periods * peak_demand(process.belief, fields["horizon"])), 1)
    if fields["max_position"] is not None:
        order = min(order, fields["max_position"])
    if order > MAX_UNITS:
        raise PerishError(f"demand needs orders above {MAX_UNITS:,}", "count it in larger units")
    return order


def _periods_between_orders(fields: dict[str, Any], process: DemandProcess) -> int:
    """For stock that keeps: one more than the periods that the economic order quantity lasts."""
    holding_cost = fields["holding_cost"] + (1 - fields["discount"]) * fields["order_cost"]
    periods = min(fields["horizon"] or MAX_PERIODS, max(process.cycle, 64))
    mean_demand = sample_paths(process, periods, 64).demand.mean()
    longest = fields["horizon"] or fields["max_position"]
    if mean_demand == 0:
        return 1
    if holding_cost > 0:
        lasts = math.sqrt(2 * fields["fixed_order_cost"] / (holding_cost * mean_demand))
        return min(1 + math.ceil(lasts), longest or MAX_PERIODS)
    if longest is None:
        raise PerishError(
            "stock that keeps costs nothing to hold, so with a fixed cost no order is too large",
            "give a holding_cost, or a max_order",
        )
    return int(longest)


def built_process(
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
