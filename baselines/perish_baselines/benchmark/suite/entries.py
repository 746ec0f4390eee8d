"""`score_suite`: several entries on a track. An entry may have an agent for each task and seed."""

import glob
import os
from collections.abc import Iterable, Mapping, Sequence

from typing_extensions import TypeAliasType

from perish_baselines.benchmark.built_in import BUILT_IN, HIDDEN_STATE_POLICIES
from perish_baselines.benchmark.comparison import labelled
from perish_baselines.benchmark.importing import imported_policy, is_import_path
from perish_baselines.benchmark.registry import PolicyLike, canonical
from perish_baselines.benchmark.suite.result import SuiteResult
from perish_baselines.benchmark.suite.rules import breach_by_runs
from perish_baselines.benchmark.suite.scores import Entry, Skipped, TaskScore
from perish_baselines.benchmark.suite.scoring import score_task
from perish_baselines.benchmark.suite.tasks import Tasks, suite_tasks, task_named
from perish_baselines.benchmark.wrapped import is_pair
from perish_baselines.reporting import task as progress
from perish_env import NotApplicable, PerishError
from perish_env.errors import located
from perish_env.model.validation import whole_number
from perish_env.tasks import Task

Runs = PolicyLike | Sequence[PolicyLike]
"""One agent, or one for each seed."""

Agents = TypeAliasType("Agents", Runs | Mapping[str, Runs])
"""The same for every task, or by the task's name or id."""

_TASK_PLACEHOLDER = "{task}"


def score_suite(
    track: Tasks = "core",
    policies: Mapping[str, Agents] | Iterable[PolicyLike] | None = None,
    *,
    steps: int | None = None,
    used_model: bool | None = None,
    seed: int = 0,
) -> SuiteResult:
    """Score policies on every task of a track, as `perish suite` does.

    Agents are given observations alone. Policies with a built-in name see the whole state, as in
    `bench`, so in the `memory` track most of them are listed apart. What you say of the training
    is marked as stated; `run_suite` counts it. An entry that is seen to break a rule of the suite
    is listed unranked, with the reason.

    Args:
        track: "core", "memory", "general", "multi" or "delay"; a task's name or id; or a list.
        policies: a dict from each entry's name to its agents, or a list of policies and names.
            An entry's agents are anything that `evaluate` takes; a list of those, with one for
            each seed; or a dict of either by task. In a path, `{task}` stands for each task's
            name, and `*` finds the seeds. The default is the track's usual baselines.
            An SB3 model brings the wrappers and the normaliser of its env. Any other agent that
            needs wrappers, or a model that was loaded, comes as a pair `(agent, wrapped_env)`.
        steps: the budget of env steps within which each of your agents was trained.
        used_model: whether they drew on more than the env's own observations and rewards.
        seed: the training seed of each entry's first agent. Further agents count on from it.

    Returns:
        The scores. A built-in policy or a stored agent is listed in `skipped` for each task that
        it does not fit.

    Raises:
        PerishError: if a name is unknown, an agent of yours fits no task, or as `evaluate` does.

    Examples:
        >>> from perish_baselines import score_suite
        >>> result = score_suite("regimes", {"always 3": lambda observation: 3, "tb": "tb"})
        >>> [(score.policy, round(score.gap_percent)) for score in result.scores]
        [('always 3', 255), ('tb', 23)]
    """
    tasks = suite_tasks(track)
    title = track if isinstance(track, str) else ", ".join(task.name for task in tasks)
    entries = labelled(_usual_baselines(tasks) if policies is None else policies, _respelt)
    # All names and paths are checked first, so that a mistake is refused before any long work.
    first_seed = whole_number("seed", seed, 0)
    runs = {
        Entry(policy=label, steps=steps, used_model=used_model): _runs_by_task(label, agents, tasks)
        for label, agents in entries.items()
    }

    scores: list[TaskScore] = []
    skipped: list[Skipped] = []
    with progress("Scoring the suite") as report:
        for entries_done, (entry, by_task) in enumerate(runs.items()):
            label = entry.policy
            breach = breach_by_runs(by_task, tasks)
            for tasks_done, task in enumerate(tasks, 1):
                try:
                    found = _scores(entry, by_task[task.id], task, first_seed)
                    scores += [each.replace(breach=each.breach or breach) for each in found]
                except NotApplicable as refusal:
                    skipped.append(Skipped(policy=label, task=task.id, reason=str(refusal)))
                report((entries_done + tasks_done / len(tasks)) / len(runs))
            is_built_in = isinstance(entries[label], str) and entries[label] in BUILT_IN
            if not is_built_in and all(score.policy != label for score in scores):
                raise _nothing_scored(skipped[-len(tasks) :], title)
    if not scores:
        raise _nothing_scored(skipped, title)
    return SuiteResult(scores, skipped)


