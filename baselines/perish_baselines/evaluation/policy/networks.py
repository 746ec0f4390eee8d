"""Refusing a torch network that gives NaN, whose best action would pass for an order of 0."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from perish_baselines.core import is_torch
from perish_env import PerishError


@contextmanager
def nan_refused(things: Iterable[Any]) -> Iterator[None]:
    """Inside the block, a torch layer among `things` whose weights have diverged refuses NaN.

    A sound layer is not touched. A diverged one that the policy never runs, such as a critic's,
    does no harm.
    """
    with ExitStack() as hooks:
        for layer in (thing for thing in things if is_torch(thing, "Module")):
            with suppress(RuntimeError, ValueError):  # a lazy or a meta tensor holds no numbers
                is_sound = all(each.isfinite().all() for each in layer.parameters(recurse=False))
                if not is_sound or any(each.isnan().any() for each in layer.buffers(recurse=False)):
                    hook = layer.register_forward_hook(lambda _, __, outputs: refuse_nan(outputs))
                    hooks.callback(hook.remove)
        yield


def gives_nan() -> PerishError:
    return PerishError(
        "the policy's network gives NaN, so its choice of an order means nothing",
        "its training has diverged, or its inputs are NaN; use an earlier checkpoint",
    )


def refuse_nan(outputs: Any) -> None:
    if is_torch(outputs, "Tensor") and outputs.isnan().any():
        raise gives_nan()
