"""The base of every validated record: frozen, and one plain `PerishError` for a mistake."""

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError
from typing_extensions import Self

from perish_env.errors import PerishError, unknown_name

__all__ = ["LARGEST_COUNT", "Record", "true_or_false", "whole_number"]

LARGEST_COUNT = 2**53  # for a whole number with no limit of its own: float64 is exact up to here


def whole_number(name: str, value: object, least: int) -> int:
    """Check an argument that counts something."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise PerishError(f"{name}={value!r} is not allowed", f"give a whole number from {least}")
    return int(value)


def true_or_false(name: str, value: object) -> bool:
    """Check an argument that turns something on. The text "false" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise PerishError(f"{name}={value!r} is not allowed", "give True or False")
    return bool(value)


class Record(BaseModel):
    """A frozen pydantic model that takes numpy values and refuses unknown keywords."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **fields: Any) -> None:
        self.check_keywords(fields)
        known = type(self).model_fields
        for name, value in fields.items():
            if _holds_a_bool(_plain(value)) and not _mentions_bool(known[name].annotation):
                cause = f"{name}={reprlib.repr(value)}: this is not a true-or-false setting"
                raise PerishError(cause, "give it a value of its own kind")
        try:
            super().__init__(**{name: _plain(value) for name, value in fields.items()})
        except ValidationError as error:
            raise _refusal(_most_telling(error.errors())) from None

    @classmethod
    def check_keywords(cls, names: Iterable[str]) -> None:
        """Refuse a name that is no field."""
        for name in names:
            if name not in cls.model_fields:
                raise unknown_name("keyword", name, cls.model_fields)

    def given(self) -> dict[str, Any]:
        """The fields that the caller gave, without those left to a default or derived."""
        return {name: value for name, value in self if name in self.model_fields_set}

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**self.given() | changes)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """As pydantic's, except that an update is validated, and derived values follow it."""
        copy = super().model_copy(deep=deep)
        return copy.replace(**update) if update else copy

    def copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:  # type: ignore[override]
        """pydantic's older name for `model_copy`."""
        return self.model_copy(update=update, deep=deep)


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _holds_a_bool(value: object) -> bool:
    """pydantic would read one as 0 or 1."""
    if not isinstance(value, list | tuple):
        return isinstance(value, bool)
    types = set(map(type, value))  # much faster than a call for each entry of a long series
    if list in types or tuple in types:
        return any(map(_holds_a_bool, value))
    return bool in types


def _mentions_bool(annotation: object) -> bool:
    return annotation is bool or any(map(_mentions_bool, get_args(annotation)))


def _most_telling(errors: Sequence[Mapping[str, Any]]) -> Mapping[str, Any]:
    """The first error. A field of several types has one for each, and the deepest fits best."""
    of_first_field = [error for error in errors if error["loc"][:1] == errors[0]["loc"][:1]]
    return max(of_first_field, key=lambda error: len(error["loc"]))


def _refusal(error: Mapping[str, Any]) -> Exception:
    """Turn one of pydantic's errors into ours."""
    field = str(error["loc"][0]) if error["loc"] else ""
    if error["type"] in ("value_error", "assertion_error"):  # raised by us, or by a user's process
        raised = error["ctx"]["error"]
        if field and isinstance(raised, PerishError):
            return type(raised)(f"{field}: {raised.cause}", raised.fix)
        return raised
    if error["type"] == "missing":
        return PerishError(f"{field} is missing", "give it a value")
    if error["type"] == "tuple_type":
        fix = "give a list"
    elif error["type"] == "too_short":
        fix = f"give at least {error['ctx']['min_length']} entries"
    elif error["type"] == "too_long":
        fix = f"give at most {error['ctx']['max_length']:,} entries"
    else:
        fix = error["msg"][0].lower() + error["msg"][1:]
    return PerishError(f"{field}={reprlib.repr(error['input'])} is not allowed", fix)
