"""One training run on a problem, from a recipe to a finished folder."""

import os
from collections.abc import Mapping
from pathlib import Path

from perish_baselines.agents import AGENT_FILE
from perish_baselines.benchmark import bench
from perish_baselines.core import EnvLike, check_one_problem, plain_model_of, view_of
from perish_baselines.reporting import pictures
from perish_env import NotApplicable, save_problem
from perish_env.model import Model
from perish_env.model.validation import whole_number
from perish_train.learners import recipes
from perish_train.learners.recipes import GradientSettings, RolloutSettings, Settings, settings_for
from perish_train.runs import curve, folder, stages
from perish_train.runs.folder import Identity, RunRecord
from perish_train.runs.stages import Learner


def train(
    algorithm: str,
    env: EnvLike,
    out: str | os.PathLike[str],
    *,
    seed: int = 0,
    overwrite: bool = False,
    **settings: object,
) -> RunRecord:
    """Train an agent into the folder `out`. An unfinished run that is there is resumed.

    Args:
        algorithm: "ppo", "maskable-ppo", "stacked-ppo", "recurrent-ppo", "a2c", "dqn", "sac",
            "dcl" for one product, or "fdpg" for several.
        env: an env, a problem or a scenario. Only an env's problem is used, not its wrappers.
        out: the run's folder, which `make_policy` and `perish bench` then take as a policy.
        seed: of everything that is random in training.
        overwrite: replace the run in `out`.
        **settings: changes to the algorithm's recipe in `recipes.toml`. An SB3 algorithm has
            `steps`, `envs`, `reward`, `correction`, `width`, `learning_rate`, `frames` and
            `scaling`, and passes any other name to its constructor. With fewer `steps`, the rest of
            its recipe is scaled to suit. "dcl" has `rounds`, `situations`, `paths`, `reach`,
            `width`, `epochs`, `batch_size` and `learning_rate`. "fdpg" has those but for `paths`,
            `reach` and `epochs`.

    Returns:
        The dict in `run.json`. It has the `algorithm`, `seed`, `settings`, `problem` and
        `versions`, the learning `curve` and its `baselines`, and the agent's score as `result`.

    Raises:
        PerishError: if a name or a setting is not allowed, or if `out` holds other files, another
            run, or this run finished.
        NotApplicable: if the algorithm or its reward cannot handle the problem.
        ImportError: if the `train` extra is not installed.

    Examples:
        >>> from perish_env import Problem
        >>> from perish_train import train
        >>> problem = Problem(horizon=2, demand={"kind": "poisson", "mean": 1})
        >>> record = train("dcl", problem, "runs/tiny", rounds=1, situations=100, epochs=1)
        >>> record["result"]["method"], len(record["curve"])
        ('exact', 2)
    """
    if (view := view_of(env)) is not None:
        cause = f"this env hides the {view.hidden}, and train shows a learner the whole state"
        raise NotApplicable(cause, "use perish-train suite memory")
    problem = plain_model_of(env)
    check_one_problem(problem, "train")
    recipe = settings_in(None if overwrite else Path(out), algorithm, settings, problem)
    return train_recipe(algorithm, problem, recipe, seed, Path(out), overwrite)


def settings_in(
    out: Path | None, algorithm: str, changes: Mapping[str, object], problem: Model
) -> Settings:
    """As `settings_for`, but a run in `out` from before recipes followed `steps` keeps its own."""
    settings = settings_for(algorithm, changes, problem)
    if out is None or not (out / folder.RECORD).exists():
        return settings
    unscaled = settings_for(algorithm, changes, problem, recipes.unscaled_recipes())
    if unscaled == settings:
        return settings
    is_older = folder.read_record(out)["settings"] == recipes.as_stored(unscaled)
    return unscaled if is_older else settings


def identity(algorithm: str, problem: Model, settings: Settings, seed: int) -> Identity:
    """What a record must hold to be of this run."""
    return {
        "algorithm": algorithm,
        "seed": whole_number("seed", seed, 0),
        "settings": recipes.as_stored(settings),
        "problem": problem.to_dict(),
    }


def train_recipe(
    algorithm: str, problem: Model, settings: Settings, seed: int, out: Path, overwrite: bool
) -> RunRecord:
    """As `train`, with the settings kept apart, so that none is taken for another argument."""
    wanted = identity(algorithm, problem, settings, seed)
    with stages.one_thread():
        learner = _learner(algorithm, problem, settings, seed)  # it may refuse, so it goes first
        with folder.locked(out):
            record = stages.begin(out, wanted, overwrite)
            stages.train_stages(
                learner, out, record, lambda _: {"cost": curve.measure(learner.agent(), problem)}
            )
            _finish(learner, problem, out, record)
    return folder.read_record(out)


def _learner(algorithm: str, problem: Model, settings: Settings, seed: int) -> Learner:
    from perish_train.learners import (
        dcl,
        gradient,
        sb3,  # these import torch
    )

    if isinstance(settings, RolloutSettings):
        return dcl.RolloutLearner(problem, settings, seed)
    if isinstance(settings, GradientSettings):
        return gradient.GradientLearner(problem, settings, seed)
    return sb3.Sb3Learner(algorithm, problem, settings, seed)


def _finish(learner: Learner, problem: Model, out: Path, record: RunRecord) -> None:
    """Save and score the agent."""
    stages.keep_last_agent(learner, out, record)
    if problem.own_process is None:
        save_problem(problem, out / folder.SCENARIO_FILE)
    record["baselines"] = curve.baselines(problem)
    pictures.save(pictures.learning_curves([dict(record)]), out / folder.CURVE_FILE)

    table = bench(problem, [str(out / AGENT_FILE)])
    for reason in table.skipped.values():
        raise NotApplicable(f"the agent has no score, because {reason}", f"it is saved in {out}")
    report = table.to_dict()
    row = report["results"][0]
    record["result"] = row | {"policy": AGENT_FILE, "reference": report["reference"]}
    folder.write_record(out, record)
    folder.drop_checkpoints(out)
