"""The agent file: an .npz of float arrays, with one JSON entry for all else. No pickle."""

import json
import zipfile
from functools import cache
from pathlib import Path
from typing import Any, get_args

import numpy as np

from perish_baselines.agents.features import Features
from perish_baselines.agents.network import Agent, Head, Network
from perish_baselines.agents.sb3 import load_model
from perish_env import Problem
from perish_env.errors import NotApplicable, PerishError
from perish_env.files import check_format, replacing

FORMAT = 1
AGENT_FILE = "policy.npz"  # in a run folder
SHIPPED = Path(__file__).parent


def save_agent(agent: Agent, path: Path) -> None:
    network, layout = agent.network, agent.problem.layout
    description = {
        "format": FORMAT,
        "activation": network.activation,
        "head": network.head,
        "layers": len(network.layers),
        "interface": layout.interface(),
        "problem": agent.problem.to_dict(),
        "about": agent.about,
    }
    arrays: dict[str, Any] = {f"features_{k}": v for k, v in network.features._asdict().items()}
    for number, (weight, bias) in enumerate(network.layers):
        arrays |= {f"weight_{number}": weight, f"bias_{number}": bias}
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, description=np.array(json.dumps(description)), **arrays)


def _read(path: Path) -> tuple[dict[str, Any], Network]:
    damaged = PerishError(f"{path} is not an agent file, or is damaged; train the agent again")
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        description = json.loads(arrays["description"].item())
        found = description["format"]
    except (OSError, EOFError, ValueError, KeyError, TypeError, AttributeError, zipfile.BadZipFile):
        raise damaged from None
    check_format(found, FORMAT, str(path))
    try:
        features = Features(*(arrays[f"features_{name}"] for name in Features._fields))
        layers = [
            (arrays[f"weight_{n}"], arrays[f"bias_{n}"]) for n in range(description["layers"])
        ]
        network = Network(features, layers, description["activation"], description["head"])
        scores = network(np.zeros((1, len(description["interface"]["observation"])), np.float32))
    except (ValueError, KeyError, TypeError, IndexError):
        raise damaged from None
    if network.head not in get_args(Head) or not np.isfinite(scores).all():
        raise damaged
    return description, network


def load_agent(path: Path, problem: Problem, seed: int | None = None) -> Any:
    """Load a run folder, an agent file or an SB3 file, for use on `problem`."""
    if path.is_dir():
        if not (path / AGENT_FILE).exists():
            raise PerishError(f"{path} has no {AGENT_FILE}; give the folder of a finished run")
        path = path / AGENT_FILE
    if path.suffix != ".npz":
        return load_model(path, problem)
    description, network = _read(path)
    problem.layout.check_interface(description["interface"], f"the agent at {path}")
    made_for = description["interface"]["max_order"]
    if made_for != problem.max_order and network.head in ("clipped", "squashed"):
        raise PerishError(
            f"the agent at {path} scales its action to max_order={made_for}; set that"
        )
    return Agent(problem, network, description["about"])


@cache
def _shipped() -> list[tuple[dict[str, Any], Path]]:
    return [(_read(path)[0]["problem"], path) for path in sorted(SHIPPED.glob("*.npz"))]


def shipped_agent(problem: Problem, seed: int | None = None) -> Agent:
    """The agent that ships for exactly this problem."""
    for fields, path in _shipped():
        if fields["lifetime"] == problem.lifetime and Problem(**fields) == problem:
            return load_agent(path, problem)
    raise NotApplicable("no agent ships for this problem; train one with perish-train")
