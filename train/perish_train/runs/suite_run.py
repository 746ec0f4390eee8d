"""One run of the suite: train on a task's own env within a budget of steps, and then score."""

from functools import cache
from pathlib import Path

import gymnasium as gym

from perish_baselines.agents import AGENT_FILE
from perish_baselines.benchmark import suite
from perish_baselines.core import model_of
from perish_env.model import Model
from perish_env.tasks import TASKS, Task
from perish_train.learners.recipes import Sb3Settings
from perish_train.runs import folder, stages
from perish_train.runs.folder import Identity, RunRecord
from perish_train.runs.run import identity

_FAMILY = "PerishableFamily-v0"
_CURVE_STAGES = (1, 3)  # of ten: evenly spaced on the picture's logarithmic axis


def training_id(task: Task) -> str:
    """The env that a task's agent learns on. One agent serves the whole `general` track."""
    return _FAMILY if task.track == "general" else task.id


def task_identity(algorithm: str, env: str, settings: Sb3Settings, seed: int) -> Identity:
    """What a record must hold to be of this run."""
    return {**identity(algorithm, _problem(env), settings, seed), "env": env}


def train_and_score(algorithm: str, env: str, settings: Sb3Settings, seed: int, out: Path) -> None:
    """Train on the Gymnasium id `env` into `out`, resuming if the run has begun there."""
    wanted = task_identity(algorithm, env, settings, seed)
    with stages.one_thread():
        from perish_train.learners.sb3 import Sb3Learner  # it imports torch

        learner = Sb3Learner(algorithm, env, settings, seed)  # it may refuse, so it goes first
        marks = {stage: settings.steps * stage // learner.stages for stage in _CURVE_STAGES}

        with folder.locked(out):
            record = stages.begin(out, wanted, overwrite=False)

            def keep_for_the_curve(stage: int) -> None:
                if marks.get(stage):
                    stages.export(learner, record, folder.early_agent(out, marks[stage]))

            stages.train_stages(learner, out, record, keep_for_the_curve)
            stages.keep_last_agent(learner, out, record)
            agents = {steps: folder.early_agent(out, steps) for steps in marks.values() if steps}
            agents[settings.steps] = out / AGENT_FILE
            scores = [score.model_dump() for score in _scores(agents, record, settings)]
            record["result"] = {"steps": learner.steps, "scores": scores}
            folder.write_record(out, record)
            folder.drop_checkpoints(out)


def _scores(
    agents: dict[int, Path], record: RunRecord, settings: Sb3Settings
) -> list[suite.TaskScore]:
    """Each agent file, by the steps that it was allowed, on each task that the run serves."""
    return [
        suite.score_task(
            path,
            task.id,
            record["algorithm"],
            seed=record["seed"],
            steps=steps,
            used_model=bool(settings.uses_of_the_model()),
        )
        for steps, path in agents.items()
        for task in TASKS
        if training_id(task) == record["env"]
    ]


@cache
def _problem(env: str) -> Model:
    return model_of(gym.make(env))
