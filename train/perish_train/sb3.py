"""The feature extractor that our SB3 models hold. Their files name it by this path."""

from typing import Any

import gymnasium as gym
import torch
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor


class FixedFeatures(BaseFeaturesExtractor):
    """`Features` inside the policy, so that the scaling is saved with it.

    Users' SB3 files name this class and its arguments, so neither may move or change.

    Args:
        observation_space: the env's.
        arrays: the `weight`, `bias`, `low` and `high` of `Features`, as lists.
    """

    def __init__(self, observation_space: gym.Space[Any], arrays: list[list[Any]]) -> None:
        weight, bias, low, high = arrays
        super().__init__(observation_space, features_dim=len(bias))
        self.weight = torch.tensor(weight)
        self.bias = torch.tensor(bias)
        self.low = torch.tensor(low)
        self.high = torch.tensor(high)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        device = observations.device
        features = torch.addmm(self.bias.to(device), observations, self.weight.to(device))
        return features.clamp(self.low.to(device), self.high.to(device))
