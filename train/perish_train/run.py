"""One training run, from a recipe to a finished folder."""

import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from perish_baselines.agents import AGENT_FILE, Agent, save_agent
from perish_baselines.benchmark import bench, versions
from perish_baselines.core import plain_problem_of
from perish_baselines.reporting import pictures, task
from perish_env import DemandProcess, Problem, save_problem
from perish_env.errors import PerishError
from perish_env.extras import require
from perish_env.files import replacing
from perish_env.validation import whole_number
from perish_train import curve, folder
from perish_train.recipes import RolloutSettings, Settings, settings_for


class Learner(Protocol):
    """Trains in stages, and can be saved between them."""

    stages: int

    @property
    def steps(self) -> int: ...
    def train(self, stage: int, report: Callable[[float], None]) -> dict[str, float]: ...
    def agent(self) -> Agent: ...
    def save(self, folder: Path) -> None: ...
    def load(self, folder: Path) -> None: ...


def identity(algorithm: str, problem: Problem, seed: int, settings: Settings) -> folder.Record:
    """What makes two runs the same."""
    return {
        "algorithm": algorithm,
        "seed": whole_number("seed", seed, 0),
        "settings": settings.model_dump(mode="json"),
        "problem": problem.to_dict(),
    }


def train(
    algorithm: str,
    env: Any,
    out: str | os.PathLike[str],
    *,
    seed: int = 0,
    overwrite: bool = False,
    **settings: Any,
) -> dict[str, Any]:
    """Train an agent into the folder `out`, and return its record, as in `run.json`.

    An unfinished run in `out` is resumed. A finished or different one is an error.

    Args:
        algorithm: "ppo", "maskable-ppo", "a2c", "dqn", "sac" or "dcl".
        env: an env, a `Problem` or a scenario.
        overwrite: replace the run in `out`.
        **settings: changes to the algorithm's recipe.
    """
    problem, path, recipe = plain_problem_of(env), Path(out), settings_for(algorithm, settings)
    record = identity(algorithm, problem, seed, recipe)
    for module in ("sb3_contrib", "tensorboard"):
        require(module, "train")
    # Networks this small train fastest on one thread, and then repeat on any number of cores.
    with require("threadpoolctl", "train").threadpool_limits(1):
        learner = _learner(algorithm, problem, recipe, seed)
        with folder.locked(path):
            replace = overwrite and (path / folder.RECORD).exists()
            earlier = None if replace else folder.earlier_record(path, record)
            if earlier and earlier["result"]:
                raise PerishError(f"{path} holds this run, finished; replace it with --overwrite")
            record = earlier or record | {
                "versions": versions("torch", "stable-baselines3"),
                "curve": [],
                "result": None,
            }
            if not record["curve"]:
                folder.write_record(path, record)
                folder.clear(path)
            _train(learner, problem, path, record)
            _finish(learner, problem, path, record)
    return folder.read_record(path)


def _learner(algorithm: str, problem: Problem, recipe: Settings, seed: int) -> Learner:
    from perish_train import dcl, sb3

    if isinstance(recipe, RolloutSettings):
        return dcl.RolloutLearner(problem, recipe, seed)
    return sb3.Sb3Learner(algorithm, problem, recipe, seed)


def _train(learner: Learner, problem: Problem, path: Path, record: folder.Record) -> None:
    from torch.utils.tensorboard import SummaryWriter

    points = record["curve"]
    if points:
        learner.load(folder.checkpoint(path, len(points)))
    with (
        SummaryWriter(path / folder.LOGS) as log,
        task(f"Training {record['algorithm']}") as report,
    ):
        for stage in range(len(points), learner.stages):
            began = time.perf_counter()
            values = learner.train(
                stage, lambda share: report((len(points) + share) / learner.stages)
            )
            seconds = time.perf_counter() - began + (points[-1]["seconds"] if points else 0)
            cost = curve.measure(learner.agent(), problem)
            for name, value in (values | {"cost": cost}).items():
                log.add_scalar(f"train/{name}", value, learner.steps)
            log.flush()
            points.append({"steps": learner.steps, "seconds": round(seconds, 2), "cost": cost})
            latest = folder.checkpoint(path, len(points))
            learner.save(latest)
            folder.write_record(path, record)
            folder.drop_checkpoints(path, keep=latest)


def _finish(learner: Learner, problem: Problem, path: Path, record: folder.Record) -> None:
    """The agent is the last one, never the best-looking one."""
    agent = learner.agent()
    agent.about = {name: record[name] for name in ("algorithm", "seed", "settings", "versions")}
    save_agent(agent, path / AGENT_FILE)
    model = folder.checkpoint(path, learner.stages) / folder.MODEL_FILE
    if model.exists():
        with replacing(path / folder.MODEL_FILE) as scratch:
            shutil.copyfile(model, scratch)
    if not isinstance(problem.demand, DemandProcess):
        save_problem(problem, path / folder.SCENARIO_FILE)
    record["baselines"] = curve.baselines(problem)
    pictures.save(pictures.learning_curves([record]), path / folder.CURVE_FILE)
    report = bench(problem, [str(path / AGENT_FILE)]).to_dict()
    record["result"] = report["results"][0] | {
        "policy": AGENT_FILE,
        "reference": report["reference"],
    }
    folder.write_record(path, record)
    folder.drop_checkpoints(path)
