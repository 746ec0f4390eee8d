"""The errors that these packages raise when they refuse something.

Each is a `PerishError`, with a cause and a fix. Any other exception is a bug, here or in the
caller's own code, and is never reworded.
"""

import difflib
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

__all__ = [
    "NotApplicable",
    "PerishError",
    "UnknownKeyword",
    "argument",
    "arguments_as_flags",
    "located",
    "unknown_name",
]

_NAMES_LISTED = 24
_as_flags = ContextVar("as_flags", default=False)


class PerishError(ValueError):
    """A refusal, which says what is wrong and what to do about it.

    Args:
        cause: what is wrong.
        fix: what the caller can do.

    Examples:
        >>> from perish_env import PerishError, load_problem
        >>> try:
        ...     load_problem("platelet")
        ... except PerishError as error:
        ...     print(error.cause, "|", error.fix)
        unknown scenario 'platelet' | did you mean 'platelets'?
    """

    def __init__(self, cause: str, fix: str = "") -> None:
        super().__init__(cause, fix)
        self.cause = cause
        self.fix = fix

    def __str__(self) -> str:
        return f"{self.cause}; {self.fix}" if self.fix else self.cause


class NotApplicable(PerishError):
    """The input is valid, but the policy or method asked for cannot handle it.

    Args:
        cause: the feature that the method lacks, or the size that is beyond it.
        fix: what to use instead.

    Examples:
        >>> from perish_baselines import solve
        >>> from perish_env import NotApplicable
        >>> try:
        ...     solve("red-cells")
        ... except NotApplicable:
        ...     print("too large")
        too large
    """


class UnknownKeyword(PerishError, TypeError):
    """An env was given a keyword that it does not have.

    It is a `TypeError` too, in Python's own words. TorchRL offers every env `frameskip=`, and
    withdraws it only on such an error.
    """


def unknown_name(what: str, name: object, known: Iterable[str]) -> PerishError:
    """The error for a name that is not known, which offers the nearest name that is."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    if nearest:
        fix = f"did you mean {nearest[0]!r}?"
    elif len(names) > _NAMES_LISTED:
        fix = f"choose from {', '.join(names[:_NAMES_LISTED])}, ..."
    else:
        fix = f"choose from {', '.join(names)}"
    return PerishError(f"unknown {what} {name!r}", fix)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place`, such as a field's name, before the cause of any refusal inside the block."""
    try:
        yield
    except PerishError as error:
        raise type(error)(f"{place}: {error.cause}", error.fix) from None


def argument(name: str, value: object = ...) -> str:
    """Spell an argument, for a message, as the caller would type it.

    In Python that is `date_order` or `date_order='dmy'`. Inside `arguments_as_flags` it is
    `--date-order` or `--date-order dmy`. There `True` gives the bare flag, a dict gives
    `KEY=VALUE` pairs, and a list gives its entries with commas between them. Values are quoted
    where a shell needs it.
    """
    if not _as_flags.get():
        return name if value is ... else f"{name}={value!r}"
    flag = "--" + name.replace("_", "-")
    if value is ... or value is True:
        return flag
    if isinstance(value, dict):
        return " ".join(argument(name, f"{key}={entry}") for key, entry in value.items())
    if isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    return f"{flag} {shlex.quote(str(value))}"


@contextmanager
def arguments_as_flags() -> Iterator[None]:
    """Make `argument` spell command-line flags inside the block."""
    token = _as_flags.set(True)
    try:
        yield
    finally:
        _as_flags.reset(token)
