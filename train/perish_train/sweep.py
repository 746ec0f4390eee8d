"""Many runs at once, on local processes or a Dask cluster.

A worker on a cluster gets a job as JSON data and sends the run's files back, so no disk is shared.
"""

import itertools
import json
import multiprocessing
import os
import re
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, NamedTuple

from perish_baselines.reporting import task
from perish_env import Problem
from perish_env.compiled import cores
from perish_env.errors import PerishError
from perish_env.extras import require
from perish_env.files import replacing
from perish_train import folder
from perish_train.recipes import settings_for
from perish_train.run import identity, train

_ATTEMPTS = 3  # of a run whose worker is lost
_ONE_AT_A_TIME = threading.Lock()  # runs on one worker's threads would share torch's seed
Files = dict[str, bytes]


class Job(NamedTuple):
    algorithm: str
    scenario: str
    seed: int
    fields: dict[str, Any]
    settings: dict[str, Any]
    out: str

    def finished(self) -> bool:
        recipe = settings_for(self.algorithm, self.settings)
        wanted = identity(self.algorithm, Problem(**self.fields), self.seed, recipe)
        try:
            record = folder.earlier_record(Path(self.out), wanted)
        except ValueError as error:
            raise PerishError(f"{str(error).partition(';')[0]}; choose another --out") from None
        return bool(record and record["result"])


def slug(scenario: str) -> str:
    """A scenario's name or path as one safe folder name."""
    return re.sub(r"[^\w.-]+", "-", re.sub(r"\.(toml|json)$", "", scenario)).strip("-.")


def plan(
    algorithms: Sequence[str],
    problems: dict[str, Problem],
    seeds: Sequence[int],
    settings: dict[str, Any],
    out: Path,
) -> list[Job]:
    jobs = []
    for (name, problem), algorithm, seed in itertools.product(problems.items(), algorithms, seeds):
        place = out / slug(name) / algorithm / f"seed-{seed}"
        jobs.append(Job(algorithm, name, seed, problem.to_dict(), settings, str(place)))
    if len({job.out for job in jobs}) < len(jobs):
        raise PerishError(
            "two runs would share a folder; give each scenario, algorithm and seed once"
        )
    return jobs


def execute(jobs: Sequence[Job], workers: int | None, address: str | None) -> dict[str, str]:
    """Run the jobs that are not finished. Returns the reason for each folder whose run failed."""
    waiting, failures = [job for job in jobs if not job.finished()], {}
    outcomes = (
        _on_cluster(waiting, address) if address else _on_processes(waiting, workers or cores())
    )
    with task("Sweeping") as report:
        for number, (job, error) in enumerate(outcomes if waiting else (), 1):
            if error is not None:
                failures[job.out] = str(error) or type(error).__name__
            report(number / len(waiting))
    return failures


def _run(job: Job) -> None:
    train(job.algorithm, Problem(**job.fields), job.out, seed=job.seed, **job.settings)


def _share_cores(threads: int) -> None:
    os.environ["NUMBA_NUM_THREADS"] = str(threads)


def _on_processes(jobs: list[Job], workers: int) -> Iterator[tuple[Job, BaseException | None]]:
    """A lost process breaks its pool; a new pool resumes the runs from their checkpoints."""
    spawn, fruitless = multiprocessing.get_context("spawn"), 0
    while jobs and fruitless < _ATTEMPTS:
        size = min(workers, len(jobs))
        pool = futures.ProcessPoolExecutor(size, spawn, _share_cores, (max(cores() // size, 1),))
        fruitless += 1
        try:
            running, jobs = {pool.submit(_run, job): job for job in jobs}, []
            for future in futures.as_completed(running):
                job, error = running[future], future.exception()
                if isinstance(error, BrokenProcessPool) and not job.finished():
                    jobs.append(job)
                else:
                    fruitless = 0
                    yield job, None if isinstance(error, BrokenProcessPool) else error
        finally:
            pool.shutdown(cancel_futures=True)
    yield from ((job, RuntimeError("its process died each time")) for job in jobs)


def _run_and_pack(job: Job) -> Files:
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as scratch:
        _run(job._replace(out=scratch))
        files = (path for path in Path(scratch).rglob("[!.]*") if path.is_file())
        return {path.relative_to(scratch).as_posix(): path.read_bytes() for path in files}


def _unpack(files: Files, out: Path) -> None:
    """The run is marked as begun first and as finished last, so a cut-off copy is made again."""
    with folder.locked(out):
        folder.write_record(out, json.loads(files[folder.RECORD]) | {"curve": [], "result": None})
        folder.clear(out)
        for name in sorted(files, key=lambda name: name == folder.RECORD):
            with replacing(out / name) as scratch:
                scratch.write_bytes(files[name])


def _on_cluster(jobs: list[Job], address: str) -> Iterator[tuple[Job, BaseException | None]]:
    """The scheduler gives a lost worker's run to another, which starts it afresh."""
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise PerishError(f"no Dask scheduler answers at {address}; check the address") from None
    with client:
        running = {client.submit(_run_and_pack, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(running, loop=client.loop):
            job = running.pop(future)
            error = future.exception() if future.status != "cancelled" else OSError("cancelled")
            if error is None:
                _unpack(future.result(), Path(job.out))
            future.release()
            yield job, error
