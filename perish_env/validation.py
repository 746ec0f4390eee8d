"""The base of every validated record: frozen, and one plain `ValueError` for a mistake."""

import difflib
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError


def unknown(what: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not known, with the nearest name that is."""
    names = list(known)
    near = difflib.get_close_matches(str(name).lower(), names, n=1)
    listed = ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")
    fix = f"did you mean {near[0]!r}?" if near else f"choose from {listed}"
    return ValueError(f"unknown {what} {name!r}; {fix}")


def whole_number(name: str, value: Any, least: int) -> int:
    """Check an argument that counts something."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name}={value!r}: give a whole number of at least {least}")
    return int(value)


class Record(BaseModel):
    """A frozen pydantic model that takes numpy values and refuses unknown keywords."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **fields: Any) -> None:
        known = type(self).model_fields
        for name, value in fields.items():
            if name not in known:
                raise unknown("keyword", name, known)
            if isinstance(value, bool) and known[name].annotation is not bool:
                raise ValueError(f"{name}={value!r}: this is not a true-or-false setting")
        try:
            super().__init__(**{name: _plain(value) for name, value in fields.items()})
        except ValidationError as error:
            raise ValueError(_describe(error.errors()[0])) from None


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _describe(error: Mapping[str, Any]) -> str:
    field = str(error["loc"][0]) if error["loc"] else ""
    if error["type"] == "value_error":
        return f"{field}: {error['ctx']['error']}" if field else str(error["ctx"]["error"])
    if error["type"] == "missing":
        return f"{field} is missing; give it a value"
    fix = error["msg"].replace("Input should", "it should").replace("tuple", "list")
    return f"{field}={reprlib.repr(error['input'])}: {fix}"
