"""Policies by name: a built-in one, an agent's file, or an object in the user's own code."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from typing_extensions import TypeAliasType

from perish_baselines.agents import (
    MemoryAgent,
    is_generalist_file,
    load_agent,
    make_generalist,
)
from perish_baselines.benchmark.built_in import (
    BUILT_IN,
    Maker,
    built_in_name,
    maker_of,
    reads_whole_state,
)
from perish_baselines.benchmark.importing import imported_policy, is_import_path
from perish_baselines.core import (
    EnvLike,
    Policy,
    env_if_task,
    model_of,
    plain_model_of,
    view_of,
)
from perish_baselines.evaluation import NormalisedModel, check_entries, load_normaliser
from perish_baselines.policies import HiddenStatePolicy
from perish_env.errors import NotApplicable, PerishError, argument, unknown_name

PolicyName = str | os.PathLike[str]


class Predicts(Protocol):
    """An object with Stable-Baselines3's `predict`. It may leave out any of the keywords."""

    @property
    def predict(self) -> Callable[..., Any]: ...


class GivesProbabilities(Protocol):
    """An object whose `action_probabilities(observations)` has shape (n, actions)."""

    @property
    def action_probabilities(self) -> Callable[..., Any]: ...


PolicyLike = TypeAliasType(
    "PolicyLike", PolicyName | Predicts | GivesProbabilities | Callable[..., Any]
)
"""Anything that can be scored. A `torch.nn.Module` is among the callables."""


def canonical(name: PolicyName) -> str:
    """A built-in policy's own spelling of its name, or a path that has been checked."""
    if not isinstance(name, str | os.PathLike):
        cause = f"policy={name!r:.80} is not a name"
        raise PerishError(cause, "give a policy's name, or the path of an agent")
    if isinstance(name, str) and (known := built_in_name(name)):
        return known
    text = os.fspath(name)
    if text and (os.path.exists(text) or os.path.exists(f"{text}.zip")):
        path = str(Path(text))
        return f".{os.sep}{path}" if path in BUILT_IN else path
    if is_import_path(text):
        return text
    if os.sep in text or Path(text).suffix:
        fix = "give a run folder, an .npz or SB3 .zip file, module:name or file.py:name"
        raise PerishError(f"there is no agent at {text}", fix)
    raise unknown_name("policy", name, BUILT_IN)


def make_policy(
    name: PolicyName,
    env: EnvLike,
    *,
    seed: int | None = None,
    vec_normalize: object = None,
    **options: Any,
) -> Any:
    """Make a built-in policy, or load an agent.

    Args:
        name: one of "opt", "opt-blind", "b", "b-nearest", "tb", "myopic", "db", "pb",
            "base-stock", "base-stock-cyclic", "base-stock-forecast", "capped-base-stock",
            "constant-order", "s-S", "bsp-low-ew", "pil", "lookahead", "learned" and "generalist",
            which alone also takes a family's envs; for several products "opt", "tb", "base-stock",
            "hendrix", "tuned" or "learned".
            Or the path of a training run, an exported agent or an SB3 file.
            Or "module:name" or "file.py:name", for an object in your own code.
            An env of the suite's `memory` track takes "bayes-filter" and "memoryless".
        env: an env, a `Problem`, a scenario or a task's id.
        seed: for the random rounding of the balancing policies.
        vec_normalize: for an SB3 file that was trained under `VecNormalize`: that object, or the
            file that it saved. The policy then takes plain observations.
        **options: the policy's own, such as `rounding="nearest"` or `level=3`.

    Returns:
        A `Policy`, which has SB3's `predict`. An SB3 file gives its model, and an import path
        gives the object that it names.

    Raises:
        NotApplicable: if the policy cannot handle the problem, such as "opt" on one too large.
        PerishError: if the name or an option is unknown, or an agent does not fit the problem.

    Examples:
        >>> import gymnasium as gym
        >>> from perish_baselines import make_policy
        >>> env = gym.make("perish_env:Perishable-v0")
        >>> policy = make_policy("tb", env, seed=0)
        >>> observation, info = env.reset(seed=0)
        >>> action, _ = policy.predict(observation)
        >>> env.action_space.contains(action)
        True
    """
    name = canonical(name)
    env = env_if_task(env)
    problem = model_of(env)
    maker = maker_of(name, problem) if reads_whole_state(name) else None
    known_options = _options_of(maker) if maker else []
    for option in options:
        if option not in known_options:
            raise unknown_name(f"option of {name}", option, known_options or ["seed"])

    if maker is not None:
        source = env if BUILT_IN[name].takes_a_family else plain_model_of(env)
        policy: Any = maker(source, seed, **options)
    elif name in BUILT_IN:
        policy = _hidden_state_policy(name, env)
    elif is_import_path(name) and not os.path.exists(name):
        policy = imported_policy(name)
    elif is_generalist_file(Path(name)):
        policy = make_generalist(env, seed, Path(name))
    else:
        policy = load_agent(Path(name), problem, seed)
        _check_observation(policy, env, name)
    if vec_normalize is None:
        return policy
    if (
        name in BUILT_IN
        or isinstance(policy, Policy | MemoryAgent)
        or not hasattr(policy, "predict")
    ):
        raise PerishError(f"{name} is not an SB3 model", f"leave out {argument('vec_normalize')}")
    return NormalisedModel(policy, load_normaliser(vec_normalize))


def load_policy(policy: PolicyLike, env: EnvLike) -> object:
    """The policy itself, the one that it names, or the model whose `predict` it is."""
    if isinstance(policy, str | os.PathLike):
        policy = make_policy(policy, env)
    if inspect.ismethod(policy) and policy == getattr(policy.__self__, "predict", None):
        return policy.__self__
    return policy


def _hidden_state_policy(name: str, env: EnvLike) -> HiddenStatePolicy:
    view = view_of(env)
    if view is None:
        fix = "give an env of the suite's memory track, such as PerishableHiddenAges-v0"
        raise NotApplicable(f"{name} is for an env with a hidden state", fix)
    maker = BUILT_IN[name].for_a_hidden_state
    assert maker is not None
    return maker(view)


def _options_of(maker: Maker) -> list[str]:
    parameters = inspect.signature(maker).parameters.values()
    return [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]


def _check_observation(agent: Any, env: EnvLike, path: str) -> None:
    """Our own agents read plain observations. An SB3 model may need the env's wrappers."""
    if isinstance(agent, Policy):
        plain_model_of(env)
        return
    if isinstance(agent, MemoryAgent):
        check_entries(env, agent.problem, agent.observation_names, f"the agent at {path}")
        return
    layout = model_of(env).layout
    space = getattr(env, "observation_space", layout.observation_space())
    shape = getattr(env, "single_observation_space", space).shape
    if agent.observation_space.shape != shape:
        given = ", ".join(layout.names) if shape == layout.low.shape else f"shape {shape}"
        raise PerishError(
            f"the model at {path} has an observation of shape {agent.observation_space.shape}, "
            f"and this problem has {given}",
            "train it on this problem, or pass the wrapped env that it was trained on",
        )
