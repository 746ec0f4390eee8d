"""Training on `Perishable-v0`: an SB3 adapter, wrappers, tuned recipes and a rollout learner.

`train` and `PerishableVecEnv` need the `train` extra. The three wrappers work without it.
"""

import lazy_loader

from perish_env.extras import require as _require
from perish_env.version import __version__ as __version__

_fetch, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    try:
        return _fetch(name)
    except ModuleNotFoundError as error:
        _require(error.name or "stable_baselines3", "train")  # raises, with the install command
        raise
