"""Training on `Perishable-v0`: an SB3 adapter, wrappers, tuned recipes and a rollout learner."""

import lazy_loader

from perish_env.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
