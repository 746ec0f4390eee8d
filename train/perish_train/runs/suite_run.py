"""One run of the suite: train under the suite's referee, with checkpoints, and then score."""

from functools import cache
from pathlib import Path

import gymnasium as gym

from perish_baselines.agents import AGENT_FILE
from perish_baselines.benchmark import suite
from perish_baselines.core import model_of
from perish_env.model import Model
from perish_env.tasks import TASKS
from perish_train.learners.recipes import Sb3Settings
from perish_train.runs import folder, stages
from perish_train.runs.folder import CurvePoint, Identity
from perish_train.runs.run import identity

_CURVE_STAGES = (1, 3)  # of ten: evenly spaced on the picture's logarithmic axis


def task_identity(algorithm: str, env: str, settings: Sb3Settings, seed: int) -> Identity:
    """What a record must hold to be of this run."""
    return {**identity(algorithm, _problem(env), settings, seed), "env": env}


def train_and_score(algorithm: str, env: str, settings: Sb3Settings, seed: int, out: Path) -> None:
    """Train on the Gymnasium id `env` into `out`, resuming if the run has begun there."""
    wanted = task_identity(algorithm, env, settings, seed)
    tasks = [task for task in TASKS if suite.training_task(task).id == env]
    used_model = bool(settings.uses_of_the_model())
    entry = suite.Entry(policy=algorithm, steps=settings.steps, used_model=used_model)
    referee = suite.Referee(tasks, entry, seed)
    with stages.one_thread():
        from perish_train.learners.sb3 import Sb3Learner  # it imports torch

        learner = Sb3Learner(algorithm, referee.run, settings, seed)  # it may refuse, so goes first
        marks = {stage: settings.steps * stage // learner.stages for stage in _CURVE_STAGES}

        with folder.locked(out):
            record = stages.begin(out, wanted, overwrite=False)
            if record["curve"]:
                referee.resume(_progress(record["curve"][-1]))

            def watch(stage: int) -> dict[str, float | None]:
                if marks.get(stage):
                    stages.export(learner, record, folder.early_agent(out, marks[stage]))
                return {"cost": None, "regret": referee.progress().regret}

            stages.train_stages(learner, out, record, watch)
            stages.keep_last_agent(learner, out, record)

            # An early agent is also an entry of its own, for the budget that it had kept to.
            scores = []
            for stage, steps in marks.items():
                if steps:
                    early = referee.score(
                        folder.early_agent(out, steps), _progress(record["curve"][stage - 1])
                    )
                    scores += [score.replace(steps=steps) for score in early]
            scores += referee.score(out / AGENT_FILE)
            rows = [score.model_dump(mode="json") for score in scores]
            record["format"] = folder.FORMAT  # it may have been begun by an earlier release
            record["result"] = {"steps": referee.run.steps_used, "scores": rows}
            folder.write_record(out, record)
            folder.drop_checkpoints(out)


def _progress(point: CurvePoint) -> suite.Progress:
    return suite.Progress(point["steps"], point.get("regret"))


@cache
def _problem(env: str) -> Model:
    return model_of(gym.make(env))