def _usual_baselines(tasks: list[Task]) -> list[str]:
    honest = HIDDEN_STATE_POLICIES if any(task.track == "memory" for task in tasks) else []
    return [*honest, "tb", "base-stock"]


def _respelt(agents: Agents) -> Agents:
    if not isinstance(agents, str | os.PathLike):
        return agents
    return os.fspath(agents) if _is_pattern(os.fspath(agents)) else canonical(agents)


def _is_pattern(text: str) -> bool:
    return (_TASK_PLACEHOLDER in text or "*" in text) and not os.path.exists(text)


def _runs_by_task(label: str, agents: object, tasks: list[Task]) -> dict[str, list[PolicyLike]]:
    """The agent of each seed, by the task's id. The list is empty if the task has none."""
    if isinstance(agents, str) and is_import_path(agents) and not os.path.exists(agents):
        agents = imported_policy(agents)  # which may be a dict or a list
    by_id = dict.fromkeys((task.id for task in tasks), agents)
    if isinstance(agents, Mapping):
        with located(label):
            by_id = {task_named(name).id: runs for name, runs in agents.items()}
    found = {task.id: _runs(by_id.get(task.id, []), task) for task in tasks}
    if not any(found.values()):
        fix = f"give one for a task such as {tasks[0].name}"
        raise PerishError(f"{label} has no agent for any of these tasks", fix)
    return found


def _runs(agents: object, task: Task) -> list[PolicyLike]:
    # A named tuple with `predict`, such as a model with its normaliser, is one agent. So is a pair.
    if isinstance(agents, list | tuple) and not (hasattr(agents, "predict") or is_pair(agents)):
        return [run for agent in agents for run in _runs(agent, task)]
    if not isinstance(agents, str | os.PathLike):
        return [agents]  # type: ignore[list-item]
    text = os.fspath(agents)
    if not _is_pattern(text):
        return [canonical(agents)]
    parts = text.replace(_TASK_PLACEHOLDER, task.name).split("*")
    paths = glob.glob("*".join(map(glob.escape, parts)))
    return [canonical(os.path.abspath(path)) for path in sorted(paths)]


def _scores(entry: Entry, runs: list[PolicyLike], task: Task, first_seed: int) -> list[TaskScore]:
    """The score of each seed. Raises `NotApplicable` if the entry is not for this task."""
    if not runs:
        raise NotApplicable("it has no agent for this task", "give one")
    scores = []
    for number, agent in enumerate(runs):
        is_rule = isinstance(agent, str) and agent in BUILT_IN  # which no training seed made
        try:
            score = score_task(agent, task.id, entry, number if is_rule else first_seed + number)
        except NotApplicable:
            raise
        except PerishError as error:
            if isinstance(agent, str) and os.path.exists(agent):  # made for another problem
                raise NotApplicable(error.cause, error.fix) from None
            raise PerishError(f"{entry.policy} on {task.name}: {error.cause}", error.fix) from None
        scores.append(score)
    return scores


def _nothing_scored(skipped: list[Skipped], track: str) -> NotApplicable:
    first = skipped[0]
    cause = f"{first.policy} fits no task of {track}"
    return NotApplicable(cause, f"on {task_named(first.task).name}, {first.reason}")
