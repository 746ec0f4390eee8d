"""Choosing tasks of the suite."""

import copy
from typing import get_args

from perish_env.errors import unknown_name
from perish_env.tasks import TASKS, Task, Track


def suite_tasks(track: str | None = None) -> list[Task]:
    """List the tasks of the benchmark suite, in their fixed order.

    Args:
        track: "core", "memory", "general", "multi" or "delay"; one task's name or id; or None
            for all.

    Returns:
        Named tuples. Each has the task's `track`, its `name`, its Gymnasium `id`, `why` it is
        there, and the `keywords` and `max_episode_steps` that the id stands for.

    Raises:
        PerishError: if no track or task has that name.

    Examples:
        >>> from perish_baselines import suite_tasks
        >>> [task.id for task in suite_tasks("memory")]
        ['PerishableHiddenAges-v0', 'PerishableHiddenRegime-v0', 'PerishableHiddenDemand-v0']
    """
    wanted = track.removeprefix("perish_env:") if isinstance(track, str) else track
    tasks = [task for task in TASKS if wanted in (None, task.track, task.name, task.id)]
    if not tasks:
        raise unknown_name("track", track, [*get_args(Track), *(task.name for task in TASKS)])
    return copy.deepcopy(tasks)  # the keywords are those of the registered ids


def training_task(task: Task) -> Task:
    """What a task's agent learns on: the task itself, or for all of `general` the family."""
    if task.track != "general":
        return task
    return Task("general", "general", "PerishableFamily-v0", "One agent serves every task", {}, 200)


def task_named(name: object) -> Task:
    """The one task that has this name or id."""
    for task in TASKS:
        if name in (task.name, task.id, f"perish_env:{task.id}"):
            return task
    raise unknown_name("task", name, [task.name for task in TASKS])
