"""Policies by name: a built-in one, an agent's file, or an object in the user's own code."""

import inspect
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from typing_extensions import TypeAliasType

from perish_baselines import policies
from perish_baselines.agents import (
    MemoryAgent,
    is_generalist_file,
    load_agent,
    make_generalist,
    shipped_agent,
)
from perish_baselines.benchmark.importing import imported_policy, is_import_path
from perish_baselines.core import (
    AnyPolicy,
    EnvLike,
    Policy,
    check_one_problem,
    env_if_task,
    model_of,
    plain_model_of,
    view_of,
)
from perish_baselines.evaluation import NormalisedModel, check_entries, load_normaliser
from perish_env.errors import NotApplicable, PerishError, argument, unknown_name
from perish_env.model import Model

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

Maker = Callable[..., AnyPolicy]
"""Makes a policy from a problem, a seed and the policy's own keywords."""

POLICIES: dict[str, Maker] = {
    "opt": policies.Optimal,
    "opt-blind": policies.Blind,
    "b": policies.Balancing,
    "b-nearest": partial(policies.Balancing, rounding="nearest"),
    "tb": policies.Truncated,
    "myopic": policies.Myopic,
    "db": policies.DualBalancing,
    "pb": policies.ProportionalBalancing,
    "base-stock": policies.BaseStock,
    "base-stock-cyclic": policies.CyclicBaseStock,
    "base-stock-forecast": policies.ForecastBaseStock,
    "capped-base-stock": policies.CappedBaseStock,
    "constant-order": policies.ConstantOrder,
    "s-S": policies.ReorderPoint,
    "bsp-low-ew": policies.LowEstimatedWaste,
    "pil": policies.ProjectedLevel,
    "lookahead": policies.Lookahead,
    "learned": shipped_agent,
    "generalist": make_generalist,
}
MULTI_POLICIES: dict[str, Maker] = {
    "opt": policies.Optimal,
    "tb": policies.SeparateTruncated,
    "base-stock": policies.MultiBaseStock,
    "hendrix": policies.Hendrix,
    "tuned": policies.Tuned,
    "learned": shipped_agent,
}
HIDDEN_STATE_POLICIES: dict[str, type[policies.HiddenStatePolicy]] = {
    "bayes-filter": policies.BayesFilter,
    "memoryless": policies.Memoryless,
}
BUILT_IN = (*(POLICIES | MULTI_POLICIES), *HIDDEN_STATE_POLICIES)
"""The name of every built-in policy."""


def maker_of(name: str, problem: Model) -> Maker:
    """The maker of a built-in policy. Raises `NotApplicable` if it is for the other model."""
    if name != "generalist":
        check_one_problem(problem, name)
    has_several = problem.has_several_products
    offered = MULTI_POLICIES if has_several else POLICIES
    if name not in offered:
        kind = "one product" if has_several else "several products"
        raise NotApplicable(f"{name} is for {kind}", f"choose from {', '.join(offered)}")
    return offered[name]


def reads_whole_state(policy: object) -> bool:
    """Whether this is the name of a built-in policy that reads the whole state."""
    name = built_in_name(policy) if isinstance(policy, str) else None
    return name is not None and name not in HIDDEN_STATE_POLICIES


def built_in_name(text: str) -> str | None:
    """A built-in policy's own spelling of its name, or None if the text names none."""
    spelling = text.strip().lower().replace("_", "-")
    return next((known for known in BUILT_IN if known.lower() == spelling), None)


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
        reads_the_env = name == "generalist"  # it also takes a family's observation
        policy: Any = maker(env if reads_the_env else plain_model_of(env), seed, **options)
    elif name in HIDDEN_STATE_POLICIES:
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


def _hidden_state_policy(name: str, env: EnvLike) -> policies.HiddenStatePolicy:
    view = view_of(env)
    if view is None:
        fix = "give an env of the suite's memory track, such as PerishableHiddenAges-v0"
        raise NotApplicable(f"{name} is for an env with a hidden state", fix)
    return HIDDEN_STATE_POLICIES[name](view)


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
