"""The env that a task's id stands for."""

from typing import Any

import gymnasium as gym

from perish_env.tasks import TASKS, Task


def task_with_id(text: object) -> Task | None:
    """The task of the suite that has this id, or None if it is anything else."""
    id = text.removeprefix("perish_env:") if isinstance(text, str) else None
    return next((task for task in TASKS if task.id == id), None)


def env_if_task(env: Any) -> Any:
    """For a task's id, its env as the suite scores it: with no time limit. Otherwise `env`."""
    task = task_with_id(env)
    if task is None:
        return env
    return gym.make(task.id, max_episode_steps=-1, disable_env_checker=True)
