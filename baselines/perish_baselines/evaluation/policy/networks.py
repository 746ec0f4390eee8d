"""A policy's torch network while it is scored: its mode is put back, and a NaN is refused."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from perish_baselines.core import is_torch
from perish_env import PerishError

_SB3_OUTPUT_LAYERS = ("action_net", "q_net", "quantile_net", "mu")


@contextmanager
def network_watched(policy: Any) -> Iterator[None]:
    """Watch a torch module, or the network of an SB3 model, inside the block."""
    network: Any = policy if is_torch(policy, "Module") else getattr(policy, "policy", None)
    modules = network.named_modules() if is_torch(network, "Module") else ()
    with ExitStack() as edits:
        for name, module in modules:
            edits.callback(setattr, module, "training", module.training)
            if module is network or name.rpartition(".")[-1] in _SB3_OUTPUT_LAYERS:
                edits.callback(module.register_forward_hook(_refuse_nan).remove)
        yield


def gives_nan() -> PerishError:
    return PerishError(
        "the policy's network gives NaN, so its choice of an order means nothing",
        "its training has diverged, or its inputs are NaN; use an earlier checkpoint",
    )


def _refuse_nan(module: object, inputs: object, outputs: Any) -> None:
    if is_torch(outputs, "Tensor") and outputs.isnan().any():
        raise gives_nan()
