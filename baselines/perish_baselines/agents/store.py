"""The agent file: an .npz of float arrays, with one JSON entry for all else. No pickle."""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, get_args

import numpy as np
from typing_extensions import NotRequired, TypedDict

from perish_baselines.agents.features import Features
from perish_baselines.agents.memory import Frames, Lstm, MemoryAgent
from perish_baselines.agents.network import SCALED_HEADS, Activation, Agent, Head, Network
from perish_baselines.agents.sb3 import load_model
from perish_env import NotApplicable, PerishError
from perish_env.features import Support
from perish_env.files import check_format, replacing
from perish_env.model import Model
from perish_env.model.arrays import Array
from perish_env.scenarios import problem_from

FORMAT = 3
"""Version 2 adds several products, and 3 the `MemoryAgent`. A file has the lowest that it needs."""
AGENT_FILE = "policy.npz"  # in a run folder
SHIPPED = Path(__file__).parent

# An agent ships for one problem exactly. These are the features that the stored problems record,
# and so those by which the lookup can tell two problems apart.
SUPPORT = Support(
    "the shipped agents",
    (
        *("lead_time", "lifo", "two_streams", "fixed_order_cost", "max_position", "shelf_life"),
        *("continuing", "initial_stock", "replay", "backlog", "continuous", "keeps"),
        *("several_products", "shares", "customer", "priority", "oldest"),
    ),
    "train one with perish-train",
)
_TELLING_FIELDS = ("lifetime", "products", "horizon")


class _Description(TypedDict):
    """The file's JSON entry."""

    format: int
    activation: Activation
    head: Head
    layers: int
    interface: Mapping[str, Any]  # `Layout.interface`
    problem: Mapping[str, Any]  # `Problem.to_dict`
    about: Mapping[str, object]
    frames: NotRequired[int]  # only a `MemoryAgent` has these two
    lstm: NotRequired[bool]


def save_agent(agent: Agent | MemoryAgent, path: Path) -> None:
    """Write an agent file, atomically."""
    network = agent.network
    description = _Description(
        format=2 if agent.problem.layout.order_shape else 1,
        activation=network.activation,
        head=network.head,
        layers=len(network.layers),
        interface=agent.problem.layout.interface(),
        problem=agent.problem.to_dict(),
        about=agent.about,
    )
    entries: dict[str, Any] = {}
    if isinstance(agent, MemoryAgent):
        shown = {"observation": list(agent.observation_names)}
        description["format"] = 3
        description["interface"] = {**description["interface"], **shown}
        description["frames"] = agent.frames.observations
        description["lstm"] = agent.lstm is not None
        if agent.lstm is not None:
            entries = {f"lstm_{name}": array for name, array in agent.lstm._asdict().items()}
    entries["description"] = np.array(json.dumps(description))
    for name, array in network.features._asdict().items():
        entries[f"features_{name}"] = array
    for number, (weight, bias) in enumerate(network.layers):
        entries[f"weight_{number}"] = weight
        entries[f"bias_{number}"] = bias
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **entries)


def load_agent(path: Path, problem: Model, seed: int | None = None) -> Any:
    """Load a run folder, an agent file or an SB3 file, for use on `problem`.

    An SB3 file gives SB3's own model, and the others an `Agent` or a `MemoryAgent`. Every maker of
    a policy takes a `seed`, which an agent does not need.
    """
    if path.is_dir():
        if not (path / AGENT_FILE).exists():
            raise PerishError(f"{path} has no {AGENT_FILE}", "give the folder of a finished run")
        path = path / AGENT_FILE
    if path.suffix != ".npz":
        return load_model(path, problem)

    description, network, lstm = read_agent(path)
    interface = description["interface"]
    if "frames" in description:  # its entries are an env's, and are checked against that
        interface = {**interface, "observation": list(problem.layout.names)}
    problem.layout.check_interface(interface, f"the agent at {path}")
    max_order = description["interface"]["max_order"]
    needs_its_max_order = network.head in SCALED_HEADS or problem.layout.order_shape
    if needs_its_max_order and not np.array_equal(max_order, problem.layout.max_order):
        cause = f"the agent at {path} scales its action to max_order={max_order}"
        raise PerishError(cause, "set that")
    about = description["about"]
    if "frames" not in description:
        return Agent(problem, network, about)
    names = tuple(description["interface"]["observation"])
    return MemoryAgent(problem, names, description["frames"], network, lstm, about)


def shipped_agent(problem: Model, seed: int | None = None) -> Agent:
    """The agent that ships for exactly this problem. Raises `NotApplicable` if none does."""
    SUPPORT.check(problem)
    own_fields = problem.to_dict()
    for path, fields in _shipped_problems().items():
        # Building a problem takes a while, so most are ruled out first.
        may_match = all(fields.get(name) == own_fields.get(name) for name in _TELLING_FIELDS)
        if may_match and problem_from(fields) == problem:
            return load_agent(path, problem)
    raise NotApplicable("no agent ships for this problem", SUPPORT.instead)


@cache
def _shipped_problems() -> dict[Path, Mapping[str, Any]]:
    problems = {}
    for path in sorted(SHIPPED.glob("*.npz")):
        description, _, _ = read_agent(path)
        problems[path] = description["problem"]
    return problems


def read_agent(path: Path) -> tuple[_Description, Network, Lstm | None]:
    """The description, the network and any LSTM in an agent file, which is checked."""
    damaged = PerishError(f"{path} is not an agent file, or is damaged", "train the agent again")
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        description: _Description = json.loads(arrays["description"].item())
        version = description["format"]
    except Exception:  # a file that is cut short, corrupt or of another kind can fail in any way
        raise damaged from None
    check_format(version, FORMAT, str(path))

    # One trial shows whether the arrays are all there, and fit each other.
    try:
        network = _network(description, arrays)
        has_lstm = description.get("lstm", False)
        lstm = Lstm(arrays["lstm_weight"], arrays["lstm_bias"]) if has_lstm else None
        outputs = _trial(description, network, lstm)
    except (ValueError, KeyError, TypeError, IndexError):
        raise damaged from None
    is_known = network.head in get_args(Head) and network.activation in get_args(Activation)
    if "frames" in description and network.head != "orders":
        raise damaged
    if not is_known or not np.isfinite(outputs).all():
        raise damaged
    return description, network, lstm


def _trial(description: _Description, network: Network, lstm: Lstm | None) -> Array:
    """The outputs for one input of zeros."""
    interface = description["interface"]
    entries = len(interface["observation"])
    frames = Frames(description.get("frames", 1), entries, np.size(interface["max_order"]))
    values = network.features(np.zeros((1, frames.size), np.float32))
    if lstm is not None:
        blank = np.zeros((1, lstm.width), np.float32)
        values, _ = lstm(values, blank, blank)
    return network.outputs(values)


def _network(description: _Description, arrays: Mapping[str, Array]) -> Network:
    features = Features(*(arrays[f"features_{name}"] for name in Features._fields))
    layers = [
        (arrays[f"weight_{number}"], arrays[f"bias_{number}"])
        for number in range(description["layers"])
    ]
    return Network(features, layers, description["activation"], description["head"])
