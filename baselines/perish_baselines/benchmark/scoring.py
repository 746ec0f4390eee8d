"""`evaluate` and `optimality_gap`: the one scorer of baselines and agents alike."""

import inspect
import os
from collections.abc import Callable
from typing import Any, Protocol

from perish_baselines.benchmark.gaps import Gap, Yardstick
from perish_baselines.benchmark.registry import PolicyName, make_policy
from perish_baselines.core import EnvLike
from perish_baselines.evaluation import EPISODES, Evaluation, Method, Settings, score
from perish_baselines.solver import MAX_BYTES


class Predicts(Protocol):
    """An object with Stable-Baselines3's `predict`. It may leave out any of the keywords."""

    @property
    def predict(self) -> Callable[..., Any]: ...


class GivesProbabilities(Protocol):
    """An object whose `action_probabilities(observations)` has shape (n, actions)."""

    @property
    def action_probabilities(self) -> Callable[..., Any]: ...


PolicyLike = PolicyName | Predicts | GivesProbabilities | Callable[..., Any]
"""Anything that can be scored. A `torch.nn.Module` is among the callables."""


def evaluate(
    policy: PolicyLike,
    env: EnvLike,
    *,
    method: Method = "auto",
    episodes: int = EPISODES,
    seed: int = 0,
    deterministic: bool = True,
    memory: bool | None = None,
    vec_normalize: object = None,
) -> Evaluation:
    """What it would cost, on average, to step this env with this policy.

    The cost is the problem's true one, whatever a wrapper does to the reward. The env and the
    policy are left as they were found.

    Args:
        policy: a name that `make_policy` takes; an SB3 model or any object with `predict`; a
            function of one observation or of a batch; an object with `action_probabilities`; or a
            torch module that gives a score for each action, which is run in eval mode. If it has
            a `reset()`, or is a method of an object that has, that is called before each episode.
        env: a Gymnasium env or vector env or an SB3 `VecEnv`, with any wrappers; a `Problem`; or a
            scenario's name or file.
        method: "auto" is exact where it can be, and otherwise plays episodes. "exact" allows four
            times the work, and refuses past that. "simulate" always plays episodes. "step" plays
            them on the env itself, even if its wrappers are known to be harmless.
        episodes: how many to play, where the cost is not exact.
        seed: decides all that is random. One seed gives every policy the same demand.
        deterministic: is passed to a model's `predict`. B and TB round at random regardless.
        memory: True if the policy remembers earlier periods, which rules out an exact cost. False
            if it does not, though its attributes change. By default the policy is examined.
        vec_normalize: the `VecNormalize` that a model was trained under, or its saved file, if
            the env does not have it.

    Returns:
        The cost, its standard error, the method that was used, and the cost's components. The cost
        is the discounted total of an episode. In a continuing task with `discount=1` it is per
        period, with or without a time limit.

    Raises:
        NotApplicable: if `method="exact"` does not apply, or a named policy does not.
        PerishError: if the policy does not fit the env, gives an invalid action, or has lost its
            normaliser. An exception from the policy's own code is raised as it was.

    Examples:
        >>> import gymnasium as gym
        >>> from perish_baselines import evaluate
        >>> def order_up_to_2(observation):
        ...     return max(2 - observation[0] - observation[1], 0)
        >>> score = evaluate(order_up_to_2, gym.make("perish_env:Perishable-v0", horizon=7))
        >>> round(score.cost, 1), score.method
        (2052.1, 'exact')
        >>> evaluate(order_up_to_2, gym.make("Perishable-v0", max_episode_steps=7)).method
        'simulated'
    """
    settings = Settings(method, episodes, seed, deterministic, memory, vec_normalize).checked()
    return score(made(policy, env), env, settings).evaluation


def optimality_gap(
    policy: PolicyLike,
    env: EnvLike,
    *,
    method: Method = "auto",
    episodes: int = EPISODES,
    seed: int = 0,
    deterministic: bool = True,
    memory: bool | None = None,
    vec_normalize: object = None,
) -> Gap:
    """How far a policy's cost is above the optimum, in percent, and where it loses.

    The gap is exact where `evaluate` is. Otherwise it is a sum of regrets, V*(s) - Q*(s, a), over
    the true states that the policy visits. Demand's own noise drops out of that sum, so it is many
    times sharper than a difference of two mean costs. Where a wrapper changes the dynamics or the
    episode's length, or the optimum is out of reach, it is a difference on the same demand.

    Args:
        policy, env, method, episodes, seed, deterministic, memory, vec_normalize: as for
            `evaluate`.

    Returns:
        The gap, with its standard error, its method and the policy that it is measured from.

    Raises:
        PerishError: as `evaluate` does.

    Examples:
        >>> from perish_baselines import optimality_gap
        >>> gap = optimality_gap("tb", "markov")
        >>> round(gap.percent, 2), gap.stderr, gap.method, gap.reference
        (1.04, 0.0, 'exact', 'opt')
    """
    settings = Settings(method, episodes, seed, deterministic, memory, vec_normalize).checked()
    agent = made(policy, env)
    return Yardstick(env, settings, MAX_BYTES).gap(agent)


def made(policy: PolicyLike, env: EnvLike) -> object:
    """The policy itself, the one that it names, or the model whose `predict` it is."""
    if isinstance(policy, str | os.PathLike):
        policy = make_policy(policy, env)
    if inspect.ismethod(policy) and policy == getattr(policy.__self__, "predict", None):
        return policy.__self__
    return policy
