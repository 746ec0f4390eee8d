"""One training run, from a recipe to a finished folder."""

import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from perish_baselines.agents import AGENT_FILE, Agent, save_agent
from perish_baselines.benchmark import bench, versions
from perish_baselines.core import EnvLike, plain_model_of
from perish_baselines.reporting import pictures, task
from perish_env import DemandProcess, Problem, save_problem
from perish_env.errors import PerishError, argument
from perish_env.extras import require
from perish_env.files import replacing
from perish_env.model import Model
from perish_env.validation import whole_number
from perish_train import curve, folder
from perish_train.folder import Identity, RunRecord
from perish_train.recipes import GradientSettings, RolloutSettings, Settings, settings_for


class Learner(Protocol):
    """Trains in stages, and can be saved between them."""

    stages: int

    @property
    def steps(self) -> int:
        """The experience that it has used so far."""

    def train(self, stage: int, report: Callable[[float], None]) -> dict[str, float]:
        """Run one stage, calling `report` with the share that is done. Return figures to log."""

    def agent(self) -> Agent:
        """The present policy, as plain arrays."""

    def save(self, folder: Path) -> None:
        """Write all that `load` needs to go on from here."""

    def load(self, folder: Path) -> None:
        """Go on from what `save` wrote."""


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
        algorithm: "ppo", "maskable-ppo", "a2c", "dqn", "sac", "dcl" for one product, or "fdpg" for
            several.
        env: an env, a problem or a scenario. Only an env's problem is used, not its wrappers.
        out: the run's folder, which `make_policy` and `perish bench` then take as a policy.
        seed: of everything that is random in training.
        overwrite: replace the run in `out`.
        **settings: changes to the algorithm's recipe in `recipes.toml`. An SB3 algorithm has
            `steps`, `envs`, `reward`, `correction`, `width` and `learning_rate`, and passes any
            other name to its constructor. "dcl" has `rounds`, `situations`, `paths`, `reach`,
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

    Example:
        >>> from perish_env import Problem
        >>> from perish_train import train
        >>> problem = Problem(horizon=2, demand={"kind": "poisson", "mean": 1})
        >>> record = train("dcl", problem, "runs/tiny", rounds=1, situations=100, epochs=1)
        >>> record["result"]["method"], len(record["curve"])
        ('exact', 2)
    """
    problem = plain_model_of(env)
    recipe = settings_for(algorithm, settings, problem)
    return train_recipe(algorithm, problem, recipe, seed, Path(out), overwrite)


def identity(algorithm: str, problem: Model, settings: Settings, seed: int) -> Identity:
    """What a record must hold to be of this run."""
    return {
        "algorithm": algorithm,
        "seed": whole_number("seed", seed, 0),
        "settings": settings.model_dump(mode="json"),
        "problem": problem.to_dict(),
    }


def train_recipe(
    algorithm: str, problem: Model, settings: Settings, seed: int, out: Path, overwrite: bool
) -> RunRecord:
    """As `train`, with the settings kept apart, so that none is taken for another argument."""
    wanted = identity(algorithm, problem, settings, seed)
    for module in ("sb3_contrib", "tensorboard"):
        require(module, "train")
    # Networks this small train fastest on one thread, and then repeat on any number of cores.
    with require("threadpoolctl", "train").threadpool_limits(1):
        learner = _learner(algorithm, problem, settings, seed)  # it may refuse, so it goes first
        with folder.locked(out):
            record = _begin(out, wanted, overwrite)
            _train_stages(learner, problem, out, record)
            _finish(learner, problem, out, record)
    return folder.read_record(out)


def _learner(algorithm: str, problem: Model, settings: Settings, seed: int) -> Learner:
    from perish_train import dcl, gradient, sb3  # these import torch

    if isinstance(settings, RolloutSettings):
        return dcl.RolloutLearner(problem, settings, seed)
    if isinstance(settings, GradientSettings):
        return gradient.GradientLearner(problem, settings, seed)
    return sb3.Sb3Learner(algorithm, problem, settings, seed)


def _begin(out: Path, wanted: Identity, overwrite: bool) -> RunRecord:
    """The record to go on with: that of this run unfinished, or a new one."""
    replace = overwrite and (out / folder.RECORD).exists()
    record = None if replace else folder.earlier_record(out, wanted)
    if record is None:
        record = {
            "format": folder.FORMAT,
            **wanted,
            "versions": versions("torch", "stable-baselines3"),
            "curve": [],
            "result": None,
        }
    if record["result"]:
        fix = f"replace it with {argument('overwrite', True)}"
        raise PerishError(f"{out} holds this run, finished", fix)
    if not record["curve"]:
        folder.write_record(out, record)
        folder.clear(out)
    return record


def _train_stages(learner: Learner, problem: Model, out: Path, record: RunRecord) -> None:
    """Run the stages that are left. After each, add a point to the curve and save."""
    from torch.utils.tensorboard import SummaryWriter

    points = record["curve"]
    if points:
        learner.load(folder.checkpoint(out, len(points)))
    with SummaryWriter(out / folder.LOGS) as log, task(f"Training {record['algorithm']}") as report:

        def report_stage(share: float) -> None:
            report((len(points) + share) / learner.stages)

        for stage in range(len(points), learner.stages):
            earlier_seconds = points[-1]["seconds"] if points else 0.0
            began = time.perf_counter()
            figures = learner.train(stage, report_stage)
            seconds = earlier_seconds + time.perf_counter() - began

            cost = curve.measure(learner.agent(), problem)
            for name, value in (figures | {"cost": cost}).items():
                log.add_scalar(f"train/{name}", value, learner.steps)
            log.flush()
            points.append({"steps": learner.steps, "seconds": round(seconds, 2), "cost": cost})

            # In this order, a kill at any moment leaves the checkpoint that the record names.
            latest = folder.checkpoint(out, len(points))
            learner.save(latest)
            folder.write_record(out, record)
            folder.drop_checkpoints(out, keep=latest)


def _finish(learner: Learner, problem: Model, out: Path, record: RunRecord) -> None:
    """Save and score the agent. It is the last one, never the best-looking one."""
    agent = learner.agent()
    agent.about = {name: record[name] for name in ("algorithm", "seed", "settings", "versions")}
    save_agent(agent, out / AGENT_FILE)
    model = folder.checkpoint(out, learner.stages) / folder.MODEL_FILE
    if model.exists():
        with replacing(out / folder.MODEL_FILE) as scratch:
            shutil.copyfile(model, scratch)
    is_code = isinstance(problem, Problem) and isinstance(problem.demand, DemandProcess)
    if not is_code:
        save_problem(problem, out / folder.SCENARIO_FILE)
    record["baselines"] = curve.baselines(problem)
    pictures.save(pictures.learning_curves([dict(record)]), out / folder.CURVE_FILE)

    report = bench(problem, [str(out / AGENT_FILE)]).to_dict()
    row = report["results"][0]
    record["result"] = row | {"policy": AGENT_FILE, "reference": report["reference"]}
    folder.write_record(out, record)
    folder.drop_checkpoints(out)
