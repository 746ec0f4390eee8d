"""The fields of a `MultiProblem`: their types, how they are read, and the derived default."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar

import numpy as np

from perish_env.demand.spec import DemandSpec
from perish_env.errors import PerishError
from perish_env.multi.demand import Demands
from perish_env.multi.tables import checked_names, entries, rows, substitution_table
from perish_env.single.fields import MAX_UNITS, none_by_name

Substitution = Literal["priority", "oldest", "exact", "customer"]
Entry = TypeVar("Entry")
PerProduct: TypeAlias = Entry | Sequence[Entry] | Mapping[str, Entry]
Table = Sequence[Sequence[Entry]] | Mapping[str, Sequence[Entry]]

DEFAULTS: dict[str, float] = {
    "lifetime": 3,
    "lead_time": 0,
    "price": 0.0,
    "order_cost": 0.0,
    "shortage_cost": 0.0,
    "holding_cost": 0.0,
    "outdating_cost": 0.0,
}
"""The fields that have a number for each product, but for `max_order`, which is derived."""


class MultiFields(TypedDict, total=False):
    """The keywords of `MultiProblem`, as a type, so that an editor completes them."""

    products: Sequence[str]
    lifetime: PerProduct[int]
    lead_time: PerProduct[int]
    shelf_life: Sequence[float] | Table[float] | None
    price: PerProduct[float]
    order_cost: PerProduct[float]
    shortage_cost: PerProduct[float]
    holding_cost: PerProduct[float]
    outdating_cost: PerProduct[float]
    fixed_order_cost: float
    hold_outdated: bool
    horizon: int | None
    discount: float
    demand: object
    shares: Sequence[float] | Mapping[str, float] | None
    substitution: Substitution
    substitutes: Table[str] | None
    substitution_cost: float | Table[float]
    acceptance: float | Table[float] | None
    max_order: PerProduct[int] | None


def by_product(given: Mapping[str, Any]) -> dict[str, Any]:
    """The fields as pydantic takes them, with an entry or a row for each product written out."""
    for name in ("products", "demand"):
        if name not in given:
            raise PerishError(f"{name} is missing", "give it a value")
    products = checked_names(given["products"])
    fields = {**DEFAULTS, "shelf_life": None, "substitutes": None, **given, "products": products}
    for name in ("max_order", "shares", "acceptance"):
        if none_by_name(fields.get(name)) is None:
            fields.pop(name, None)

    for name in (*DEFAULTS, "max_order", "shares"):
        if name in fields:
            fields[name] = entries(name, fields[name], products)
    for name in ("substitution_cost", "acceptance"):
        if isinstance(fields.get(name), list | tuple | Mapping | np.ndarray):
            fields[name] = rows(name, fields[name], products)
    fields["substitutes"] = rows("substitutes", none_by_name(fields["substitutes"]), products)
    fields["shelf_life"] = _lives(none_by_name(fields["shelf_life"]), products)
    fields["demand"] = _demands(fields["demand"], products)
    return fields


def default_max_order(fields: dict[str, Any]) -> tuple[int, ...]:
    """Cover the peak of all the demand that each product may serve, as `Problem` does for one."""
    products = fields["products"]
    demands = Demands(fields["demand"], fields["shares"], len(products), fields["horizon"])
    table = substitution_table(products, fields["substitutes"], 0.0, 0.0)
    orders = []
    for product, lifetime in enumerate(fields["lifetime"]):
        served = [product]
        if fields["substitution"] != "exact":
            for wanted, row in enumerate(table):
                served += [wanted for each in row if each.product == product]
        periods = lifetime if fields["fixed_order_cost"] else 1
        orders.append(max(periods * demands.peak(served), 1))
    if max(orders) > MAX_UNITS:
        raise PerishError(f"demand needs orders above {MAX_UNITS:,}", "count it in larger units")
    return tuple(orders)


def _lives(value: object, products: Sequence[str]) -> list[object]:
    """One row of probabilities serves all the products."""
    is_list = isinstance(value, list | tuple | np.ndarray)
    if is_list and len(value) and isinstance(value[0], numbers.Real):  # type: ignore[arg-type, index]
        return [value] * len(products)
    return rows("shelf_life", value, products)


def _demands(value: object, products: Sequence[str]) -> list[object]:
    """One demand, which is the total, or one for each product."""
    is_one_dict = isinstance(value, Mapping) and isinstance(value.get("kind"), str)
    if is_one_dict or isinstance(value, DemandSpec):
        return [value]
    if isinstance(value, list | tuple) and len(value) == 1:
        return list(value)
    if isinstance(value, list | tuple | Mapping):
        return entries("demand", value, products)
    return [value]
