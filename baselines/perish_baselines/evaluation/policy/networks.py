"""A policy's torch network while it is scored: its mode is put back, and a NaN is refused."""

import itertools
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from perish_baselines.core import is_torch
from perish_env import PerishError

_WATCHED_CALLS = 2000  # of layers; a network that has diverged shows it at once


@contextmanager
def network_watched(policy: Any) -> Iterator[None]:
    """Watch the first torch layers that run in this thread, wherever the policy keeps them."""
    network: Any = policy if is_torch(policy, "Module") else getattr(policy, "policy", None)
    thread = threading.get_ident()
    calls = itertools.count()

    def check(layer: object, inputs: object, outputs: Any) -> None:
        if threading.get_ident() != thread:
            return
        if next(calls) == _WATCHED_CALLS:
            hook.remove()
        if hasattr(layer, "weight"):
            refuse_nan(outputs)

    with ExitStack() as edits:
        for module in network.modules() if is_torch(network, "Module") else ():
            edits.callback(setattr, module, "training", module.training)
        if (torch := sys.modules.get("torch")) is not None:
            hook = torch.nn.modules.module.register_module_forward_hook(check)
            edits.callback(hook.remove)
        yield


def gives_nan() -> PerishError:
    return PerishError(
        "the policy's network gives NaN, so its choice of an order means nothing",
        "its training has diverged, or its inputs are NaN; use an earlier checkpoint",
    )


def refuse_nan(outputs: Any) -> None:
    if is_torch(outputs, "Tensor") and outputs.isnan().any():
        raise gives_nan()
