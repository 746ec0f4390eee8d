"""What every run does: begin or resume, train in stages with checkpoints, and keep the agent."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from perish_baselines.agents import AGENT_FILE, Agent, MemoryAgent, save_agent
from perish_baselines.benchmark import versions
from perish_baselines.reporting import task
from perish_env.errors import PerishError, argument
from perish_env.extras import require
from perish_env.files import replacing
from perish_train.runs import folder
from perish_train.runs.folder import Identity, RunRecord


class Learner(Protocol):
    """Trains in stages, and can be saved between them."""

    stages: int

    @property
    def steps(self) -> int:
        """The experience that it has used so far."""

    def train(self, stage: int, report: Callable[[float], None]) -> dict[str, float]:
        """Run one stage, calling `report` with the share that is done. Return figures to log."""

    def agent(self) -> Agent | MemoryAgent:
        """The present policy, as plain arrays."""

    def save(self, folder: Path) -> None:
        """Write all that `load` needs to go on from here."""

    def load(self, folder: Path) -> None:
        """Go on from what `save` wrote."""


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small train fastest on one thread, and then repeat on any number of cores."""
    for module in ("sb3_contrib", "tensorboard"):
        require(module, "train")
    with require("threadpoolctl", "train").threadpool_limits(1):
        yield


def begin(out: Path, wanted: Identity, overwrite: bool) -> RunRecord:
    """The record to go on with: that of this run unfinished, or a new one."""
    replace = overwrite and (out / folder.RECORD).exists()
    record = None if replace else folder.earlier_record(out, wanted)
    if record is None:
        record = {
            "format": folder.format_for(wanted),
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


def train_stages(
    learner: Learner, out: Path, record: RunRecord, watch: Callable[[int], dict[str, float | None]]
) -> None:
    """Run the stages that are left. After each, add a point to the curve and save.

    `watch` is called with the number of stages that are done, and gives the point's `cost`, which
    may be None, and any further figures.
    """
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

            watched = watch(stage + 1)
            figures |= {name: value for name, value in watched.items() if value is not None}
            for name, value in figures.items():
                log.add_scalar(f"train/{name}", value, learner.steps)
            log.flush()
            point: Any = {"steps": learner.steps, "seconds": round(seconds, 2), **watched}
            points.append(point)

            # In this order, a kill at any moment leaves the checkpoint that the record names.
            latest = folder.checkpoint(out, len(points))
            learner.save(latest)
            folder.write_record(out, record)
            folder.drop_checkpoints(out, keep=latest)


def export(learner: Learner, record: RunRecord, path: Path) -> None:
    """Write the present agent's file, which says how it was trained."""
    agent = learner.agent()
    about = {name: record[name] for name in ("algorithm", "seed", "settings", "versions")}
    agent.about = {**about, "steps": learner.steps}
    save_agent(agent, path)


def keep_last_agent(learner: Learner, out: Path, record: RunRecord) -> None:
    """Put the agent into the run's folder. It is the last one, never the best-looking one."""
    export(learner, record, out / AGENT_FILE)
    for name in (folder.MODEL_FILE, folder.NORMALISER_FILE):
        saved = folder.checkpoint(out, learner.stages) / name
        if saved.exists():
            with replacing(out / name) as scratch:
                shutil.copyfile(saved, scratch)
