"""Subprocess workers give way to copies in this process, so that they are not disturbed."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from typing import Any

import cloudpickle
import gymnasium as gym

from perish_baselines.core import kind_of
from perish_baselines.evaluation.envs.layers import silence, unwrapped
from perish_env import PerishError

_ASYNC = ("gymnasium", "AsyncVectorEnv")
_SUBPROCESS = ("stable_baselines3", "SubprocVecEnv")
_METHOD = "pickled_for_scoring"


@contextmanager
def workers_in_this_process(env: Any) -> Iterator[None]:
    """Inside the block, an env that has workers holds a copy of each worker's env in their place.

    The very object changes, so a policy that reads it sees the episodes that it is playing.
    """
    workers = unwrapped(env)[-1]
    if kind_of(workers) not in (_ASYNC, _SUBPROCESS):
        yield
        return
    local = _copied(workers)
    found = type(workers), vars(workers)
    workers.__class__, workers.__dict__ = type(local), vars(local)
    try:
        yield
    finally:
        workers.__class__, workers.__dict__ = found


def _copied(workers: Any) -> Any:
    is_gymnasium = kind_of(workers) == _ASYNC
    call = workers.call if is_gymnasium else workers.env_method
    sent = call(_MethodName())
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


class _MethodName:
    """Arrives in a worker as the name of a method that pickles the env with all its wrappers.

    A worker calls a method on the outermost layer that has it. So one that every env has is given
    the outermost wrapper, which nothing else in a worker's interface can reach.
    """

    def __reduce__(self) -> tuple[Callable[[], str], tuple[()]]:
        return _lend_the_method, ()


def _lend_the_method() -> str:
    setattr(gym.Env, _METHOD, _pickled)
    return _METHOD


def _pickled(env: gym.Env[Any, Any]) -> bytes | None:
    delattr(gym.Env, _METHOD)
    try:
        with ExitStack() as edits:
            silence(unwrapped(env), edits)
            return bytes(cloudpickle.dumps(env))
    except Exception:  # the worker would die of it
        return None
