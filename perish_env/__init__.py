"""Perishable inventory as a Gymnasium env.

Importing this package registers the ids `Perishable-v0`, for one product, and `PerishableMulti-v0`,
for several. `PerishableEnv` and `PerishableMultiEnv` specify the envs, and `Problem` and
`MultiProblem` their keywords. `PerishableFamily-v0` draws a problem from a `Family` for each
episode, and `PerishableFamilyMember-v0` plays one problem behind the same spaces. Each task of the
benchmark suite has an id too (tasks.py). Everything else is imported on first use.

Examples:
    >>> import gymnasium as gym
    >>> import perish_env
    >>> env = gym.make("Perishable-v0", lifetime=4)
    >>> observation, info = env.reset(seed=0)
"""

import gymnasium
import lazy_loader

from perish_env.tasks import register_tasks
from perish_env.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# Users' stored env specs hold these entry points, so the paths must keep resolving.
gymnasium.register(
    id="Perishable-v0",
    entry_point="perish_env.env:PerishableEnv",
    vector_entry_point="perish_env.vector:PerishableVectorEnv",
)
gymnasium.register(
    id="PerishableMulti-v0",
    entry_point="perish_env.multi_env:PerishableMultiEnv",
    vector_entry_point="perish_env.multi_env:PerishableMultiVectorEnv",
)
gymnasium.register(
    id="PerishableFamily-v0",
    entry_point="perish_env.family_env:PerishableFamilyEnv",
    vector_entry_point="perish_env.family_env:PerishableFamilyVectorEnv",
    max_episode_steps=200,
)
gymnasium.register(
    id="PerishableFamilyMember-v0",
    entry_point="perish_env.family_env:member_env",
    vector_entry_point="perish_env.family_env:member_vector_env",
)
register_tasks()
