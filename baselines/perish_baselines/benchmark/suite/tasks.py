"""Choosing tasks of the suite."""

import copy
from collections.abc import Iterable
from typing import get_args

from typing_extensions import TypeAliasType

from perish_env.errors import PerishError, unknown_name
from perish_env.tasks import TASKS, Task, Track

Tasks = TypeAliasType("Tasks", str | Task | Iterable[str | Task])
"""A track, a task, or several of those: in a list, or in one text with commas between them."""


def suite_tasks(track: Tasks | None = None) -> list[Task]:
    """List the tasks of the benchmark suite, in their fixed order.

    Args:
        track: "core", "memory", "general", "multi" or "delay"; a task, or its name or id; a list
            of those, or a text with commas between them; or None for all.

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
    parts: Iterable[object] = [track]
    if isinstance(track, str):
        parts = [part.strip().removeprefix("perish_env:") for part in track.split(",")]
    elif isinstance(track, Iterable) and not isinstance(track, Task):
        parts = [task for part in track for task in suite_tasks(part)]
    chosen = set()
    for part in parts:
        ids = {task.id for task in TASKS if part in (None, task, task.track, task.name, task.id)}
        if not ids:
            raise unknown_name("track", part, [*get_args(Track), *(task.name for task in TASKS)])
        chosen |= ids
    if not chosen:
        raise PerishError("the list of tasks is empty", "name a track, or some tasks")
    tasks = [task for task in TASKS if task.id in chosen]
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
