"""The learners' torch networks as plain arrays: in an agent, and in a checkpoint."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch
from torch import nn

from perish_env.files import replacing
from perish_env.model.arrays import Floats

_CHECKPOINT = "ranker.npz"  # stored runs that are unfinished have this name


def exported(
    modules: Iterable[nn.Module], *last: tuple[torch.Tensor, torch.Tensor]
) -> list[tuple[Floats, Floats]]:
    """The layers of a `Network`, from the linear modules and any last weight and bias."""
    tensors = [(layer.weight, layer.bias) for layer in modules if isinstance(layer, nn.Linear)]
    return [
        (weight.detach().numpy().T.copy(), bias.detach().numpy().copy())
        for weight, bias in [*tensors, *last]
    ]


def save_weights(network: nn.Module, steps: int, folder: Path) -> None:
    """Write a checkpoint, with the steps that were taken so far."""
    arrays = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
    with replacing(folder / _CHECKPOINT) as scratch:
        np.savez(scratch, steps=steps, **arrays)


def load_weights(network: nn.Module, folder: Path) -> int:
    """Load a checkpoint into the network, and return its steps."""
    with np.load(folder / _CHECKPOINT) as file:
        arrays = dict(file)
    steps = int(arrays.pop("steps"))
    network.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
    return steps
