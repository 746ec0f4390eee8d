"""How a policy is to be scored."""

from typing import Any, Literal, NamedTuple, get_args

from perish_env import PerishError
from perish_env.errors import unknown_name
from perish_env.model.validation import whole_number

Method = Literal["auto", "exact", "simulate", "step"]
EPISODES = 1000


class Settings(NamedTuple):
    """The keywords of `evaluate`, which documents them."""

    method: Method = "auto"
    episodes: int = EPISODES
    seed: int = 0
    deterministic: bool = True
    memory: bool | None = None
    vec_normalize: Any = None

    def checked(self) -> "Settings":
        if self.method not in get_args(Method):
            raise unknown_name("method", self.method, get_args(Method))
        if self.memory not in (None, True, False):
            raise PerishError(f"memory={self.memory!r} is not allowed", "give True, False or None")
        return self._replace(
            episodes=whole_number("episodes", self.episodes, 2),
            seed=whole_number("seed", self.seed, 0),
        )
