"""The layers of any env, also of one whose copies live in subprocess workers.

Workers must not be disturbed. So each sends a copy of its env, and those are played here instead.
"""

import inspect
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from typing import Any

import cloudpickle
import gymnasium as gym

from perish_baselines.core.exact_types import kind_of
from perish_baselines.core.wrappers.layers import Layers, replaced, silence, unwrapped
from perish_env import PerishError

_ASYNC = ("gymnasium", "AsyncVectorEnv")
_SUBPROCESS = ("stable_baselines3", "SubprocVecEnv")
_FORWARDED = (
    *("envs", "reset", "step", "render", "get_attr", "set_attr", "call"),
    *("step_async", "step_wait", "seed", "set_options", "env_method"),  # SB3's
)


@contextmanager
def layers_of(env: Any) -> Iterator[Layers]:
    """The env's layers, with a vector env in this process in the place of one that has workers.

    Inside the block, calls to the one with workers go to its stand-in. So its wrappers step the
    stand-in, and a policy that reads its env sees the episodes that it is playing.
    """
    *wrappers, innermost = unwrapped(env)
    with ExitStack() as edits:
        if kind_of(innermost) in (_ASYNC, _SUBPROCESS) and not hasattr(innermost, "envs"):
            workers, innermost = innermost, _in_this_process(innermost)
            for name in filter(partial(hasattr, innermost), _FORWARDED):
                edits.enter_context(replaced(workers, name, getattr(innermost, name)))
        yield Layers.of([*wrappers, innermost])


def _in_this_process(workers: Any) -> Any:
    is_gymnasium = kind_of(workers) == _ASYNC
    call = workers.call if is_gymnasium else workers.env_method
    sent = call("pass_itself_to", _pickled_with_wrappers)
    if None in sent:
        in_process = "SyncVectorEnv" if is_gymnasium else "DummyVecEnv"
        raise PerishError(
            "the envs in the subprocess workers cannot be copied, and must not be disturbed",
            f"pass a single env or a {in_process} with the same wrappers",
        )
    makers: list[Callable[[], Any]] = [partial(pickle.loads, data) for data in sent]
    if is_gymnasium:
        mode = workers.metadata["autoreset_mode"]
        return gym.vector.SyncVectorEnv(makers, True, workers.observation_mode, mode)
    return import_module("stable_baselines3.common.vec_env").DummyVecEnv(makers)


def _pickled_with_wrappers(env: gym.Env[Any, Any]) -> bytes | None:
    """Runs in a worker. An env does not know its wrappers, but the loop that calls it has them."""
    held = [value for caller in inspect.stack(0) for value in caller.frame.f_locals.values()]
    chains = [unwrapped(each) for each in held if issubclass(type(each), gym.Env)]
    layers = max((chain for chain in chains if chain[-1] is env), key=len)
    try:
        with ExitStack() as edits:
            silence(layers, edits)
            return bytes(cloudpickle.dumps(layers[0]))
    except Exception:  # the worker would die of it
        return None
