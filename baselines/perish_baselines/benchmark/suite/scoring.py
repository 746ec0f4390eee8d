"""One agent on one task, as a row of a result file."""

from collections.abc import Mapping
from typing import Any

from perish_baselines.benchmark.built_in import BUILT_IN, built_in_name, reads_whole_state
from perish_baselines.benchmark.registry import canonical, load_policy
from perish_baselines.benchmark.suite.rules import breach_by_agent
from perish_baselines.benchmark.suite.scores import Entry, TaskScore
from perish_baselines.benchmark.suite.tasks import task_named
from perish_baselines.benchmark.task_scorer import task_scorer
from perish_baselines.benchmark.wrapped import is_pair
from perish_baselines.policies import HiddenStatePolicy


def score_task(
    policy: Any, task: str, entry: Entry, seed: int = 0, steps_counted: int | None = None
) -> TaskScore:
    """Score one agent on one task. A process solves each task once, and keeps the solution.

    Args:
        policy: anything that `score_suite` takes as one agent.
        task: a task's name or id.
        entry: what is said of the agent. A policy with a built-in name used the model, and so did
            an agent whose file says so.
        seed: of its training.
        steps_counted: by a referee, if there was one.

    Raises:
        NotApplicable: if a built-in policy does not apply to the task.
        PerishError: as `evaluate` does.
    """
    scored = task_named(task)
    scorer = task_scorer(scored.id)
    agent = policy[0] if is_pair(policy) else policy
    if isinstance(agent, str) and built_in_name(agent) is not None:
        policy = name = canonical(agent)
        sees_all = reads_whole_state(name) and BUILT_IN[name].sees == "state"
        entry = Entry(
            policy=entry.policy, used_model=True, sees_hidden=scored.track == "memory" and sees_all
        )
    else:
        agent = load_policy(agent, policy[1] if is_pair(policy) else scorer.env)
        policy = (agent, policy[1]) if is_pair(policy) else agent
        if (recorded := _recorded_use_of_the_model(agent)) is not None:
            entry = entry.replace(used_model=recorded or bool(entry.used_model))
        elif isinstance(agent, HiddenStatePolicy) and entry.used_model is not False:
            entry = entry.replace(steps=None, used_model=True)
    gap = scorer.gap(policy)
    return TaskScore(
        **dict(entry),
        task=scored.id,
        seed=seed,
        cost=gap.evaluation.cost,
        stderr=gap.evaluation.stderr,
        gap_percent=gap.percent,
        gap_stderr=gap.stderr,
        gap_method=gap.method,
        reference="opt" if scorer.has_optimum else "best-known",
        reference_cost=gap.reference_cost,
        tb_cost=scorer.tb_cost,
        lower_bound=scorer.lower_bound,
        breach=breach_by_agent(agent, entry, steps_counted),
    )


def _recorded_use_of_the_model(agent: object) -> bool | None:
    """What the file of an agent from `perish-train` says. None for any other agent."""
    about = getattr(agent, "about", None)
    if not isinstance(about, Mapping):
        return None
    if about.get("algorithm") == "generalist":
        return True
    settings = about.get("settings")
    if not isinstance(settings, Mapping):
        return None
    is_scaled_by_the_model = settings.get("scaling") != "data"  # as are dcl and fdpg
    is_helped = settings.get("reward") != "cost" or bool(settings.get("correction"))
    return is_scaled_by_the_model or is_helped
