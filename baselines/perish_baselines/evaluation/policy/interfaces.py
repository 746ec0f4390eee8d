"""The ways in which a policy can be asked: as a function, by `predict`, or as a torch module."""

import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from perish_baselines.core import PlaysBatches, Policy, has_replaced_methods, is_torch, package_of
from perish_baselines.evaluation.policy.networks import refuse_nan
from perish_env import PerishError
from perish_env.model.arrays import Bools


class Interface:
    """Asks a function. The subclasses ask other kinds of policy.

    Attributes:
        policy: the user's object.
        takes_masks: whether it wants MaskablePPO's `action_masks`.
        gives_probabilities: whether its answer is a probability for each action.
        is_recurrent: whether it takes the `state` and `episode_start` of SB3's `predict`.
        can_be_reset: false if its `reset` method needs arguments, which cannot be guessed.
        returned_memory: whether it has returned a recurrent state.
    """

    takes_masks = False
    gives_probabilities = False
    is_recurrent = False
    returned_memory = False

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        reset = _reset_of(policy)
        self.can_be_reset = reset is None or not _needs_arguments(reset)
        self._reset = reset if self.can_be_reset else None

    def begin(self) -> None:
        """New episodes start."""
        if self._reset is not None:
            self._reset()

    def ask(self, observations: Any, count: int | None, masks: Bools | None) -> Any:
        """The policy's answer to a batch of `count` observations, or to one if that is None."""
        answer = self.policy(observations)
        if type(answer) is tuple and len(answer) == 2 and answer[1] is None:
            return answer[0]  # someone's `predict`, passed as a function
        return answer


class Predictor(Interface):
    """Asks an object with SB3's `predict`, and offers it only the keywords that it takes."""

    def __init__(self, policy: Any, deterministic: bool) -> None:
        super().__init__(policy)
        parameters = inspect.signature(policy.predict).parameters
        takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        self.takes_masks = "action_masks" in parameters
        self._takes_state = takes_any or "state" in parameters
        self._takes_starts = takes_any or "episode_start" in parameters
        self.is_recurrent = self._takes_state and self._takes_starts
        self._fixed = {}
        if takes_any or "deterministic" in parameters:
            self._fixed["deterministic"] = deterministic
        self._memory = None
        self._starting = True

    def begin(self) -> None:
        super().begin()
        self._memory = None
        self._starting = True

    def ask(self, observations: Any, count: int | None, masks: Bools | None) -> Any:
        keywords: dict[str, Any] = dict(self._fixed)
        if self._takes_state:
            keywords["state"] = self._memory
        if self._takes_starts:
            keywords["episode_start"] = np.full(count or 1, self._starting)
        if self.takes_masks:
            keywords["action_masks"] = masks
        answer = self.policy.predict(observations, **keywords)
        self._starting = False
        if not (isinstance(answer, tuple) and len(answer) == 2):
            return answer
        actions, self._memory = answer
        if self._takes_state and self._memory is not None:
            self.returned_memory = True
        return actions


class Probabilities(Interface):
    """Asks an object for its `action_probabilities`."""

    gives_probabilities = True

    def ask(self, observations: Any, count: int | None, masks: Bools | None) -> Any:
        return self.policy.action_probabilities(observations)


class TorchModule(Interface):
    """Asks a `torch.nn.Module`. If it gives a score for each action, the best one is taken.

    The scores of several products lie end to end.
    """

    def __init__(self, policy: Any, action_space: gym.Space[Any], deterministic: bool) -> None:
        super().__init__(policy)
        self._torch = sys.modules["torch"]
        if getattr(policy.forward, "__func__", None) is self._torch.nn.Module.forward:
            raise PerishError(
                f"the module {type(policy).__name__} has no forward()",
                "pass the part that scores the actions, such as agent.actor, or a function that "
                "takes a numpy observation and returns the action",
            )
        self._has_several = isinstance(action_space, gym.spaces.MultiDiscrete)
        self._actions: list[int] = []  # how many there are for each product
        if isinstance(action_space, gym.spaces.Discrete):
            self._actions = [int(action_space.n)]
        elif isinstance(action_space, gym.spaces.MultiDiscrete):
            self._actions = action_space.nvec.ravel().tolist()
        self._deterministic = deterministic
        weights = next(policy.parameters(), self._torch.zeros(1))
        self._placement = {"dtype": weights.dtype, "device": weights.device}

    def begin(self) -> None:
        super().begin()
        self.policy.eval()

    def ask(self, observations: Any, count: int | None, masks: Bools | None) -> Any:
        with self._torch.no_grad():
            outputs = self.policy(self._tensors(observations))
        if not isinstance(outputs, self._torch.Tensor):
            raise PerishError(
                f"the module gives a {type(outputs).__name__}, and not one tensor",
                "pass a function that calls it and returns the action; if it has a hidden state, "
                "pass a callable object whose reset() clears that",
            )
        refuse_nan(outputs)
        if outputs.shape[-1:] != (sum(self._actions),) or outputs.numel() == (count or 1):
            return outputs
        if not self._deterministic:
            raise PerishError(
                "a module's scores could be logits or values, so they cannot be sampled",
                "pass an object whose action_probabilities() applies the softmax",
            )
        if not self._has_several:
            return outputs.argmax(dim=-1)
        best = [scores.argmax(dim=-1) for scores in outputs.split(self._actions, dim=-1)]
        return self._torch.stack(best, dim=-1)

    def _tensors(self, observations: Any) -> Any:
        if isinstance(observations, Mapping):
            return {key: self._tensors(part) for key, part in observations.items()}
        return self._torch.as_tensor(observations, **self._placement)


def interface_of(policy: Any, action_space: gym.Space[Any], deterministic: bool) -> Interface:
    """How to ask this policy for what it would do when the env is stepped."""
    if isinstance(policy, type):
        name = policy.__name__
        raise PerishError(f"policy={name} is a class", f"give an instance, such as {name}()")
    if hasattr(policy, "predict"):
        return Predictor(policy, deterministic)
    if offers_probabilities(policy, action_space) and not callable(policy):
        return Probabilities(policy)
    if is_torch(policy, "Module"):
        return TorchModule(policy, action_space, deterministic)
    if callable(policy):
        return Interface(policy)
    raise PerishError(
        f"policy={policy!r:.80} cannot act", "give a name, a function or an object with predict()"
    )


def offers_probabilities(policy: object, action_space: gym.Space[Any]) -> bool:
    return hasattr(policy, "action_probabilities") and isinstance(action_space, gym.spaces.Discrete)


def is_built_in(policy: object) -> bool:
    """Whether this is one of our own stateless policies, with no method replaced."""
    return isinstance(policy, Policy) and _is_ours(policy)


def is_our_recurrent(policy: object) -> bool:
    """Likewise for those of ours that may carry a memory in the `state` of their `predict`."""
    return isinstance(policy, PlaysBatches) and _is_ours(policy)


def _is_ours(policy: object) -> bool:
    return package_of(type(policy)) == "perish_baselines" and not has_replaced_methods(policy)


def _reset_of(policy: Any) -> Callable[..., object] | None:
    """The policy's `reset`. That of a bound method, such as `agent.act`, is its object's."""
    owner = policy.__self__ if inspect.ismethod(policy) else policy
    reset = getattr(owner, "reset", None)
    return reset if callable(reset) and not isinstance(owner, gym.Env) else None


def _needs_arguments(function: Callable[..., object]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return True
    except ValueError:  # it is written in C, and shows no signature
        return False
    return False
