"""Reading the fields that have an entry, or a row, for each product."""

import re
import reprlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from perish_env.errors import PerishError, located, unknown_name

MAX_PRODUCTS = 32

Rows = tuple[tuple[float, ...], ...]
"""A number for each entry of the substitution table."""


class Substitute(NamedTuple):
    """One entry of the substitution table: a product that may stand in for the row's own."""

    product: int  # its place in `products`
    cost: float  # of each unit that stands in
    acceptance: float  # the probability that an unserved customer asks for it


def checked_names(products: object) -> tuple[str, ...]:
    """The products' names. This goes first, so that too long a list is refused at once."""
    if isinstance(products, np.ndarray):
        products = products.tolist()
    if not isinstance(products, list | tuple) or not products:
        cause = f"products={reprlib.repr(products)} is not a list of names"
        raise PerishError(cause, 'give one such as ["milk", "oat milk"]')
    if len(products) > MAX_PRODUCTS:
        cause = f"there are {len(products):,} products, and the limit is {MAX_PRODUCTS}"
        raise PerishError(cause, "merge some, or split them into groups that do not substitute")
    keys: set[str] = set()
    for name in products:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise PerishError(f"products: {name!r:.80} is not a name", "give printable text")
        if _key(name) in keys:
            raise PerishError(f"products: {name!r} is given twice", "give each a name of its own")
        keys.add(_key(name))
    return tuple(products)


def entries(field: str, value: object, products: Sequence[str]) -> list[object]:
    """An entry for each product, from one value for all, a list, or a dict by name."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        by_place = _by_place(field, value, products)
        for place, name in enumerate(products):
            if place not in by_place:
                raise PerishError(f"{field} has no entry for {name!r}", "give one for each product")
        return [by_place[place] for place in range(len(products))]
    if not isinstance(value, list | tuple):
        return [value] * len(products)
    if len(value) != len(products):
        raise PerishError(
            f"{field} has {len(value)} entries, and there are {len(products)} products",
            f"give one for each of {', '.join(products)}",
        )
    return list(value)


def rows(field: str, value: object, products: Sequence[str]) -> list[object]:
    """A row for each product, from a list of rows, or a dict by name that may leave some out."""
    if isinstance(value, Mapping):
        by_place = _by_place(field, value, products)
        value = [by_place.get(place, ()) for place in range(len(products))]
    found = entries(field, value, products) if _has_rows(value) else []
    for row in found:
        if not isinstance(row, list | tuple | np.ndarray):
            raise PerishError(
                f"{field}: {reprlib.repr(row)} is not a row",
                "give a list for each product, which is empty if it has no entries",
            )
    return found or [()] * len(products)


def substitution_table(
    products: Sequence[str],
    substitutes: Sequence[Sequence[str]],
    cost: float | Rows,
    acceptance: float | Rows,
) -> tuple[tuple[Substitute, ...], ...]:
    """Each product's substitutes, in the order of preference."""
    table = []
    for own, names in enumerate(substitutes):
        wanted = products[own]
        places = [_place_in("substitutes", name, products) for name in names]
        if own in places:
            cause = f"substitutes: {wanted!r} is listed as its own substitute"
            raise PerishError(cause, "leave it out, since a product is always used for itself")
        if len(set(places)) < len(places):
            raise PerishError(f"substitutes: {wanted!r} has one product twice", "list it once")
        costs = _row_like("substitution_cost", cost, own, wanted, len(places))
        probabilities = _row_like("acceptance", acceptance, own, wanted, len(places))
        if sum(probabilities) > 1 + 1e-9:
            raise PerishError(
                f"acceptance: the probabilities for {wanted!r} sum to {sum(probabilities):g}",
                "a customer asks for one substitute at most, so give a sum of at most 1",
            )
        table.append(tuple(map(Substitute, places, costs, probabilities)))
    return tuple(table)


def _key(name: str) -> str:
    return re.sub(r"\s+", "_", name.strip().lower())


def _has_rows(value: object) -> bool:
    return value is not None and not (isinstance(value, list | tuple) and not value)


def _place_in(field: str, name: object, products: Sequence[str]) -> int:
    """A product's place in `products`. Case and spacing do not matter, as in a file's keys."""
    keys = [_key(product) for product in products]
    if _key(str(name)) not in keys:
        with located(field):
            raise unknown_name("product", name, products)
    return keys.index(_key(str(name)))


def _by_place(
    field: str, by_name: Mapping[object, object], products: Sequence[str]
) -> dict[int, object]:
    found = {_place_in(field, name, products): entry for name, entry in by_name.items()}
    if len(found) < len(by_name):
        raise PerishError(f"{field} names one product twice", "keep one of the two")
    return found


def _row_like(
    field: str, value: float | Rows, own: int, wanted: str, length: int
) -> tuple[float, ...]:
    """The numbers that go with one row of `substitutes`."""
    if not isinstance(value, tuple):
        return (value,) * length
    if len(value[own]) != length:
        raise PerishError(
            f"{field} has {len(value[own])} entries for {wanted!r}, and substitutes has {length}",
            "give it the shape of substitutes, or one number for all",
        )
    return value[own]
