"""Telling what an object is by its exact type, without importing the library that defines it."""

import inspect
import sys

Kind = tuple[str, str]
"""A class's top-level package and name."""


def package_of(definition: object) -> str:
    """The top-level package that defines a class or a function."""
    return str(getattr(definition, "__module__", "")).partition(".")[0]


def kind_of(thing: object) -> Kind:
    return package_of(type(thing)), type(thing).__name__


def has_replaced_methods(thing: object) -> bool:
    """Whether an attribute of the instance hides a method of its class."""
    return any(inspect.isfunction(getattr(type(thing), name, None)) for name in vars(thing))


def is_torch(thing: object, name: str) -> bool:
    """Whether it is a torch "Tensor", "Generator" or "Module"."""
    torch = sys.modules.get("torch")
    if torch is None:
        return False
    return issubclass(type(thing), torch.nn.Module if name == "Module" else getattr(torch, name))
