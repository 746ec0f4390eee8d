"""What is known about Stable-Baselines3's own models, so that they need no trial."""

from typing import Any

import gymnasium as gym

from perish_baselines.core import has_replaced_methods, package_of
from perish_baselines.evaluation.policy.interfaces import Interface
from perish_env.model.arrays import Bools

_PACKAGES = ("stable_baselines3", "sb3_contrib")


class Sb3Probabilities(Interface):
    """Asks an actor-critic with discrete actions for its probabilities."""

    gives_probabilities = True

    def __init__(self, model: Any, takes_masks: bool) -> None:
        super().__init__(model)
        self.takes_masks = takes_masks

    def ask(self, observations: Any, count: int | None, masks: Bools | None) -> Any:
        network = _network_of(self.policy)
        network.set_training_mode(False)
        inputs, _ = network.obs_to_tensor(observations)
        keywords = {"action_masks": masks} if self.takes_masks else {}
        return network.get_distribution(inputs, **keywords).distribution.probs


def is_unmodified(model: Any) -> bool:
    """Whether this is an SB3 model or policy whose way of acting is SB3's own."""
    network = _network_of(model)
    if not hasattr(network, "obs_to_tensor") or not hasattr(type(model), "predict"):
        return False
    kinds = type(model).predict, type(network)
    is_sb3s = all(package_of(each) in _PACKAGES for each in kinds)
    return is_sb3s and not any(map(_is_modified, [model, *network.modules()]))


def is_recurrent(model: Any) -> bool:
    return hasattr(_network_of(model), "lstm_actor")


def has_probabilities(model: Any) -> bool:
    is_discrete = isinstance(model.action_space, gym.spaces.Discrete)
    return is_discrete and hasattr(_network_of(model), "get_distribution")


def shares_its_noise(model: Any) -> bool:
    """Whether it explores alike in a whole batch: by DQN's one coin, or by gSDE's one matrix."""
    return hasattr(model, "exploration_rate") or bool(getattr(model, "use_sde", False))


def _is_modified(part: Any) -> bool:
    """Whether it has a method replaced, or is a user's layer, such as a feature extractor."""
    is_layer = hasattr(type(part), "forward")
    is_users = is_layer and package_of(type(part)) not in (*_PACKAGES, "torch", "perish_train")
    return is_users or has_replaced_methods(part)


def _network_of(model: Any) -> Any:
    return getattr(model, "policy", model)
