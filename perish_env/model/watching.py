"""The one hook for whoever must watch an env's steps, beneath all its wrappers.

The suite's referee counts steps with it, and scoring records the true costs.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

from perish_env.model.arrays import Bools

Step = Callable[..., Any]


class Watcher:
    """Is told what an env does. A subclass overrides the methods that it needs.

    Orders and flows are those of one episode for a single env, and of all copies for a vector env.
    """

    def before_reset(self, seed: int | None) -> int | None:
        """A single env is about to be reset. Return the seed that it is to use."""
        return seed

    def after_reset(self, env: Any, copies: Bools | None) -> None:
        """An episode has begun in a single env, or in these `copies` of a vector env."""

    def before_period(self, env: Any, orders: Any) -> Any:
        """The action is valid, and nothing has changed yet. Return the orders to place."""
        return orders

    def after_period(self, flows: Any) -> None:
        """A period has been played."""

    def before_subclass_step(self, env: Any, action: Any) -> Any:
        """The `step` of a subclass is about to run. Return the action that it is to be given."""
        return action

    def after_subclass_step(self, info: dict[str, Any]) -> None:
        """That `step` has returned this `info`, which has any costs of the subclass's own."""

    def after_set_state(self) -> None:
        """A single env has been moved to another state."""


class Watched:
    """The base of `ModelEnv` and `ModelVectorEnv`.

    Attributes:
        watchers: not public. They are told in this order.
    """

    watchers: tuple[Watcher, ...] = ()

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A subclass is the env itself, so watchers are told of its own `step` too."""
        super().__init_subclass__(**keywords)
        author = next(base for base in cls.__mro__ if "step" in vars(base))
        has_own_step = author is cls or not issubclass(author, Watched)  # or that of a mixin
        if has_own_step and Watched not in cls.__bases__:
            cls.step = telling_watchers(vars(author)["step"])  # type: ignore[attr-defined]


def telling_watchers(step: Step) -> Step:
    """A subclass's `step`, between `before_subclass_step` and `after_subclass_step`."""

    @wraps(step)
    def watched_step(env: Watched, *arguments: Any, **keywords: Any) -> Any:
        if not env.watchers:
            return step(env, *arguments, **keywords)
        action, *others = arguments or [keywords.pop(next(iter(keywords)))]
        for watcher in env.watchers:
            action = watcher.before_subclass_step(env, action)
        outcome = step(env, action, *others, **keywords)
        for watcher in env.watchers:
            watcher.after_subclass_step(outcome[-1])
        return outcome

    return watched_step
