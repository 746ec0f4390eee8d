"""Loading a Stable-Baselines3 file, whichever algorithm wrote it."""

import json
import zipfile
from pathlib import Path
from typing import Any

from perish_env.errors import PerishError
from perish_env.extras import require
from perish_env.model import Model

# The module of a file's policy class, or a setting of its own, names the algorithm.
_ALGORITHMS = {
    "sb3_contrib.common.maskable": ("sb3_contrib", "MaskablePPO"),
    "sb3_contrib.common.recurrent": ("sb3_contrib", "RecurrentPPO"),
    "sb3_contrib.qrdqn": ("sb3_contrib", "QRDQN"),
    "sb3_contrib.tqc": ("sb3_contrib", "TQC"),
    "stable_baselines3.dqn": ("stable_baselines3", "DQN"),
    "stable_baselines3.sac": ("stable_baselines3", "SAC"),
    "stable_baselines3.td3": ("stable_baselines3", "TD3"),
    "cg_max_steps": ("sb3_contrib", "TRPO"),
    "clip_range": ("stable_baselines3", "PPO"),
    "gae_lambda": ("stable_baselines3", "A2C"),
}


def load_model(path: Path, problem: Model) -> Any:
    """SB3's format holds pickles, so load only files that you trust."""
    path = path if path.exists() else Path(f"{path}.zip")
    try:
        with zipfile.ZipFile(path) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}  # checks each sum
        settings = json.loads(members["data"])
        module = settings["policy_class"]["__module__"]
        package, name = next(
            found for key, found in _ALGORITHMS.items() if module.startswith(key) or key in settings
        )
    except Exception:  # a file that is cut short, corrupt or of another kind can fail in any way
        cause = f"{path} is not a run folder, an agent's .npz or an SB3 file, or it is damaged"
        raise PerishError(cause, "give one of those, or file.py:name") from None
    if settings.get("perish_corrects_tb"):
        raise PerishError(f"{path} gives corrections to TB, not orders", "use its run folder")
    if settings.get("perish_has_own_view"):
        cause = f"{path} was not trained on a problem's plain observation"
        raise PerishError(cause, "use its run folder")
    if "perish_interface" in settings:
        problem.layout.check_interface(settings["perish_interface"], f"the model at {path}")
    if "policy.pth" not in members:
        raise PerishError(f"{path} is damaged: it has no weights", "save the model again")
    return getattr(require(package, "train"), name).load(path, device="cpu")
