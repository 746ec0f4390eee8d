"""One agent on one task, as a row of a result file."""

from collections.abc import Mapping

from perish_baselines.benchmark.registry import (
    PolicyLike,
    canonical,
    load_policy,
    reads_whole_state,
)
from perish_baselines.benchmark.suite.scores import Entry, TaskScore
from perish_baselines.benchmark.suite.tasks import task_named
from perish_baselines.benchmark.task_scorer import task_scorer
from perish_baselines.policies import HiddenStatePolicy

_NEED_ONLY_THE_TOTAL = ("base-stock", "base-stock-cyclic", "s-S")  # which no task hides


def score_task(
    policy: PolicyLike,
    task: str,
    name: str,
    *,
    seed: int = 0,
    steps: int | None = None,
    used_model: bool | None = None,
) -> TaskScore:
    """Score one agent on one task. A process solves each task once, and keeps the solution.

    Args:
        policy: anything that `evaluate` takes. A built-in name sees the whole state, as in `bench`.
        task: a task's name or id.
        name, seed, steps, used_model: what the score says of the agent; `TaskScore` has their
            meaning. Built-in policies used the model, and so did an agent whose file says so.

    Raises:
        NotApplicable: if a built-in policy does not apply to the task.
        PerishError: as `evaluate` does.
    """
    entry = Entry(policy=name, steps=steps, used_model=used_model)
    scored = task_named(task)
    scorer = task_scorer(scored.id)
    if reads_whole_state(policy):
        gap = scorer.gap(policy)
        sees_hidden = (
            scored.track == "memory" and canonical(str(policy)) not in _NEED_ONLY_THE_TOTAL
        )
        entry = entry.replace(steps=None, used_model=True, sees_hidden=sees_hidden)
    else:
        agent = load_policy(policy, scorer.env)
        gap = scorer.gap(agent)
        if isinstance(agent, HiddenStatePolicy):
            entry = entry.replace(steps=None, used_model=True)
        elif (recorded := _recorded_use_of_the_model(agent)) is not None:
            entry = entry.replace(used_model=recorded or bool(used_model))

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
